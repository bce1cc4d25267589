"""cc-portfolio-2: the second generation of the portfolio, which also uses a function's constraints and residuals."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.methods.cc_portfolio import run_portfolio
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.least_squares.settings import FitSettings
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.usage import UsageReport

SETTINGS = Settings()
FIT_SETTINGS = FitSettings()
CONSTRAINED_SETTINGS = ConstrainedSettings()


def cc_portfolio_2(search: Evaluator, rng: Generator) -> None:
    """Evaluate one point, which shows what kind of outputs the function has, and run the solvers that suit them."""
    first_point = search.sample(1, rng)
    if not search.evaluations:  # Otherwise it takes over from the default method, which began at the same point.
        search.evaluate(first_point)
    tally = search.tally
    while tally is not None and not tally.has_seen_a_value:  # A failed evaluation shows nothing.
        search.evaluate(search.sample(1, rng))
    if tally is not None and tally.has_constraints:
        from algorithms.portfolio.constrained.schedule import solve_constrained  # It imports SciPy.

        solve_constrained(search, rng, CONSTRAINED_SETTINGS)
    elif tally is not None and tally.has_residuals:
        _fit_residuals(search, rng)
    else:
        run_portfolio(search, rng, SETTINGS)


def _fit_residuals(search: Evaluator, rng: Generator) -> None:
    """Take Gauss-Newton steps until they stall, and then again between the portfolio's turns."""
    from algorithms.portfolio.least_squares.fitting import Fitting  # Not at the top, since it imports SciPy.

    usage = UsageReport(search)
    fitting = Fitting(search, rng, usage, FIT_SETTINGS)
    fitting.open()
    run_portfolio(search, rng, SETTINGS, usage, fitting.after_turn)
