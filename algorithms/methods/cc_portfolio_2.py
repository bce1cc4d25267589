"""cc-portfolio-2: the second generation of the portfolio, made for problems as people have them.

It has one component for each kind of function. Each of these folders of `algorithms/portfolio/` begins with a guide:

    second/          a function that returns a number
    least_squares/   one that returns residuals. The solvers of second/ take over when its descents stall
    constrained/     one with constraints
"""

from numpy.random import Generator

from algorithms.evaluation.answering.dispatcher import Dispatcher
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.least_squares.settings import FitSettings
from algorithms.portfolio.second.run import SecondPortfolio
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.usage import UsageReport

SETTINGS = SecondSettings()
FIT_SETTINGS = FitSettings()
CONSTRAINED_SETTINGS = ConstrainedSettings()
MOST_BATCH_SIZE = 4096


def cc_portfolio_2(search: Evaluator, rng: Generator, *, batch_size: int, settings: SecondSettings = SETTINGS) -> None:
    """Evaluate one point, which shows what kind of outputs the function has, and run the solvers that suit them.

    `batch_size` is how many points can be evaluated at once. Other `settings` are for ablations.
    """
    first_point = search.sample(1, rng)
    if not search.evaluations:  # Otherwise that is the best of several starts or of the known points.
        search.evaluate(first_point)
    ledger = search.ledger
    while (
        isinstance(search.objective, Dispatcher) and not ledger.has_seen_a_value
    ):  # A failed evaluation shows nothing.
        search.evaluate(search.sample(1, rng))

    # The two imports are here since they import SciPy.
    if ledger.has_constraints:
        from algorithms.portfolio.constrained.schedule import solve_constrained

        solve_constrained(search, rng, CONSTRAINED_SETTINGS)
    elif ledger.has_residuals:
        from algorithms.portfolio.least_squares.fitting import Fitting

        usage = UsageReport(search)
        fitting = Fitting(search, rng, usage, FIT_SETTINGS)
        fitting.open()
        SecondPortfolio(rng, settings, batch_size, usage, fitting.after_turn).run(search)
    else:
        SecondPortfolio(rng, settings, batch_size, UsageReport(search)).run(search)
