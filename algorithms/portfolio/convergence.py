"""Whether the best point is a local minimum, and whether a search that may end by itself should."""

import math
from collections import defaultdict, deque
from typing import TypeAlias

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.parts.settling import is_within
from algorithms.portfolio.function.answers import Function

_DEFAULT_TOL = 1e-8
_SAME_MINIMUM = 1e-6
"""A point that is within this tolerance of a descent's minimum, or within `tol`, only refines it."""
_QUIET_SHARE, _QUIET_PER_VARIABLE, _QUIET_BASE = 0.2, 20, 100
"""The best point has settled after no gain in this fraction of all evaluations, and in the second times n plus more."""

_AGREEING_RUNS, _JUDGED_RUNS = 3, 6
"""So many of one solver's latest runs must have ended at the best point, out of at most the second number."""
_AGREEING_DISTANCE, _AGREEING_SHARE = 0.01, 1e-4
"""A run agrees if it ends this near to the best point, and this fraction of its own fall above it; or at its value."""
_FRUITLESS_FACTOR, _FRUITLESS_PER_VARIABLE = 20, 4000
"""Without agreement, it ends at this multiple of the count at its last gain, but not before the second times n."""

_Point: TypeAlias = tuple[Floats, float]


class Convergence:
    """Hears from solvers where their descents and runs have ended. Points are those of the evaluator's box."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._search = function.search
        self.goal = function.search.goal
        self._tol = self.goal.tol or _DEFAULT_TOL
        self.widths = np.ones(function.coordinates.dimension)
        """Those of the present window. The loop sets them."""
        self._minimum: _Point | None = None
        self._runs: defaultdict[str, deque[tuple[_Point, float]]] = defaultdict(lambda: deque(maxlen=_JUDGED_RUNS))
        self._at_last_gain = self._best()
        self._evaluations_at_last_gain = function.search.evaluations

    @property
    def units(self) -> Floats:
        """What a tolerance is a fraction of, for each variable: the window, or its size and its start's if less."""
        coordinates, starts = self._function.coordinates, self._search.problem.space.encoded_starts
        if not len(starts):
            return self.widths
        sizes = np.abs(coordinates.from_box(starts[:1])[0])
        return np.where(sizes > 0, np.minimum(np.maximum(sizes, np.abs(self._best()[0])), self.widths), self.widths)

    def note_minimum(self, point: Floats, cost: float) -> None:
        """Take note that a descent of all variables has converged at this feasible point."""
        minimum = self._in_coordinates(point), cost
        if self._is_the_best(minimum):
            self._minimum = minimum

    def note_run(self, solver: str, point: Floats, cost: float, first_cost: float) -> None:
        """Take note that a run has ended, whose start had `first_cost` and owed nothing to the solver's other runs."""
        self._runs[solver].append(((self._in_coordinates(point), cost), abs(first_cost - cost)))

    def wants_runs_of(self, solver: str) -> bool:
        """Return whether a solver should make independent runs first, since they may end the search."""
        runs = self._runs[solver]
        can_agree = len(runs) - self._agreeing(solver) <= _JUDGED_RUNS - _AGREEING_RUNS
        return self.goal.ends_by_itself and self._function.is_repeatable and len(runs) < _JUDGED_RUNS and can_agree

    def verdict(self) -> bool | None:
        """Return whether the best point is a local minimum as far as the values can show. Under noise, None."""
        function = self._function
        if not function.is_repeatable:
            return None
        if not function.penalty.has_feasible_point or function.is_flat:
            return False
        quiet = self._evaluations_since_gain()
        least = _QUIET_PER_VARIABLE * len(self.widths) + _QUIET_BASE
        has_settled = quiet >= max(_QUIET_SHARE * self._search.evaluations, least)
        is_a_minimum = self._minimum is not None and self._is_the_best(self._minimum)
        return is_a_minimum or has_settled or function.memory.knows_every_point

    def reason_to_end(self) -> StopReason | None:
        """Return why the search should end now, if it should. Call it after each turn, so that it sees the gains."""
        quiet, evaluations = self._evaluations_since_gain(), self._search.evaluations
        if self.goal.tol is not None and self.verdict():
            return StopReason.CONVERGED
        if not self.goal.ends_by_itself or not self._function.is_repeatable:
            return None
        if any(self._agreeing(solver) >= _AGREEING_RUNS for solver in self._runs) and self.verdict():
            return StopReason.RUNS_AGREE
        least = max(_FRUITLESS_FACTOR * (evaluations - quiet), _FRUITLESS_PER_VARIABLE * len(self.widths))
        return StopReason.LONG_WITHOUT_GAIN if evaluations >= least else None

    def _agreeing(self, solver: str) -> int:
        x, cost = self._best()

        def agrees(end: Floats, excess: float, fall: float) -> bool:
            is_near = bool((np.abs(end - x) <= _AGREEING_DISTANCE * self.widths).all())
            is_equal = abs(excess) <= self._tol * abs(cost) or excess <= _DEFAULT_TOL**2 * fall
            return math.isfinite(fall) and (is_equal or (is_near and excess <= _AGREEING_SHARE * fall))

        return sum(agrees(end, value - cost, fall) for (end, value), fall in self._runs[solver])

    def _evaluations_since_gain(self) -> int:
        best = self._best()
        if best[1] != self._at_last_gain[1] and not is_within(self._tol, self.units, best, self._at_last_gain):
            self._at_last_gain, self._evaluations_at_last_gain = best, self._search.evaluations
        return self._search.evaluations - self._evaluations_at_last_gain

    def _is_the_best(self, point: _Point) -> bool:
        return is_within(max(self._tol, _SAME_MINIMUM), self.units, self._best(), point)

    def _best(self) -> _Point:
        answer = self._search.ledger.answer()
        return self._in_coordinates(answer.point), answer.cost

    def _in_coordinates(self, point: Floats) -> Floats:
        x: Floats = self._function.coordinates.from_box(point[None])[0]
        return x
