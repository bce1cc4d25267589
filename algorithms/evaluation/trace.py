"""The best value so far, recorded at fixed evaluation counts."""

from functools import lru_cache

from algorithms.arrays import Floats

_PERCENTAGES = (1, *range(2, 101, 2), *range(5, 100, 10))
_TENTHS_PER_DECADE = (10, 15, 20, 30, 40, 50, 70)
_CEC_2013 = (120_000, 600_000, 3_000_000)


@lru_cache(maxsize=64)
def checkpoints(budget: int) -> tuple[int, ...]:
    """About 100 evaluation counts from 1 to the budget that serve both linear and log axes."""
    linear = (budget * percentage // 100 for percentage in _PERCENTAGES)
    logarithmic = (tenths * 10**decade // 10 for decade in range(len(str(budget))) for tenths in _TENTHS_PER_DECADE)
    return tuple(sorted({count for count in (*linear, *logarithmic, *_CEC_2013) if 1 <= count <= budget}))


class Trace:
    """Exact at each checkpoint, also when that falls inside a batch."""

    def __init__(self, budget: int) -> None:
        self.evaluations: list[int] = []
        self.best: list[float] = []
        self._ahead = iter(checkpoints(budget))
        self._never = budget + 1
        self.due = next(self._ahead)

    def record(self, before: int, best_before: float, values: Floats) -> None:
        """Note the checkpoints inside a batch that began after `before` evaluations."""
        while self.due <= before + len(values):
            self.evaluations.append(self.due)
            self.best.append(min(best_before, float(values[: self.due - before].min())))
            self.due = next(self._ahead, self._never)

    def close(self, evaluations: int, best: float) -> None:
        """End the trace where the search ended, should that be short of the budget."""
        if self.evaluations and self.evaluations[-1] < evaluations:
            self.evaluations.append(evaluations)
            self.best.append(best)
