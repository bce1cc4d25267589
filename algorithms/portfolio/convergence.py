"""Whether the best point is a local minimum, and whether a search that may end by itself should."""

import math
from collections import defaultdict, deque
from typing import TypeAlias

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.parts.settling import is_within, units_at
from algorithms.portfolio.function.answers import Function

_DEFAULT_TOL = 1e-8
_SAME_MINIMUM = 1e-6
"""A point that is within this tolerance of a descent's minimum, or within `tol`, only refines it."""
_WAY_FACTOR = 100.0
"""A variable far from zero that has hardly moved counts as up to this many times smaller than it is."""
_QUIET_SHARE = 0.2
"""The best point has settled after no gain in this fraction of all evaluations, and in at least the count below."""
_QUIET_BASE, _QUIET_PER_VARIABLE, _QUIET_OF_MANY = 200, 50, (1200, 20)
"""That count is the first plus the second times n. With many variables it is the same from the third pair, if less."""
_QUIET_BEFORE_ENDING = 5
"""It is this many times as high if it may end the search, since restarts take most of those evaluations."""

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
        self._error_at_minimum = 0.0
        self._runs: defaultdict[str, deque[tuple[_Point, float]]] = defaultdict(lambda: deque(maxlen=_JUDGED_RUNS))
        self._at_last_gain = self._best()
        self._evaluations_at_last_gain = function.search.evaluations

    @property
    def units(self) -> Floats:
        """What a tolerance is a fraction of, for each variable at the best point."""
        return units_at(self._best()[0], self.distances, self._tol)

    @property
    def distances(self) -> Floats:
        """How far each variable may have to go: across the window, or as far as its start and its way suggest."""
        coordinates, starts = self._function.coordinates, self._search.problem.space.encoded_starts
        if not len(starts):
            return self.widths
        start, x = coordinates.from_box(starts[:1])[0], self._best()[0]
        sizes = np.maximum(np.abs(start), np.abs(x))
        distances = np.clip(_WAY_FACTOR * np.abs(x - start), sizes / _WAY_FACTOR, sizes)
        return np.where(start != 0, np.minimum(distances, self.widths), self.widths)

    @property
    def may_end_early(self) -> bool:
        """Whether a minimum may end the search, so that a false one would not be put right later."""
        return self.goal.tol is not None or self.goal.ends_by_itself

    def slack(self, cost: float) -> float:
        """Return by how much a minimum's cost may be beaten without its ceasing to be one."""
        return self._tol * abs(cost)

    def is_news(self, point: Floats, cost: float) -> bool:
        """Return whether a minimum there would be the best point, which is not yet known to be one."""
        return not self._is_a_minimum and self._is_the_best((self._in_coordinates(point), cost))

    def note_minimum(self, point: Floats, cost: float, error: float = 0.0) -> None:
        """Take note that a descent of all variables has converged here. A gain up to `error` will not undo that."""
        minimum = self._in_coordinates(point), cost
        if self._is_the_best(minimum, error):
            self._minimum, self._error_at_minimum = minimum, error

    @property
    def _is_a_minimum(self) -> bool:
        return self._minimum is not None and self._is_the_best(self._minimum, self._error_at_minimum)

    def note_run(self, solver: str, point: Floats, cost: float, first_cost: float) -> None:
        """Take note that a run has ended, whose start had `first_cost` and owed nothing to the solver's other runs."""
        self._runs[solver].append(((self._in_coordinates(point), cost), abs(first_cost - cost)))

    def wants_runs_of(self, solver: str, judged: int = _JUDGED_RUNS) -> bool:
        """Return whether a solver should first make independent runs, of which the latest `judged` count."""
        if self.goal.tol is not None or not (self.goal.ends_by_itself and self._function.is_repeatable):
            return False
        runs = self._runs.setdefault(solver, deque(maxlen=judged))
        return len(runs) < judged and len(runs) - self._agreeing(solver) <= judged - _AGREEING_RUNS

    def verdict(self) -> bool | None:
        """Return whether the best point is a local minimum as far as the values can show. Under noise, None."""
        function = self._function
        if not function.is_repeatable:
            return None
        if not function.penalty.has_feasible_point or function.is_flat:
            return False
        quiet = self._evaluations_since_gain()
        n, (base, per_variable) = len(self.widths), _QUIET_OF_MANY
        least = min(_QUIET_BASE + _QUIET_PER_VARIABLE * n, base + per_variable * n)
        least *= _QUIET_BEFORE_ENDING if self.may_end_early else 1
        has_settled = quiet >= max(_QUIET_SHARE * self._search.evaluations, least)
        return self._is_a_minimum or has_settled or function.memory.knows_every_point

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
            is_near = bool((np.abs(end - x) <= _AGREEING_DISTANCE * self.distances).all())
            is_equal = abs(excess) <= self._tol * abs(cost) or excess <= _DEFAULT_TOL**2 * fall
            return math.isfinite(fall) and (is_equal or (is_near and excess <= _AGREEING_SHARE * fall))

        return sum(agrees(end, value - cost, fall) for (end, value), fall in self._runs[solver])

    def _evaluations_since_gain(self) -> int:
        best = self._best()
        if best[1] != self._at_last_gain[1] and not is_within(self._tol, self.units, best, self._at_last_gain):
            self._at_last_gain, self._evaluations_at_last_gain = best, self._search.evaluations
        return self._search.evaluations - self._evaluations_at_last_gain

    def _is_the_best(self, point: _Point, error: float | None = None) -> bool:
        """With an `error`, a point also counts if its value is above the best by no more than that."""
        best = self._best()
        is_as_low = error is not None and 0 <= point[1] - best[1] <= error
        return is_as_low or is_within(max(self._tol, _SAME_MINIMUM), self.units, best, point)

    def _best(self) -> _Point:
        answer = self._search.ledger.answer()
        return self._in_coordinates(answer.point), answer.cost

    def _in_coordinates(self, point: Floats) -> Floats:
        x: Floats = self._function.coordinates.from_box(point[None])[0]
        return x
