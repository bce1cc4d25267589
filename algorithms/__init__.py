"""How to search: cooperative particle swarms and their rivals, in NumPy."""

from algorithms.evaluation.evaluator import Evaluator
from algorithms.minimization import minimize

__all__ = ["Evaluator", "minimize"]
