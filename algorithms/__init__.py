"""How to search: cooperative particle swarms and their rivals, in NumPy."""

from algorithms.evaluation.evaluator import Evaluator
from algorithms.minimization import minimize
from algorithms.optimizer import Optimizer
from algorithms.problem.outputs import Outputs

__all__ = ["Evaluator", "Optimizer", "Outputs", "minimize"]
