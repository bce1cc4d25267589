"""Evaluating a failed point again, to tell a simulator that fails now and then from a region that has no values."""

import math
from collections.abc import Callable

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.second.settings import SecondSettings


class Retries:
    """Tries failed points again for as long as that often succeeds, and ever more rarely if it does not."""

    def __init__(self, search: Evaluator, settings: SecondSettings) -> None:
        self._search = search
        self._settings = settings
        self._failures = 0
        self._successful = 0
        self._futile = 0

    def mend(self, values: Floats, points_of: Callable[[Indices], Floats]) -> bool:
        """Replace infinite `values` by those of new attempts, and return whether any attempt was made.

        `points_of` returns the points of the rows whose numbers it is given.
        """
        if values.item(values.argmax()) < math.inf:
            return False
        search, settings = self._search, self._settings
        if not settings.max_retries:
            return False
        rows = np.flatnonzero(values == math.inf)
        self._failures += len(rows)
        attempts = np.zeros(len(values), np.intp)
        while len(rows) and not search.spent:
            allowed = self._failures.bit_length() + settings.futile_retries_per_success * self._successful
            tried = rows[: max(allowed - self._futile, 0)]
            if not len(tried):
                break
            attempts[tried] += 1
            values[tried] = search.evaluate(self._nudged(points_of(tried), attempts[tried]))
            futile = int(np.count_nonzero(values[tried] == math.inf))
            self._futile += futile
            self._successful += len(tried) - futile
            rows = rows[(values[rows] == math.inf) & (attempts[rows] < settings.max_retries)]
        return bool(attempts.any())

    def _nudged(self, points: Floats, steps: Indices) -> Floats:
        """Return the points with their last bits changed, since a simulator may fail at the very same input again."""
        box = self._search.box
        neighbours = np.nextafter(points, np.where(points < box.upper, box.upper, box.lower))
        return box.clip(points + steps[:, None] * (neighbours - points))
