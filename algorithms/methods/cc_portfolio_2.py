"""cc-portfolio-2: the second generation of the portfolio, which also uses a function's constraints and residuals."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.methods.cc_portfolio import run_portfolio
from algorithms.portfolio.settings import Settings

SETTINGS = Settings()


def cc_portfolio_2(search: Evaluator, rng: Generator) -> None:
    """Evaluate one point, which shows what kind of outputs the function has, and run the solvers that suit them."""
    first_point = search.sample(1, rng)
    if not search.evaluations:  # Otherwise it takes over from the default method, which began at the same point.
        search.evaluate(first_point)
    run_portfolio(search, rng, SETTINGS)
