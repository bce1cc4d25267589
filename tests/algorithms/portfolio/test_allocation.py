"""The allocator's rules, shown with solvers of the tests' own, as a new method would bring them."""

from dataclasses import replace

import numpy as np
import pytest
from algorithms.portfolio.settings import Settings

from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio.allocation import BudgetAllocator
from algorithms.portfolio.solvers import Solver
from algorithms.portfolio.structure import Subproblem
from algorithms.portfolio.usage import UsageReport
from ccpso import minimize


class Steady(Solver):
    """Gains `rate` with each evaluation, on a function that is the sum of its variables."""

    rate = 0.0

    def take_turn(self, evaluations, rng):
        variables = self.subproblem.variables
        steps = self.rate * np.arange(1, evaluations + 1)[:, None]
        self.incumbent.improve(variables, self.incumbent.x[variables] - steps)


def steady(name, **members):
    return type(name, (Steady,), {"name": name, **members})


def shares(*kinds, **changes):
    """Return each solver's fraction of the evaluations, when all work on one subproblem."""
    settings = replace(Settings(), **changes)

    def method(search, rng):
        incumbent = ContextVector(search, np.zeros(1))

        def select_solvers(subproblem):
            return [kind(subproblem, incumbent, settings) for kind in kinds]

        allocator = BudgetAllocator(incumbent, select_solvers, UsageReport(search), settings)
        allocator.set_subproblems([Subproblem(np.arange(1), is_whole=True, weight=1.0)])
        while not search.spent:
            allocator.step(rng)

    result = minimize(lambda x: x.sum(axis=1), [(-1e6, 0)], method, budget=20_000, rng=0, vectorized=True)
    return [result.optimizers[kind.name]["evaluations"] for kind in kinds]


SLOW, FAST = steady("slow", rate=0.01), steady("fast", rate=1.0)


def test_the_slower_solver_gets_only_its_half_of_the_round_robin():
    assert shares(SLOW, FAST) == pytest.approx([0.05, 0.95], abs=0.01)


def test_the_shares_are_settings():
    only_round_robin = {"round_robin_share": 1, "expected_gain_share": 0, "recent_gain_share": 0}
    assert shares(SLOW, FAST, **only_round_robin) == pytest.approx([0.5, 0.5], abs=0.01)


def test_without_gains_all_turns_go_round_robin_by_weight():
    assert shares(steady("one"), steady("three", round_robin_weight=3)) == pytest.approx([0.25, 0.75], abs=0.01)


def test_a_solver_that_expects_more_gets_the_expected_gain_share():
    hopeful = steady("hopeful", rate=0.01, expected_gain=lambda self, spent: 2.0)
    assert shares(hopeful, FAST) == pytest.approx([0.55, 0.45], abs=0.01)


@pytest.mark.parametrize(("kind", "minimum"), [("is_descending", 0.3), ("learns_slowly", 0.5)])
def test_a_solver_that_improves_slowly_at_first_gets_its_minimum_share(kind, minimum):
    assert shares(steady("patient", rate=0.01, **{kind: True}), FAST)[0] == pytest.approx(minimum, abs=0.01)
