"""Answering a method's requests from a log, and adding its new evaluations."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace

from algorithms.arrays import Floats, digest_of
from algorithms.checkpoints import records
from algorithms.checkpoints.log import GIVEN_UP, OUTAGE, Event, Log
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.workers.queue import OVERDUE, PointQueue
from algorithms.workers.source import Arrivals, DivergedError, QueueArrivals, Source


class Journal:
    """Recalls the outcomes that `log` has since its latest restart, and makes the records of new ones.

    Args:
        append: is given each new record.
        flush: is called after a record that should be stored at once.
        caught_up: is called when the last logged evaluation has been handed out.
    """

    def __init__(
        self,
        log: Log,
        append: Callable[[bytes], None],
        flush: Callable[[], None] = lambda: None,
        caught_up: Callable[[], None] = lambda: None,
    ) -> None:
        self._log = log
        self._append = append
        self._flush = flush
        self._caught_up = caught_up
        self._end = max([-1, *log.outcomes, *log.handed_out]) + 1
        self.writer = records.EntryWriter()
        self.is_replaying = self._end > 0
        """Whether the log has evaluations that have not been asked for yet."""
        self.is_kept = True
        """Whether new outcomes are still logged. Its owner may give up on a search that is as quick as its replay."""
        self.logged = len(log)
        """How many evaluations it holds, old and new."""
        self._handed_out = set(log.handed_out)

    def around(self, source: Source) -> Source:
        """Return the source that answers from this journal where it can, and otherwise from `source`."""
        return _LoggedSource(source, self)

    def around_a_queue(self, source: Source) -> Source:
        """Return the same for an asynchronous search."""
        return _LoggedQueueSource(source, self)

    def recall(self, first_number: int, x: Floats) -> dict[int, Outcome]:
        """Return the logged outcomes of a batch by their row. Raise a DivergedError if the log has other points."""
        log = self._log
        found: dict[int, Outcome] = {}
        for number, point in enumerate(x, first_number):
            start = log.outcomes.get(number, log.handed_out.get(number))
            if start is None:
                continue
            if records.read_head(log.content, start)[1] != digest_of(point):
                raise DivergedError(f"evaluation {number + 1:,} is of another point than was logged")
            if (outcome := records.read_outcome(log.content, start)) is not None:
                found[number - first_number] = outcome
        if first_number + len(x) >= self._end:
            self.end_replay()
        return found

    def events(self) -> Iterator[Event]:
        """Yield the steps of the asynchronous search that is to be replayed."""
        return self._log.events()

    def end_replay(self) -> None:
        """Take note that the log has nothing more to give."""
        self.is_replaying = False
        self._log = Log()  # A long search need not hold its past in memory.
        self._caught_up()

    def note(self, number: int, x: Floats, outcome: Outcome) -> None:
        """Log an evaluation. They may come in any order."""
        self.logged += 1
        self._append(self.writer.record(number, x, outcome))

    def note_handed_out(self, numbers: Iterable[int], x: Floats) -> None:
        """Log points whose outcomes may be told to a later process."""
        for number, point in zip(numbers, x, strict=True):
            if number not in self._handed_out:
                self._append(self.writer.record(number, point, None))

    def note_overdue(self, number: int) -> None:
        """Log that the method goes on without this point's outcome."""
        self._append(records.note_record(GIVEN_UP, number=number))

    def withdraw(self, numbers: list[int]) -> None:
        """Take these evaluations out of the log, so that a resumed search repeats them."""
        self.logged -= len(numbers)
        self._append(records.note_record(OUTAGE, numbers=numbers))
        self._flush()


