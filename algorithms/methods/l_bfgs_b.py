"""L-BFGS-B of Byrd, Lu, Nocedal and Zhu (1995), as SciPy has it, with finite differences and restarts."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.local_search.scipy_descent import descend


def l_bfgs_b(search: Evaluator, rng: Generator, *, memory: int) -> None:
    """Each descent goes on until its line search fails: SciPy's tolerances assume a function of about size 1."""
    while not search.spent:
        descend(search, search.sample(1, rng)[0], search.remaining, maxcor=memory, ftol=1e-15, gtol=0.0)
