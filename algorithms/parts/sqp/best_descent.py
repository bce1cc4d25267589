"""Running whole descents of SQP from any point, and keeping the best of them."""

import copy
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.derivatives.trials import one_worker
from algorithms.parts.proposals import Errand, Proposing
from algorithms.parts.settling import Settling
from algorithms.parts.sqp.descent import RESTORING_ROUNDS, SqpDescent
from algorithms.parts.sqp.integers import IntegerSearch
from algorithms.parts.sqp.linearization import Linearizer
from algorithms.parts.sqp.model import RESTORING_STEPS
from algorithms.parts.sqp.problem import Point, ScaledProblem

_LEAST_GAIN = 1e-7
"""A point counts as clearly better if it lowers the cost, or the violation, by this fraction."""
_PROGRESS_WINDOW = 8
"""A descent's rate of progress is measured over this many iterations."""
_CATCH_UP_WINDOWS = 3.0
"""A descent is given up if its rate of progress would not take it to the best point within this many windows."""
_STALL_RATIO = 1e-13
"""A descent has stalled if a window changes the merit by less than this fraction."""
_BRIEF_RATIO = 1e-5
"""A brief descent ends when an iteration changes the merit by less than this fraction of its size and its fall."""
_SMALL_BUDGET = 20
"""A budget is small up to this times n + 1."""
_RESTORING_INTERVAL = 6
"""A descent that is ahead of the best feasible point looks for a feasible one after this many iterations."""
_ITERATIONS_AFTER_AN_INTEGER_MOVE = 8


