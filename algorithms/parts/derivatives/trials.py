"""How a descent uses several workers: it tries several steps at once, and takes differences at the likeliest ones.

If the step that it then chooses is one of those, its next iteration has its derivatives at once, or a part of them.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.proposals import Proposal, Proposing, first_proposal, looking_ahead, so_far

FEWEST_WORKERS = 3
"""With fewer, a descent does better to try one step after another."""
_SHARE_IF_DIFFERENCED, _SHARE_IF_BEGUN = 0.6, 0.9
"""A trial whose differences are known, or only begun, is preferred if it has this fraction of the best one's gain."""

_Trial = TypeVar("_Trial")


def one_worker() -> int:
    """Return the batch size of a descent that has no spare workers."""
    return 1


class Trials:
    """Divides `batch_size` slots between trials and their differences, of which each set takes `cost`."""

    def __init__(self, batch_size: int, cost: float, differences_at: Callable[[Floats], Iterable[Proposal]]) -> None:
        differenced = int((batch_size - 1) // (cost + 1))
        self.most = int(batch_size - differenced * cost)
        """How many trials there is room for."""
        self.has_whole_differences = differenced > 0
        self.good_share = _SHARE_IF_DIFFERENCED if differenced else _SHARE_IF_BEGUN
        self._preferred = max(differenced, 1)
        self._differences_at = differences_at

    def evaluated(
        self,
        points: Floats,
        evaluate: Callable[[Floats], Proposing[_Trial]],
        is_enough: Callable[[_Trial], bool],
        second_choice: Callable[[_Trial], int] = lambda first: 0,
    ) -> Proposing[_Trial]:
        """Return what `evaluate` gives for the points, the likeliest first.

        In a batch, all outcomes come together. Otherwise it waits only for the first point and for the row that
        `second_choice` then names, if what is known by then `is_enough`. The other points count as failed.
        """

        def of_all() -> Proposing[_Trial]:
            return looking_ahead(evaluate(points), lambda: self._differences(points[: self._preferred]))

        first = yield from looking_ahead(evaluate(points[:1]), lambda: first_proposal(of_all()))
        if row := second_choice(first):
            yield from looking_ahead(evaluate(points[row, None]), lambda: self._differences(points[row, None]))
        known = yield from so_far(evaluate(points))
        return known if is_enough(known) else (yield from of_all())

    def choose(self, gains: Floats) -> int:
        """Return the row of the trial to go on from."""
        preferred = gains[: self._preferred]
        return int(np.argmax(preferred if preferred.max() >= self.good_share * gains.max() > 0 else gains))

    def _differences(self, points: Floats) -> Iterator[Proposal]:
        for x in points:
            yield from self._differences_at(x)
