"""Sharing several workers among the pieces of work that are under way.

One piece leads. A slot goes to the first of these that has a point to give:

1. the leader's proposal,
2. the points that the leader is likely to propose next,
3. the other pieces, in the order in which they are offered.

`BatchSlots` fills a batch so, and waits for all of it. `AsynchronousSlots` gives each free worker a point so.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator as RandomGenerator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.asynchronous import AsynchronousDispatcher
from algorithms.parts.proposals import Ahead, Proposal, Proposing, relayed
from algorithms.portfolio.function.answers import Function, Request
from algorithms.portfolio.opening import spare_points
from algorithms.portfolio.turn import Turn
from algorithms.portfolio.usage import SPARE, UsageReport


class Running:
    """Work that is under way, and waits for the outcomes of its latest request. `name` is charged for its points."""

    def __init__(self, name: str, requests: Generator[Request, Floats, Any]) -> None:
        self.name = name
        self.request: Request | None = None
        """None once the work has ended."""
        self.result: Any = None
        self.unsent: deque[int] = deque()
        """The rows of the request that have neither an outcome nor a slot."""
        self.keys: list[bytes] = []
        self.expected: Iterator[tuple[bytes, Floats]] | None = None
        """What is left of the points that are likely to follow the request."""
        self._requests = requests
        self._rows: dict[int, Floats] = {}
        self._resume(None)

    def give(self, row: int, outcomes: Floats) -> None:
        """Hand over the outcomes of a row. If it was the last, run the work until it makes another request."""
        if self.request is not None:
            self._rows[row] = outcomes
            if len(self._rows) == len(self.request.in_box):
                self._resume(np.array([self._rows[row] for row in range(len(self._rows))]))

    def close(self) -> None:
        """End the work. The outcomes of its points that are out will only be remembered."""
        self._requests.close()
        self.request, self.unsent = None, deque()

    def _resume(self, table: Any) -> None:
        self._rows, self.keys, self.expected = {}, [], None
        try:
            self.request = self._requests.send(table)
            self.unsent = deque(range(len(self.request.in_box)))
        except StopIteration as end:
            self.request, self.result = None, end.value


Others: TypeAlias = Callable[[], Iterator[Running]]
"""Yields the work that may have the slots which the leader leaves, and starts it as it is needed."""


def no_others() -> Iterator[Running]:
    """Yield nothing. With this as its `Others`, a leader has the only work that goes on."""
    yield from ()


class _Out(NamedTuple):
    """A point that has a slot."""

    key: bytes
    point: Floats
    name: str
    waiting: list[tuple[Running, int]]
    """The work that waits for it, each with its row."""


class Slots(ABC):
    """Carries out work on `size` workers. It lasts for a whole run, since points may be out when a stage ends."""

    def __init__(self, function: Function, usage: UsageReport, size: int) -> None:
        self.size = size
        self._function = function
        self._usage = usage
        self._rows_at_once = size * math.ceil(function.rows_at_once / size)
        self._out: dict[bytes, _Out] = {}
        self._only: Running | None = None
        """The leader, if no other work may go on meanwhile."""
        self._held_back: list[tuple[Running, int, Floats]] = []
        """The outcomes that have arrived for other work in that time."""

    def start(self, name: str, work: Proposing[Any], turn: Turn | None = None) -> Running:
        """Run `work` up to its first proposal. Its points are counted in `turn`."""
        return Running(name, self._requests(work, turn))

    def lead(self, leader: Running, others: Others | None = None, size: Callable[[], int] | None = None) -> Any:
        """Evaluate until the leader's work ends, and return its result.

        Args:
            others: `no_others` if the leader changes what other work reads, and None if it also needs all the budget.
            size: gives the number to whose multiples batches are filled. By default that is the number of workers.
        """
        self._only = leader if others in (None, no_others) else None
        while self._held_back and self._only is None:
            running, row, outcomes = self._held_back.pop(0)
            running.give(row, outcomes)
        with self._usage.charged_to(leader.name), closing(leader):
            while leader.request is not None:
                self._step(leader, others, self.size if size is None else size())
        return leader.result

    @abstractmethod
    def _step(self, leader: Running, others: Others | None, size: int) -> None:
        """Give out slots, or wait for outcomes, or both."""

    def _requests(self, work: Proposing[Any], turn: Turn | None) -> Generator[Request, Floats, Any]:
        function = self._function

        def answer(proposal: Proposal) -> Generator[Request, Floats, Any]:
            were_violated = function.penalty.were_violated
            outcomes = yield from function.requests(proposal, self._rows_at_once)
            if turn is not None:
                turn.spent += 0 if proposal.only_if_known and function.is_repeatable else len(proposal)
                turn.is_cut_short |= function.penalty.were_violated != were_violated
            return outcomes

        return relayed(work, answer)

    def _next_of(self, running: Running, *, leads: bool = False) -> _Out | None:
        """Give a slot to the work's next point that is neither known nor out, and return it if there is one."""
        function = self._function
        while running.unsent and (request := running.request) is not None:
            running.keys = running.keys or function.memory.keys(request.in_box)
            if leads:
                function.keep_reserve(len(running.unsent))
            row = running.unsent.popleft()
            key, may_be_known = running.keys[row], function.is_repeatable and not request.are_repeats
            if may_be_known and key in function.memory:
                running.give(row, function.memory.look_up(key))
            elif may_be_known and key in self._out:
                self._out[key].waiting.append((running, row))
            else:
                return self._occupy(_Out(key, request.in_box[row], running.name, [(running, row)]))
        return None

    def _next_expected(self, leader: Running) -> _Out | None:
        if leader.request is None or leader.request.ahead is None or not self._function.is_repeatable:
            return None
        leader.expected = leader.expected or self._points_ahead(leader.request.ahead)
        return self._first_new(leader.expected, leader.name)

    def _points_ahead(self, ahead: Ahead) -> Iterator[tuple[bytes, Floats]]:
        for proposal in ahead():
            for first in range(0, len(proposal), self.size):
                points = self._function.in_box(proposal, slice(first, first + self.size))
                yield from zip(self._function.memory.keys(points), points, strict=True)

    def _first_new(self, points: Iterator[tuple[bytes, Floats]], name: str) -> _Out | None:
        for key, point in points:
            if key not in self._out and key not in self._function.memory:
                return self._occupy(_Out(key, point, name, []))
        return None

    def _occupy(self, out: _Out) -> _Out:
        self._out.setdefault(out.key, out)
        return out

    def _deliver(self, out: _Out, row: Floats, *, is_true: bool = True) -> None:
        """Hand a point's outcomes to all who wait for them, and remember them if they are true."""
        if self._out.get(out.key) is out:
            del self._out[out.key]
        if is_true and self._function.is_repeatable:
            self._function.memory.keep(out.key, row)
        while out.waiting:
            running, its_row = out.waiting.pop(0)
            if self._only in (None, running):
                running.give(its_row, row)
            else:
                self._held_back.append((running, its_row, row))


