"""The allocator's rules, shown with solvers of the tests' own."""

import numpy as np
import pytest

from algorithms.portfolio.allocation import COMPETING_SHARES, MOST_FOR_GUARANTEES, Share
from algorithms.portfolio.loop import run_portfolio
from algorithms.portfolio.solvers.base import Solver, SolverKind
from tests.algorithms.portfolio.support import solve

ROUND_ROBIN = COMPETING_SHARES[Share.ROUND_ROBIN]


class Steady(Solver):
    """Gains `rate` with each evaluation, on a function that is the sum of its variables."""

    rate = 0.0

    def take_turn(self, turn):
        variables = self.subproblem.variables
        # With a rate of 0 it tries worse points, since known ones would cost nothing.
        steps = self.rate * np.arange(1, turn.length + 1)[:, None] if self.rate else -turn.rng.random((turn.length, 1))
        yield from turn.incumbent.improve(variables, turn.incumbent.x[variables] - steps)


class SteadyKind(SolverKind):
    def __init__(self, name, **members):
        self.name, self._solver = name, type(name, (Steady,), members)

    def applies_to(self, subproblem, stage):
        return True

    def start(self, subproblem, stage):
        subproblem.is_separable = False  # A descent has no minimum share of separable variables.
        return self._solver(self, subproblem, stage)


def shares(*kinds):
    """Return each solver's fraction of the evaluations, when all work on one subproblem."""

    def method(search, rng):
        run_portfolio(search, rng, kinds, batch_size=1)

    result = solve(lambda x: x.sum(axis=1), [(-1e6, 0)], 20_000, method=method, x0=[-1000])
    return [result.optimizers[kind.name]["evaluations"] for kind in kinds]


SLOW, FAST = SteadyKind("slow", rate=0.01), SteadyKind("fast", rate=1.0)


def test_the_slower_solver_gets_only_its_half_of_the_round_robin():
    assert shares(SLOW, FAST) == pytest.approx([ROUND_ROBIN / 2, 1 - ROUND_ROBIN / 2], abs=0.01)


def test_without_gains_all_turns_go_round_robin_by_weight():
    assert shares(SteadyKind("one"), SteadyKind("three", round_robin_weight=3)) == pytest.approx([0.25, 0.75], abs=0.01)


def test_a_solver_that_expects_more_gets_the_expected_gain_share():
    hopeful = SteadyKind("hopeful", rate=0.01, expected_gain=lambda self, spent: 2.0)
    assert shares(hopeful, FAST)[0] == pytest.approx(COMPETING_SHARES[Share.EXPECTED_GAIN] + ROUND_ROBIN / 2, abs=0.01)


@pytest.mark.parametrize(("kind", "minimum"), [("is_descending", 0.3), ("learns_slowly", 0.5)])
def test_a_solver_that_improves_slowly_at_first_gets_its_minimum_share(kind, minimum):
    assert shares(SteadyKind("patient", rate=0.01, **{kind: True}), FAST)[0] == pytest.approx(minimum, abs=0.01)


def test_a_guarantee_is_met_whatever_the_solver_gains():
    owed = SteadyKind("owed", guaranteed_evaluations=lambda self: 0.4 * self.stage.evaluations)
    assert shares(owed, FAST)[0] == pytest.approx(0.4, abs=0.01)


def test_guarantees_leave_the_other_solvers_their_share():
    greedy = SteadyKind("greedy", guaranteed_evaluations=lambda self: np.inf)
    assert shares(greedy, FAST)[1] == pytest.approx(1 - MOST_FOR_GUARANTEES, abs=0.03)


def test_an_urgent_solver_takes_every_turn_while_it_is_urgent():
    is_early = property(lambda self: self.stage.evaluations < 18_000)
    urgent = SteadyKind("urgent", is_urgent=is_early, is_available=False)
    assert shares(FAST, urgent) == pytest.approx([0.1, 0.9], abs=0.01)
