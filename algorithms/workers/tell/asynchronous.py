"""The source of an asynchronous search whose values are told."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Floats
from algorithms.workers.queue import OVERDUE, PointQueue
from algorithms.workers.source import QueueArrivals
from algorithms.workers.tell.nearness import tolerance
from algorithms.workers.tell.source import ToldSource

_PATIENCE_PER_WORKER = 10
"""A point is overdue once it has been overtaken by this many points for each worker that the caller seems to have."""
_PATIENCE_PER_LATENESS = 2
"""It must also have been overtaken this many times as far as any point that was told."""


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
        """The highest number that has been told, plus 1."""
        self._most_overtaken = 0
        self._workers = 0
        """The number of points that were out at the first `tell`, or the most that were asked for at once."""
        self._was_refused = True
        """Whether the caller's last call was an `ask` that got nothing. It may have been, in an earlier process."""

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
        is_refused = self.demand > 0 and not self.offered
        if is_refused and self._was_refused and not self.insists:
            self.insists = True  # Whoever asks again with nothing to tell may have lost the points that are out.
            return
        if self.demand:
            self._was_refused = is_refused
        self.insists, self.demand = False, 0
        delivery = self._next_delivery()
        if not delivery:
            yield from self._give_up_on_the_overdue()
        for position, (number, outcome) in enumerate(delivery.items(), 1):
            self.has_outcomes_ready = position < len(delivery)
            self._was_refused = False
            self._note_the_order(number, queue)
            self._remember(self._take_back(number)[None], [outcome])
            yield number, outcome

    def see_replayed(self, number: int, queue: PointQueue) -> None:
        self._note_the_order(number, queue)

    def candidates_for(self, x: Floats) -> tuple[Sequence[int], Floats]:
        """Points that come back exactly need no search among all that are out."""
        numbers = [each[0] for point in x if (each := self._numbers.get(point.tobytes()))]
        if len(set(numbers)) == len(x):
            return numbers, x
        out = self._awaited | self._overdue
        for numbers in self._numbers.values() if len(x) > 1 else ():
            for number in numbers[self._new_rows_at(out[numbers[0]], x) :]:
                del out[number]
        return list(out), np.array(list(out.values())).reshape(-1, x.shape[1])

    def _new_rows_at(self, point: Floats, x: Floats) -> int:
        """Return how many rows of `x` may be about a point that is out.

        The search may have asked for a point again. If `x` is a table that is told whole, its old rows are no answer.
        """
        told = self.told.index()
        if not (times_told := len(told.at(point))):
            return len(x)
        is_this_point = (np.abs(x - point) <= tolerance(point)).all(axis=1)
        is_told_again = any(told.near(other) for other in x[~is_this_point])
        return max(int(is_this_point.sum()) - times_told, 0) if is_told_again else len(x)

    def _note_the_order(self, number: int, queue: PointQueue) -> None:
        if not self._latest_told:
            self._workers = max(self._workers, len(queue.points))
        self._latest_told = max(self._latest_told, number + 1)
        self._most_overtaken = max(self._most_overtaken, self._overtaken(number))

    def _take_back(self, number: int) -> Floats:
        x = (self._overdue if number in self._overdue else self._awaited).pop(number)
        key = x.tobytes()
        self._numbers[key].remove(number)
        if not self._numbers[key]:
            del self._numbers[key]
        return x

    def _give_up_on_the_overdue(self) -> QueueArrivals:
        self._workers = max(self._workers, self.demand)
        patience = max(_PATIENCE_PER_WORKER * self._workers, _PATIENCE_PER_LATENESS * self._most_overtaken)
        while self._awaited and self._overtaken(oldest := next(iter(self._awaited))) > patience:
            self._overdue[oldest] = self._awaited.pop(oldest)
            yield oldest, OVERDUE

    def _overtaken(self, number: int) -> int:
        """Return how many points were handed out after this one, up to the latest that has been told."""
        return self._latest_told - (number + 1)
