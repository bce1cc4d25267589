"""A user's function, attended one evaluation at a time, so that none is lost with an unfinished batch."""

import math
import time
import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.evaluation.journal import DivergedError, Journal
from algorithms.evaluation.objective import BlackBox, Objective

Spread = Callable[[Floats], Iterable[float]]
"""Evaluates the rows elsewhere, and gives their values in order."""


class Attended(Objective):
    """It ends the search in the middle of a batch at the `target` or the `deadline`, if it goes point by point."""

    def __init__(self, function: BlackBox, journal: Journal | None = None, spread: Spread | None = None) -> None:
        self._function, self._journal, self._spread = function, journal, spread
        self.target, self.deadline = -math.inf, math.inf
        self.divergence: DivergedError | None = None
        self._uncounted: list[Floats] = []
        """The evaluator's batch may come here in pieces."""
        self._best, self._counted = (math.inf, np.empty(0)), 0

    def serve(self, search: Evaluator) -> None:
        self._search: Any = weakref.proxy(search)

    def value(self, point: Floats) -> float:
        if self._journal or self._spread:
            return self.values(point[None]).item()
        return self._function.value(point)

    def values(self, points: Floats) -> Floats:
        search, values, done = self._search, np.empty(len(points)), 0
        if search.evaluations != self._counted:
            self._uncounted, self._best, self._counted = [], (math.inf, points[0]), search.evaluations
        function, journal = self._function, self._journal
        try:
            while journal and journal.unread and done < len(points):
                values[done] = value = journal.recall(points[done])
                done, function.rows_are_points = done + 1, True
                if -math.inf < value <= self.target and not function.vectorized:
                    raise BudgetSpent
            if function.vectorized and done < len(points):  # A part of a batch may round differently from the whole.
                fresh = np.fromiter(self._spread(points), float) if self._spread else function.values(points)
                values[done:] = fresh[done:]
                while journal and done < len(points):
                    journal.note(points[done], values[done])
                    done += 1
                done = len(points)
            elif done < len(points):
                for value in self._spread(points[done:]) if self._spread else map(function.value, points[done:]):
                    values[done] = value
                    done += 1
                    if journal:
                        journal.note(points[done - 1], value)
                    if -math.inf < value <= self.target or (
                        self.deadline < math.inf and time.monotonic() > self.deadline
                    ):
                        raise BudgetSpent
        except BaseException as error:
            self._keep(points[:done], values[:done])
            search.count_unfinished(np.concatenate(self._uncounted), self._best[1])
            self._uncounted = []
            if isinstance(error, BudgetSpent | DivergedError):  # The algorithm may catch it, but gets no further.
                search.remaining, self.divergence = 0, error if isinstance(error, DivergedError) else None
            raise
        self._keep(points, values)
        return values

    def _keep(self, points: Floats, values: Floats) -> None:
        self._uncounted.append(usable := np.where(np.isfinite(values), values, math.inf))
        if len(values) and (usable[row := usable.argmin()] < self._best[0] or not len(self._best[1])):
            self._best = usable[row], points[row].copy()
