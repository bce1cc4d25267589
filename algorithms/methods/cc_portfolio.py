"""cc-portfolio: learn the parts, give each part the optimisers that suit it, and pay each by what it earns."""

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.earnings import Payroll
from algorithms.portfolio.learning import Survey
from algorithms.portfolio.staffing import staff

COMPONENTS = (
    *("learning", "order-test", "retesting", "giving-up", "ruggedness", "noise-test"),
    *("parabolas", "global-lines", "quasi-newton", "following-es", "exploring-es", "earnings"),
)


def cc_portfolio(search: Evaluator, rng: Generator, *, without: str) -> None:
    """`without` leaves out one of the components, to measure what it earns."""
    with np.errstate(all="ignore"):  # Infinite values are compared and subtracted throughout, and NaN means "no".
        payroll = Payroll(search, without)
        with payroll.booking("learning"):
            survey = Survey(search, rng, without)
        while not search.spent:
            if survey.is_due:
                with payroll.booking("learning"):
                    parts = survey.learn()
                payroll.employ(parts, lambda part: staff(part, survey, without))
            payroll.pay_next(survey.here, rng)