class _LoggedSource(Source):
    """Gives the logged outcomes of a batch first. The others come from `source`, and are logged as they arrive."""

    def __init__(self, source: Source, journal: Journal) -> None:
        self.has_function = source.has_function
        self.is_replaying = journal.is_replaying
        self._source = source
        self._journal = journal
        self._points_asked = 0
        self._number_of_first_failure = math.inf

    def evaluate(self, x: Floats) -> Arrivals:
        journal, source = self._journal, self._source
        if not journal.is_kept:
            self.is_direct = source.is_direct
            yield from source.evaluate(x)
            return
        first_number = self._points_asked
        self._points_asked += len(x)
        logged = journal.recall(first_number, x) if journal.is_replaying else {}
        for row, outcome in logged.items():
            source.see_logged(x[row], outcome)
            if isinstance(outcome, FailedEvaluation):
                self._number_of_first_failure = min(self._number_of_first_failure, first_number + row)
        missing = [row for row in range(len(x)) if row not in logged]
        if not missing:
            yield from self._replayed(logged)
            return
        if not source.has_function:
            journal.note_handed_out((first_number + row for row in missing), x[missing])
        with closing(source.evaluate_rest(x, missing) if logged else source.evaluate(x)) as arrivals:
            yield from self._replayed(logged)
            for row, new in arrivals:
                if not isinstance(new, BaseException):
                    self._note(first_number + row, x[row], new)
                yield row, new

    def outcome_at(self, x: Floats) -> Outcome:
        return self._source.outcome_at(x)

    def withdraw(self, numbers: list[int]) -> bool:
        if self._journal.is_kept:
            self._journal.withdraw(numbers)
        return self._journal.is_kept

    def _replayed(self, logged: dict[int, Outcome]) -> Arrivals:
        """The replay counts as ended just before the log's last outcome is given."""
        arrivals = list(logged.items())
        yield from arrivals[:-1]
        self.is_replaying = self._journal.is_replaying
        yield from arrivals[-1:]

    def _note(self, number: int, x: Floats, outcome: Outcome) -> None:
        """Only the first failure's traceback is reported, so later ones are not logged."""
        if isinstance(outcome, FailedEvaluation):
            if number > self._number_of_first_failure:
                outcome = replace(outcome, traceback="")
            self._number_of_first_failure = min(self._number_of_first_failure, number)
        self._journal.note(number, x, outcome)


class _LoggedQueueSource(_LoggedSource):
    """Logs when each point goes out and when it comes back. A replay takes these steps in the same order."""

    def __init__(self, source: Source, journal: Journal) -> None:
        super().__init__(source, journal)
        self._events = journal.events()
        self._next_event = next(self._events, None)
        self.is_replaying = self._next_event is not None

    @property
    def insists(self) -> bool:  # type: ignore[override]
        return self.is_replaying or self._source.insists

    @property
    def has_outcomes_ready(self) -> bool:  # type: ignore[override]
        event = self._next_event
        return self._source.has_outcomes_ready if event is None else event.outcome is not None

    def wants_another(self, queue: PointQueue) -> bool:
        self._see_new_points(queue)
        event = self._next_event
        return self._source.wants_another(queue) if event is None else event.outcome is None

    def evaluate_queue(self, queue: PointQueue) -> QueueArrivals:
        was_replaying = self.is_replaying
        self._see_new_points(queue)
        if (event := self._next_event) is not None:
            if event.outcome is None or event.number not in queue.points:
                raise DivergedError(f"evaluation {event.number + 1:,} comes at another moment than was logged")
            if event.outcome is not OVERDUE:
                self._source.see_logged(queue.points[event.number], event.outcome)
                self._source.see_replayed(event.number, queue)
            self._pass_event(queue)
            yield event.number, event.outcome
        if was_replaying:
            return
        with closing(self._source.evaluate_queue(queue)) as arrivals:
            for number, outcome in arrivals:
                if outcome is OVERDUE:
                    self._journal.note_overdue(number)
                elif not isinstance(outcome, BaseException):
                    self._note(number, queue.points[number], outcome)
                yield number, outcome
                self._see_new_points(queue)

    def _see_new_points(self, queue: PointQueue) -> None:
        """Log the points that have entered the queue, or in a replay check that they are the logged ones."""
        for number in [number for number in queue.waiting if number >= self._points_asked]:
            self._points_asked, x = number + 1, queue.points[number]
            if self._next_event is None:
                self._journal.note_handed_out([number], x[None])
            elif self._next_event == Event(number, digest_of(x), None):
                self._pass_event(queue)
            else:
                raise DivergedError(f"evaluation {number + 1:,} is of another point than was logged")

    def _pass_event(self, queue: PointQueue) -> None:
        self._next_event = next(self._events, None)
        if self._next_event is None:
            self.is_replaying = False
            self._journal.end_replay()
            queue.of_an_earlier_process |= queue.waiting.keys()
