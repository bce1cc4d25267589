"""Pickles in stored results folders refer to `global_generator` by this module's name."""

from algorithms.callables.fingerprint import global_generator

__all__ = ["global_generator"]
