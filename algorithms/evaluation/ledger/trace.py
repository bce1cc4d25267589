"""The best value so far, recorded at fixed evaluation counts and wherever it first reaches a level."""

import bisect
import math
import sys
from functools import lru_cache

import numpy as np

from algorithms.arrays import Floats

_PERCENTAGES = (1, *range(2, 101, 2), *range(5, 100, 10))
_TENTHS_PER_DECADE = (10, 15, 20, 30, 40, 50, 70)
_CEC_2013 = (120_000, 600_000, 3_000_000)
"""The counts at which that competition reports results."""
LEVELS = [0.0, *(float(f"1e{k // 5}") if k % 5 == 0 else 10 ** (k / 5) for k in range(-1535, 1541))]
"""COCO's targets 10^(k/5), and zero."""


@lru_cache(maxsize=64)
def sampled_counts(budget: int) -> tuple[int, ...]:
    """Return about 100 evaluation counts from 1 to the budget that serve both linear and log axes."""
    linear = (budget * percentage // 100 for percentage in _PERCENTAGES)
    logarithmic = (tenths * 10**decade // 10 for decade in range(len(str(budget))) for tenths in _TENTHS_PER_DECADE)
    return tuple(sorted({count for count in (*linear, *logarithmic, *_CEC_2013) if 1 <= count <= budget}))


class Trace:
    """The convergence curve of a search, exact to the evaluation also inside a batch.

    It holds errors, which are values minus the `optimal_value`. `evaluations` and `best` have the best error at fixed
    counts. `hit_evaluations` and `hit_best` have the evaluations that first reached one of the `LEVELS`.
    """

    def __init__(self, budget: int, optimal_value: float = 0.0) -> None:
        self.optimal_value = optimal_value
        self.evaluations: list[int] = []
        self.best: list[float] = []
        self.hit_evaluations: list[int] = []
        self.hit_best: list[float] = []
        self._ahead = iter(sampled_counts(budget))
        self._never = budget + 1
        self.due = next(self._ahead)
        """The next evaluation count at which the best value is noted."""
        self.level = sys.float_info.max
        """The highest level not yet reached."""

    def record(self, before: int, best_before: float, values: Floats) -> None:
        """Note the best value at the fixed counts inside a batch that began after `before` evaluations."""
        lowest = np.minimum.accumulate(values)
        while self.due <= before + len(values):
            self.note(min(best_before, lowest.item(self.due - before - 1)))

    def note(self, value: float) -> None:
        """Note the best value at the count that is `due`, and move on to the next."""
        self.evaluations.append(self.due)
        self.best.append(value - self.optimal_value)
        self.due = next(self._ahead, self._never)

    def record_hits(self, before: int, values: Floats) -> None:
        """Note the evaluations that reach a new level, in a batch that began after `before` evaluations."""
        for row in (values - self.optimal_value <= self.level).nonzero()[0].tolist():
            self.record_hit(before + row + 1, values.item(row))

    def record_hit(self, evaluation: int, value: float) -> None:
        """Note an evaluation if it reaches a new level."""
        error = value - self.optimal_value
        if error <= self.level:
            self.hit_evaluations.append(evaluation)
            self.hit_best.append(error)
            self.level = LEVELS[bisect.bisect_left(LEVELS, error) - 1] if error > 0 else -math.inf

    def end_with(self, value: float) -> None:
        """Make `value` the last entry of a closed trace. Under noise it is an estimate, above the luckiest value."""
        self.best[-1] = value - self.optimal_value

    def close(self, evaluations: int, best: float) -> None:
        """End the trace where the search ended, should that be short of the budget."""
        if self.evaluations and self.evaluations[-1] < evaluations:
            self.evaluations.append(evaluations)
            self.best.append(best - self.optimal_value)
