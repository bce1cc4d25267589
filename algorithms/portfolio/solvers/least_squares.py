"""Levenberg-Marquardt, for a function that returns residuals. Each turn is one whole descent."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn

if TYPE_CHECKING:
    from algorithms.parts.least_squares.fit import Fit

_NEAR_THE_START, _ANYWHERE, _NEAR_THE_BEST = range(3)
"""Where a restart may begin."""


@dataclass(frozen=True)
class LevenbergMarquardt(SolverKind):
    """Opens the run with a few descents. Later it descends from any better basin, and ever more rarely restarts."""

    name = "least-squares"
    keeps_own_points = True
    works_on_a_copy = False
    opening_descents: int = 6
    """How many descents may run before the other solvers begin."""
    opening_share: float = 0.6
    """No opening descent but the first begins after this fraction of the budget."""
    restart_spread: tuple[float, float] = (0.03, 1.0)
    """A restart near a point moves it by a number of scales that is drawn log-uniformly from this range."""
    judged_runs: int = 15
    """With no budget, so many may be needed for three to agree: a fit from a random start often misses the data."""
    restart_patience: float = 1.3
    """The other solvers run as long as the last descent did, times this for each fruitless descent in a row."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return stage.function.search.ledger.has_residuals

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        from algorithms.parts.least_squares.fit import Fit  # Here, since it imports SciPy.

        function = stage.function
        stage.learned.fit = Fit(function.search, lambda: function.batch_size_of_descents)
        return _FitSolver(self, subproblem, stage, stage.learned.fit)


class _FitSolver(Solver):
    kind: LevenbergMarquardt

    def __init__(self, kind: LevenbergMarquardt, subproblem: Subproblem, stage: Stage, fit: "Fit") -> None:
        super().__init__(kind, subproblem, stage)
        self._fit = fit
        self._search = stage.function.search
        self._start = self._best_after_latest = fit.function.best()
        self._descents = 0
        self._fruitless_descents = 0
        """How many in a row have not improved on the best point."""
        self._latest_cost = 1
        """The evaluations of the latest descent."""
        self._latest_end = 0
        """The search's count of evaluations when the latest descent ended."""

    @property
    def is_urgent(self) -> bool:
        """It cannot see constraints, and under noise a later descent would gain only by luck."""
        if not self._fit.can_descend or self.stage.has_active_constraints:
            return False
        if self._is_opening or self._wants_independent_runs:
            return True
        waited = self._search.evaluations - self._latest_end
        if waited < self._latest_cost or not self.stage.function.is_repeatable:
            return False
        has_waited_long = waited >= self._latest_cost * self.kind.restart_patience**self._fruitless_descents
        return has_waited_long or self._is_in_a_new_basin

    @property
    def is_available(self) -> bool:
        return False

    @property
    def _wants_independent_runs(self) -> bool:
        return self.stage.learned.convergence.wants_runs_of(self.kind.name, self.kind.judged_runs)

    @property
    def _is_in_a_new_basin(self) -> bool:
        return self._fit.has_gained_on(self._best_after_latest) or self._fit.has_lost_its_uncertainty

    @property
    def _is_opening(self) -> bool:
        is_early = self._search.evaluations <= self.kind.opening_share * self._search.budget
        return not self._descents or (self._descents < self.kind.opening_descents and is_early)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        fit, best_before = self._fit, self._fit.function.best()
        is_in_new_basin = not self._descents or self._is_in_a_new_basin
        x = best_before.x if is_in_new_basin else self._restart_point(turn.rng)
        by_columns = self._descents % 2 == 1
        convergence = self.stage.learned.convergence
        was_wanted = self._wants_independent_runs
        descent = yield from fit.descend_near(x, turn.rng, lambda: not turn.is_cut_short, scales_by_columns=by_columns)
        end = best_before if descent is None else descent.point
        in_box = fit.function.coordinates.to_box(end.x[None])[0]
        if descent is not None and descent.has_converged and not turn.is_cut_short:
            if not (descent.has_an_idle_variable and convergence.may_end_early):
                convergence.note_minimum(in_box, end.cost, fit.negligible_gain(end))
            if self.stage.function.is_repeatable:
                yield from fit.measure_uncertainty(descent)
        if not self._descents or (was_wanted and not is_in_new_basin):
            cost = math.inf if descent is None or descent.has_an_idle_variable else end.cost
            convergence.note_run(self.kind.name, in_box, cost, math.inf if descent is None else descent.first_cost)
        self._descents += 1
        self._fruitless_descents = 0 if fit.has_gained_on(best_before) else self._fruitless_descents + 1
        self._best_after_latest = fit.function.best()
        self._latest_cost = max(turn.spent, 1)
        self._latest_end = self._search.evaluations

    def restart_beside(self, rng: Generator) -> Proposing[None] | None:
        fit = self._fit
        if not (fit.has_begun and fit.can_descend and self.stage.function.is_repeatable):
            return None
        return fit.descend_beside(self._random_point(int(rng.integers(3)), rng), rng)

    def _restart_point(self, rng: Generator) -> Floats:
        """Return the start again, for the other shape of region; then a point near the best, near the start, or any.

        Runs that are to confirm the minimum begin only at the last two.
        """
        wants_independent = self._wants_independent_runs
        if self._descents == 1 and not wants_independent:
            return self._start.x
        return self._random_point(self._descents % (2 if wants_independent else 3), rng)

    def _random_point(self, place: int, rng: Generator) -> Floats:
        function = self._fit.function
        if place == _ANYWHERE:
            sampled: Floats = function.coordinates.from_box(self._search.sample(1, rng))[0]
            return sampled
        spread = math.exp(rng.uniform(*np.log(self.kind.restart_spread)))
        centre = function.best().x if place == _NEAR_THE_BEST else self._start.x
        return function.nearest_allowed(centre + spread * function.scales * rng.standard_normal(len(centre)))
