"""L-BFGS-B of Byrd, Lu, Nocedal and Zhu (1995), as SciPy has it, with finite differences and restarts."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.local_search.scipy_descent import descend

_FTOL, _GTOL = 1e-15, 0.0
"""SciPy's default tolerances assume values of about 1. With these, a descent goes on until it gains only rounding."""


def l_bfgs_b(search: Evaluator, rng: Generator, *, memory: int) -> None:
    """Descend from one uniform point after another, until the budget is spent."""
    while not search.spent:
        descend(search, search.sample(1, rng)[0], search.remaining, maxcor=memory, ftol=_FTOL, gtol=_GTOL)
