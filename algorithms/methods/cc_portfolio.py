"""cc-portfolio: find the subproblems, give each the solvers that suit it, and spend most on the solvers that gain.

`algorithms/portfolio/` has the components, and its `__init__.py` a guide to them.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.allocation import BudgetAllocator
from algorithms.portfolio.selection import select_solvers
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.start import NoiseEstimate, find_incumbent
from algorithms.portfolio.structure import StructureAnalysis
from algorithms.portfolio.usage import UsageReport

SETTINGS = Settings()

ABLATIONS = {
    "learning": replace(SETTINGS, decomposes=False),  # The search for groups.
    "order-test": replace(SETTINGS, uses_order_test=False),
    "retesting": replace(SETTINGS, reanalysis_drop=math.inf),  # Later analyses of the structure.
    "giving-up": replace(SETTINGS, chain_share=math.inf),  # Leaving a long chain of variables undivided.
    "ruggedness": replace(SETTINGS, detects_multimodality=False),  # The test for many local minima.
    "noise-test": replace(SETTINGS, noise_sensitivity=0.0),
    "parabolas": replace(SETTINGS, excluded_solvers=frozenset({"parabolas"})),
    "global-lines": replace(SETTINGS, excluded_solvers=frozenset({"global-lines"})),
    "quasi-newton": replace(SETTINGS, excluded_solvers=frozenset({"quasi-newton"})),
    "following-es": replace(SETTINGS, excluded_solvers=frozenset({"following-es"})),
    "exploring-es": replace(SETTINGS, excluded_solvers=frozenset({"exploring-es"})),
    "earnings": replace(  # Allocation by gain, which leaves the round robin.
        SETTINGS, round_robin_share=1.0, expected_gain_share=0.0, recent_gain_share=0.0, greedy_opening=0
    ),
}
"""The settings for each value of `without`. The keys are public, and stored with runs."""
COMPONENTS = tuple(ABLATIONS)


def cc_portfolio(search: Evaluator, rng: Generator, *, without: str) -> None:
    """Run the portfolio. `without` is "nothing", or names a component to leave out in order to measure its worth."""
    run_portfolio(search, rng, SETTINGS if without == "nothing" else ABLATIONS[without])


def run_portfolio(search: Evaluator, rng: Generator, settings: Settings) -> None:
    """Analyse the structure and give turns to solvers until the budget is spent."""
    usage = UsageReport(search)
    search.ledger.findings["groups"] = []  # The run may end before the first analysis does.

    # Infinite values are subtracted throughout, and the code relies on comparisons with the resulting NaN being false.
    with np.errstate(all="ignore"):
        with usage.charged_to("learning"):
            incumbent, sample_values = find_incumbent(search, rng, settings)
            noise = NoiseEstimate(incumbent, sample_values, settings)
        analysis = StructureAnalysis(incumbent, noise, rng, settings)
        solvers_for = partial(select_solvers, incumbent=incumbent, noise=noise, settings=settings)
        allocator = BudgetAllocator(incumbent, solvers_for, usage, settings)

        while not search.spent:
            if analysis.is_due:
                with usage.charged_to("learning"):
                    subproblems = analysis.analyse()
                allocator.set_subproblems(subproblems)
            allocator.step(rng)