class BatchSlots(Slots):
    """Evaluates in batches, so that the search does not depend on timing."""

    def _step(self, leader: Running, others: Others | None, size: int) -> None:
        batch: list[_Out] = []
        try:
            self._fill(batch, leader, others, size)
            if batch:
                self._evaluate(batch, leader)
        finally:
            self._out.clear()

    def _fill(self, batch: list[_Out], leader: Running, others: Others | None, size: int) -> None:
        batch += iter(lambda: self._next_of(leader, leads=True), None)
        full = min(size * math.ceil(len(batch) / size), self._function.remaining)
        while len(batch) < full and (out := self._next_expected(leader)):
            batch.append(out)
        candidates = iter(()) if others is None else others()
        while len(batch) < full and (running := next(candidates, None)):
            while len(batch) < full and (out := self._next_of(running)):
                batch.append(out)

    def _evaluate(self, batch: list[_Out], leader: Running) -> None:
        search = self._function.search
        evaluations_before = search.evaluations
        table = self._function.evaluate(np.array([out.point for out in batch]))
        evaluations_per_point = (search.evaluations - evaluations_before) / len(batch)
        for out, row in zip(batch, table, strict=True):
            self._usage.transfer(evaluations_per_point, leader.name, out.name)
            self._deliver(out, row.copy())


class AsynchronousSlots(Slots):
    """Gives a point to each worker as it becomes free. If no work has one, that is a random point."""

    def __init__(
        self,
        function: Function,
        usage: UsageReport,
        size: int,
        dispatcher: AsynchronousDispatcher,
        rng: RandomGenerator,
    ) -> None:
        super().__init__(function, usage, size)
        self._dispatcher = dispatcher
        self._rng = rng
        self._numbered: dict[int, _Out] = {}
        for number, point in dispatcher.awaited_points.items():
            self._numbered[number] = self._occupy(_Out(function.memory.keys(point[None])[0], point, SPARE, []))

    def _step(self, leader: Running, others: Others | None, size: int) -> None:
        if self._dispatcher.wants_a_point and (out := self._next(leader, others)):
            self._numbered[self._dispatcher.begin(out.point, is_spare=out.name == SPARE)] = out
        elif leader.request is not None:
            self._receive(leader)

    def _next(self, leader: Running, others: Others | None) -> _Out | None:
        out = self._next_of(leader, leads=True)
        if out is not None or leader.request is None:
            return out
        function, is_pressed = self._function, self._dispatcher.is_pressed
        if others is not None and function.remaining:
            out = self._next_expected(leader) or next(filter(None, map(self._next_of, others())), None)
        if out is None and (is_pressed or (others is not None and function.remaining)):
            spare = ((function.memory.keys(x[None])[0], x) for x in spare_points(function.search, self._rng))
            out = self._first_new(spare, SPARE)
        if out is None and is_pressed and self._out:  # All points that there are may be known or out.
            key, point, name, _ = next(iter(self._out.values()))
            out = _Out(key, point, name, self._out[key].waiting)
        return out

    def _receive(self, leader: Running) -> None:
        search = self._function.search
        evaluations_before = search.evaluations
        if (arrival := self._dispatcher.next_arrival()) is None:
            return
        out = self._numbered[arrival.number] if arrival.is_overdue else self._numbered.pop(arrival.number)
        self._usage.transfer(search.evaluations - evaluations_before, leader.name, out.name)
        self._deliver(out, self._function.row_of(arrival.point, arrival.outputs), is_true=not arrival.is_overdue)
