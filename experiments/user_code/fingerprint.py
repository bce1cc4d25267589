"""Pickles in stored results folders refer to `global_generator` by this module's name."""

from algorithms.callables.hashing import global_generator

__all__ = ["global_generator"]