class BestDescent:
    """The best descent so far. Before the first, it is one that stands at the best point of the search.

    `remaining` returns how many evaluations are left, so that a descent can end on a feasible point in time.
    `batch_size` returns how many points can be evaluated in the time of one.
    """

    def __init__(
        self,
        search: Evaluator,
        remaining: Callable[[], int],
        fit_scales: Floats | None = None,
        batch_size: Callable[[], int] = one_worker,
    ) -> None:
        self.problem = problem = ScaledProblem(search, fit_scales)
        self.start = problem.best()
        self._linearizer = Linearizer(problem, batch_size)
        self.descent = SqpDescent(problem, self._linearizer, self.start)
        self.latest: tuple[Point, SqpDescent | None] = self.start, self.descent
        """The start of the latest descent, and that descent unless it failed there."""
        self.is_prepared = False
        """Whether the noise has been measured, so that descents can run beside its own."""
        self._tol = search.goal.tol
        self._remaining = remaining
        self._integers = IntegerSearch(problem, lambda: search.evaluations)
        self._has_small_budget = search.budget <= _SMALL_BUDGET * (len(self.start.x) + 1)

    @property
    def has_active_constraints(self) -> bool:
        """Whether constraints hold its point where it is. With integers, no multiplier can show that they do not."""
        is_infeasible = self.descent.point.violation > self.problem.tolerance
        return is_infeasible or len(self.problem.integers) > 0 or bool(self.descent.multipliers.any())

    def begin(self, rng: Generator) -> Proposing[None]:
        """Measure the noise, learn the pattern if that pays, and run the first descent."""
        while self.start.has_failed:
            self.start = yield from self.problem.evaluate(self.problem.sample(rng))
        if len(self.problem.reals):
            is_brief = self._has_small_budget or len(self.problem.integers) > 0
            first = SqpDescent(self.problem, self._linearizer, self.start, is_brief=is_brief)
            yield from self._linearizer.prepare(self.start, rng, lambda: first.differences_at(self.start.x))
        self.is_prepared = True
        descent = yield from self._descend(self.start, None, is_brief=len(self.problem.integers) > 0)
        self.descent = yield from self._with_integers(descent, None)
        self.latest = self.start, self.descent

    def challenge(self, start: Point, *, stencil: float = 0.0, moves_integers: bool = False) -> Proposing[bool]:
        """Descend from `start`, keep that descent if it is better, and return whether it is clearly so.

        A positive `stencil` is the length that the differences begin with.
        """
        if start.has_failed:
            return False
        moves_integers &= len(self.problem.integers) > 0
        descent = yield from self._descend(start, self.descent.point, stencil, is_brief=moves_integers)
        if moves_integers:
            descent = yield from self._with_integers(descent, self.descent.point)
        self.latest = start, descent
        is_clearly_better = self.is_beaten_by(descent.point, _LEAST_GAIN)
        if self.is_beaten_by(descent.point):
            self.descent = descent
        return is_clearly_better

    def descend_beside(self, x: Floats) -> Proposing[None]:
        """Descend from `x` as one worker would, for as long as that may beat the best point. Change nothing here."""
        other = copy.copy(self)
        other._linearizer = self._linearizer.copy_for_one_worker()
        start = yield from self.problem.evaluate(x)
        if not start.has_failed:
            yield from other._descend(start, self.problem.best(), is_brief=True)

    def is_beaten_by(self, point: Point, margin: float = 0.0) -> bool:
        """Return whether a point has a lower violation, or the same and a lower cost, by this fraction."""
        new, (violation, cost) = self.problem.rank(point), self.problem.rank(self.descent.point)
        is_clear = new[0] < (1 - margin) * violation or new[1] < cost - margin * abs(cost) or cost == math.inf
        return new < (violation, cost) and is_clear

    def _with_integers(self, descent: SqpDescent, rival: Point | None) -> Proposing[SqpDescent]:
        """Move the integers of a brief descent, and return a whole descent from there if it is ahead of `rival`."""
        if not len(self.problem.integers):
            return descent

        def descend_briefly(start: Point) -> Proposing[SqpDescent]:
            return self._descend(start, None, iterations=_ITERATIONS_AFTER_AN_INTEGER_MOVE, is_brief=True)

        descent = yield from self._integers.search(descent, descend_briefly)
        if rival is not None and self.problem.rank(rival) <= self.problem.rank(descent.point):
            return descent
        return (yield from self._descend(descent.point, None))

    def _descend(
        self,
        start: Point,
        rival: Point | None,
        stencil: float = 0.0,
        iterations: float = math.inf,
        *,
        is_brief: bool = False,
    ) -> Proposing[SqpDescent]:
        """Return a descent that has converged, stalled, run out of budget, or shown that it will not beat `rival`.

        A brief one leaves out the last digits. With a small budget all are brief, so that there is room for another.
        """
        problem = self.problem
        is_brief |= self._has_small_budget
        descent = SqpDescent(problem, self._linearizer, start, stencil, is_brief=is_brief)
        path = [start]
        restoring: Errand | None = None
        """With several workers, the search for a feasible point goes along with the iterations, and holds none up."""
        settling = Settling(self._tol, problem.distances)
        while not descent.has_ended and descent.iterations < iterations:
            yield from (descent.iterate() if restoring is None else restoring.along_with(descent.iterate()))
            path.append(descent.point)
            merit, progress = descent.merit(descent.point), _recent_progress(descent, path)
            has_a_rival = rival is not None and rival.violation <= problem.tolerance
            if rival is not None and has_a_rival and merit - rival.cost > _CATCH_UP_WINDOWS * progress:
                return descent
            latest, whole = (abs(descent.merit(each) - merit) for each in (path[-2], start))
            has_settled = is_brief and not descent.stencil and latest <= _BRIEF_RATIO * min(whole, abs(merit))
            has_settled |= settling.has_settled_at(descent.point.x, merit) and not descent.stencil
            if has_settled or progress < _STALL_RATIO * abs(merit):
                descent.has_ended = True
                break
            # The budget or the user may end the search at any time, and only feasible points then count.
            is_ending = self._remaining() <= RESTORING_ROUNDS * (self._linearizer.cost + RESTORING_STEPS)
            if self._linearizer.batch_size() > 1 and not is_ending:
                if (restoring is None or restoring.is_done) and (0.0, merit) < problem.rank(problem.best()):
                    restoring = Errand(descent.restored())
                continue
            is_due = is_ending or descent.iterations % _RESTORING_INTERVAL == 0
            if is_due and (0.0, merit) < problem.rank(problem.best()):
                restored = yield from descent.restored()
                if is_ending and restored.violation > problem.tolerance:
                    yield from descent.finish()
        yield from descent.finish()
        return descent


def _recent_progress(descent: SqpDescent, path: list[Point]) -> float:
    """Return how much the merit has varied in the latest window of iterations. Infinite before there is one."""
    if len(path) <= _PROGRESS_WINDOW:
        return math.inf
    return float(np.ptp([descent.merit(each) for each in path[-_PROGRESS_WINDOW - 1 :]]))
