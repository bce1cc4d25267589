"""Answering a method's requests from a log, and adding its new evaluations."""

from collections.abc import Callable, Iterable

from algorithms.arrays import Floats, digest_of
from algorithms.checkpoints import records
from algorithms.checkpoints.log import OUTAGE, Log
from algorithms.evaluation.journal import DivergedError, Journal
from algorithms.problem.outputs import Outcome


class Replay(Journal):
    """Hands out the outcomes that `log` has since its latest restart.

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
        self.logged = len(log)
        """How many evaluations it holds, old and new."""
        self._handed_out = set(log.handed_out)

    def recall(self, first_number: int, x: Floats) -> dict[int, Outcome]:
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
            self.is_replaying = False
            self._log = Log()  # A long search need not hold its past in memory.
            self._caught_up()
        return found

    def note(self, number: int, x: Floats, outcome: Outcome) -> None:
        self.logged += 1
        self._append(self.writer.record(number, x, outcome))

    def note_handed_out(self, numbers: Iterable[int], x: Floats) -> None:
        for number, point in zip(numbers, x, strict=True):
            if number not in self._handed_out:
                self._append(self.writer.record(number, point, None))

    def withdraw(self, numbers: list[int]) -> None:
        self.logged -= len(numbers)
        self._append(records.note_record(OUTAGE, numbers=numbers))
        self._flush()
