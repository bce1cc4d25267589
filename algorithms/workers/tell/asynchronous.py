"""The source of an asynchronous search whose values are told."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Floats
from algorithms.workers.queue import OVERDUE, PointQueue
from algorithms.workers.source import QueueArrivals
from algorithms.workers.tell.source import ToldSource

_FIRST_PATIENCE = 10.0
"""A point is overdue once it has been overtaken by this many times the most points that were ever out at once."""
_PATIENCE_PER_LATENESS = 2.0
"""If an overdue point is told after all, later ones may be this many times as late as it was."""


class AsynchronousToldSource(ToldSource):
    """Hands out as many points as the caller asks for. The keys of a `delivery` are the points' numbers.

    An `ask` sets `demand` and makes an empty delivery. It then finds its points in `offered`.
    """

    def __init__(self, dimension: int) -> None:
        super().__init__(dimension)
        self.demand = 0
        self.offered: list[Floats] = []
        self._awaited: dict[int, Floats] = {}
        self._overdue: dict[int, Floats] = {}
        self._numbers: defaultdict[bytes, list[int]] = defaultdict(list)
        """Those of the awaited and the overdue points, by their bytes."""
        self._latest_told = 0
        self._most_out = 1
        self._patience = _FIRST_PATIENCE

    def wants_another(self, queue: PointQueue) -> bool:
        new = len(queue.waiting.keys() - queue.of_an_earlier_process)
        return len(self.offered) + new < self.demand

    def evaluate_queue(self, queue: PointQueue) -> QueueArrivals:
        """Put out the waiting points, and serve one `ask` or `tell`."""
        for number, x in queue.take():
            self._awaited[number] = x
            self._numbers[x.tobytes()].append(number)
            if number not in queue.of_an_earlier_process:
                self.offered.append(x)
        # Whoever was given nothing, and asks again with nothing to tell, may have lost the points that are out.
        self.insists, self.demand = self.demand > 0 and not self.offered, 0
        delivery = self._next_delivery()
        if not delivery:
            yield from self._give_up_on_the_overdue()
        for position, (number, outcome) in enumerate(delivery.items(), 1):
            self.insists, self.has_outcomes_ready = False, position < len(delivery)
            self._remember(self._take_back(number)[None], [outcome])
            yield number, outcome

    def candidates_for(self, x: Floats) -> tuple[Sequence[int], Floats]:
        """Points that come back exactly need no search among all that are out."""
        numbers = [each[0] for point in x if (each := self._numbers.get(point.tobytes()))]
        if len(set(numbers)) == len(x):
            return numbers, x
        out = self._awaited | self._overdue
        return list(out), np.array(list(out.values())).reshape(-1, x.shape[1])

    def _take_back(self, number: int) -> Floats:
        self._latest_told = max(self._latest_told, number)
        if number in self._overdue:
            self._patience = max(self._patience, _PATIENCE_PER_LATENESS * self._lateness(number))
        x = (self._overdue if number in self._overdue else self._awaited).pop(number)
        key = x.tobytes()
        self._numbers[key].remove(number)
        if not self._numbers[key]:
            del self._numbers[key]
        return x

    def _give_up_on_the_overdue(self) -> QueueArrivals:
        self._most_out = max(self._most_out, len(self._awaited) + self.demand)
        while self._awaited and self._lateness(oldest := next(iter(self._awaited))) > self._patience:
            self._overdue[oldest] = self._awaited.pop(oldest)
            yield oldest, OVERDUE

    def _lateness(self, number: int) -> float:
        return (self._latest_told - number) / self._most_out
