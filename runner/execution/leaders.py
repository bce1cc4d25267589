"""Keeping the points that were a run's best on the way, so that they can be evaluated again."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.trace import sampled_counts
from algorithms.evaluation.objective import Objective
from algorithms.evaluation.search import Search


class Leader(NamedTuple):
    """A point that was the best so far when it was evaluated."""

    evaluation: int
    point: Floats
    """In the coordinates of the box."""
    cost: float


class Leaders(Objective):
    """Stands between a search's evaluator and its function, and keeps the leader at each count of the trace."""

    def __init__(self, search: Search) -> None:
        self._objective = search.evaluator.objective
        self._tally = search.tally
        self._counts = sampled_counts(search.evaluator.budget)
        self._evaluations = 0
        self._lowest = math.inf
        self.by_count: dict[int, Leader] = {}
        """The leaders, under the first count of the trace at which each leads."""
        self.first: Leader | None = None
        """An early point with a finite cost, feasible or not."""
        self.constraints_at_first: Floats | None = None
        """Its inequalities' values and then its equalities', if the problem has any."""

    def value(self, point: Floats) -> float:
        value = self._objective.value(point)
        if value < self._lowest or self.first is None:
            self._note(point[None], np.array([value]))
        self._evaluations += 1
        return value

    def values(self, points: Floats) -> Floats:
        values = self._objective.values(points)
        if not values.min(initial=math.inf) >= self._lowest or self.first is None:  # A NaN may hide a lower value.
            self._note(points, values)
        self._evaluations += len(values)
        return values

    def undefined_at(self, point: Floats) -> float:
        self._evaluations += 1
        return self._objective.undefined_at(point)

    def _note(self, points: Floats, values: Floats) -> None:
        best, best_point = self._tally.best, self._tally.best_point
        if self.first is None and self._tally.has_constraints and best is not None and best_point is not None:
            self.first = Leader(self._evaluations + len(values), best_point, best.cost)
            self.constraints_at_first = np.concatenate((best.inequalities, best.equalities))
        for row in np.flatnonzero(values < self._lowest).tolist():
            if -math.inf < values.item(row) < self._lowest:
                self._lowest = values.item(row)
                leader = Leader(self._evaluations + row + 1, points[row].copy(), self._lowest)
                self.by_count[self._counts[bisect.bisect_left(self._counts, leader.evaluation)]] = leader
                self.first = self.first or leader
