"""cc-portfolio: find the subproblems, give each the solvers that suit it, and spend most on the solvers that gain.

`algorithms/portfolio/` has the method itself, and its `__init__.py` a guide to it.
"""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.loop import run_portfolio
from algorithms.portfolio.solvers import SOLVERS

MOST_BATCH_SIZE = 4096
SOLVER_NAMES = tuple(kind.name for kind in SOLVERS)


def cc_portfolio(search: Evaluator, rng: Generator, *, batch_size: int, without: str) -> None:
    """Run the portfolio. `without` is "nothing", or names a solver to leave out in order to measure its worth."""
    run_portfolio(search, rng, [kind for kind in SOLVERS if kind.name != without], batch_size)
