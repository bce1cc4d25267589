"""The name under which the reproduction imports the context vector."""

from algorithms.evaluation.context_vector import ContextVector as Anchor

__all__ = ["Anchor"]
