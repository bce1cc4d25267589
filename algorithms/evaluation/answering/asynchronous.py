"""The dispatcher of an asynchronous search: single points go out, and each outcome counts as it arrives."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from algorithms.arrays import Floats
from algorithms.evaluation.answering.dispatcher import Dispatcher
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.ending.budget import Budget
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.outputs import Outcome, PointOutputs
from algorithms.workers.queue import OVERDUE, Overdue, PointQueue
from algorithms.workers.source import QueueArrivals, Source

_NO_OUTPUTS = PointOutputs.of_plain_value(math.nan)


class Arrival(NamedTuple):
    """What has become of a point."""

    number: int
    point: Floats
    outputs: PointOutputs
    is_overdue: bool = False
    """If so, the outputs are those of a failure. The true ones may follow under the same number."""


class AsynchronousDispatcher(Dispatcher):
    """A method calls `begin` for as long as it `wants_a_point`, and otherwise `next_arrival`.

    What the method does may depend on the order of those calls, but not on the time. A checkpoint can then replay it.
    """

    def __init__(self, source: Source, ledger: Ledger, budget: Budget, known: Known | None = None) -> None:
        super().__init__(source, ledger, budget, None, known)
        self.after_arrival: Callable[[], None] | None = None
        self._queue = PointQueue()
        self._arrivals: QueueArrivals | None = None
        self._in_box: dict[int, Floats] = {}
        """The points of the queue, as the method gave them."""
        self._overdue: set[int] = set()
        self._spare: set[int] = set()
        self._looked_up: deque[tuple[int, Outcome]] = deque()

    @property
    def out(self) -> int:
        """How many points are awaited. Each has a place in the budget."""
        return len(self._in_box) - len(self._overdue)

    @property
    def awaited_points(self) -> dict[int, Floats]:
        """All points that may still arrive, by their number."""
        return dict(self._in_box)

    @property
    def is_pressed(self) -> bool:
        """Whether a point is wanted even if the method has no use for one."""
        return self._source.insists

    @property
    def wants_a_point(self) -> bool:
        """Whether a worker is free, and the budget has room for its evaluation."""
        if self._looked_up or self._suspects_an_outage or not self._budget.remaining:
            return False
        if not self._source.wants_another(self._queue):
            return False
        may_replace = self._source.is_replaying or len(self._queue.waiting) < self._budget.remaining
        return self.out < self._budget.remaining or (self.is_pressed and may_replace)

    def begin(self, point: Floats, *, is_spare: bool = False) -> int:
        """Send out a point of the box, and return its number. A spare one only keeps a worker from waiting."""
        number, x = self._points_sent, self._decode(point[None].copy())
        self._points_sent += 1
        self._in_box[number] = point
        if self._known is not None and self._known.is_free and (found := self._known.look_up(x)):
            self._looked_up.append((number, found[0]))
        else:
            self._queue.put(number, x[0])
            self._spare |= {number} if is_spare else set()
        return number

    def take_over(self, points: Floats) -> None:
        """Await the points that were out when an earlier process ended."""
        for point in points[: self._budget.remaining]:
            self._queue.of_an_earlier_process.add(self.begin(point))

    def next_arrival(self) -> Arrival | None:
        """Wait for an outcome, and enter it in the ledger. Return None if the source may want points instead."""
        self._budget.grant(1)
        if self._looked_up:
            number, outcome = self._looked_up.popleft()
            point = self._in_box.pop(number)
            return Arrival(number, point, self._ledger.reader.read(self._decode(point[None])[0], outcome))
        try:
            if self._suspects_an_outage and not self.out:
                self.close()
                self._check_for_an_outage()
                return None
            arrival = self._from_the_queue()
        except BaseException as error:
            self._break_off(error)
            raise
        if arrival is not None and not arrival.is_overdue and self.after_arrival is not None:
            self.after_arrival()
        return arrival

    def check_the_end(self) -> None:
        while self._source.has_outcomes_ready and self._ledger.evaluations < self._ledger.budget:
            self._from_the_queue()  # They were told together with the one that ended the search.
        self.close()
        super().check_the_end()

    def close(self) -> None:
        """End the evaluations that are under way."""
        if self._arrivals is not None:
            self._arrivals.close()
            self._arrivals = None

    def _evaluate(self, points: Floats, whole_outputs: list[PointOutputs] | None = None) -> list[float]:
        """Serve a whole batch, such as the only point that the bounds allow."""
        numbers: list[int] = []
        arrived: dict[int, PointOutputs] = {}
        while len(numbers) < len(points) or not arrived.keys() >= set(numbers):
            if len(numbers) < len(points) and self.wants_a_point:
                numbers.append(self.begin(points[len(numbers)]))
            elif arrival := self.next_arrival():
                arrived[arrival.number] = arrival.outputs
        if whole_outputs is not None:
            whole_outputs += map(arrived.__getitem__, numbers)
        return [self._ledger.value_of(arrived[number]) for number in numbers]

    @property
    def _suspects_an_outage(self) -> bool:
        """No point is begun then, since the check needs the workers to be idle."""
        source, failures = self._source, self._failures
        return bool(failures.streak) and source.has_function and failures.is_suspicious(has_ended=False)

    def _from_the_queue(self) -> Arrival | None:
        is_replayed = self._source.is_replaying
        self._arrivals = self._arrivals or self._source.evaluate_queue(self._queue)
        try:
            number, outcome = next(self._arrivals)
        except StopIteration:
            self._arrivals = None
            return None
        return self._enter(number, outcome, is_replayed)

    def _enter(self, number: int, outcome: Outcome | BaseException | Overdue, is_replayed: bool) -> Arrival:
        if isinstance(outcome, BaseException):
            raise outcome
        if outcome is OVERDUE:
            self._overdue.add(number)
            return Arrival(number, self._in_box[number], _NO_OUTPUTS, is_overdue=True)
        self._overdue.discard(number)
        self._ledger.spare_evaluations += number in self._spare
        self._spare.discard(number)
        point, x = self._in_box.pop(number), self._queue.remove(number)
        self._failures.note(number, x[None], 0, outcome, is_replayed)
        outputs = self._ledger.add(point, x, outcome)
        if self._failures.streak and self._failures.fails_everywhere:
            self._failures.give_up_at_the_start()
        return Arrival(number, point, outputs)
