"""Evaluating a failed point again, to tell a simulator that fails now and then from a region that has no values."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator

_MAX_RETRIES = 3
"""The most further attempts at one point."""
_FUTILE_RETRIES_PER_SUCCESS = 2
"""Each retry that succeeds allows this many more that fail. Each doubling of the failures allows one more."""


class Retries:
    """Tries failed points again for as long as that often succeeds, and ever more rarely if it does not."""

    def __init__(self, search: Evaluator) -> None:
        self._search = search
        self._failures = 0
        self._successful = 0
        self._futile = 0

    def mend(self, table: Floats, points_of: Callable[[Indices], Floats], evaluate: Callable[[Floats], Floats]) -> bool:
        """Replace the rows whose cost is not finite by those of new attempts, and return whether any was made.

        `points_of` returns the points of the rows whose numbers it is given, and `evaluate` the table of some points.
        """
        costs = table[:, 0]
        if costs.item(costs.argmax()) < math.inf:  # argmax stops at a NaN.
            return False
        is_mended = False
        for rows, points in self.attempts(table, points_of):
            table[rows], is_mended = evaluate(points), True
        return is_mended

    def attempts(self, table: Floats, points_of: Callable[[Indices], Floats]) -> Iterator[tuple[Indices, Floats]]:
        """Yield rows of the table with the points to try in their place. The caller enters the outcomes in between."""
        costs = table[:, 0]
        rows = np.flatnonzero(~np.isfinite(costs))
        self._failures += len(rows)
        attempts = np.zeros(len(costs), np.intp)
        while len(rows) and not self._search.spent:
            allowed = self._failures.bit_length() + _FUTILE_RETRIES_PER_SUCCESS * self._successful
            tried = rows[: max(allowed - self._futile, 0)]
            if not len(tried):
                break
            attempts[tried] += 1
            yield tried, self._nudged(points_of(tried), attempts[tried])
            successful = int(np.isfinite(costs[tried]).sum())
            self._successful += successful
            self._futile += len(tried) - successful
            rows = rows[~np.isfinite(costs[rows]) & (attempts[rows] < _MAX_RETRIES)]

    def _nudged(self, points: Floats, steps: Indices) -> Floats:
        """Return the points with their last bits changed, since a simulator may fail at the very same input again."""
        box = self._search.box
        neighbours = np.nextafter(points, np.where(points < box.upper, box.upper, box.lower))
        return box.clip(points + steps[:, None] * (neighbours - points))
