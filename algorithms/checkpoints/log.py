"""What the records of a log say. Reading them needs neither the method nor the function, and runs no code."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from algorithms.arrays import Floats
from algorithms.checkpoints import records
from algorithms.checkpoints.records import Entry
from algorithms.problem.outputs import Outcome
from algorithms.workers.queue import OVERDUE, Overdue

RESTART = "restart"
"""The note after which a method began anew. The evaluations before it were known to it, and numbers start at 0."""
OUTAGE = "outage"
"""The note that withdraws the evaluations in its "numbers". They failed because the function was out of order."""
GIVEN_UP = "overdue"
"""The note that an asynchronous method went on without the outcome of the point with its "number"."""


class Event(NamedTuple):
    """A step of an asynchronous search: a point was handed out, if there is no `outcome`, or came back."""

    number: int
    digest: bytes
    outcome: Outcome | Overdue | None


class Log:
    """An index of the sound records in `content`, from the byte `start` on.

    Attributes:
        outcomes: where the record of each evaluation since the latest restart begins, by the evaluation's number.
        handed_out: the same for the points that were handed out since then, and have no outcome.
        notes: all notes that were not acted on here, in their order.
        restarts: the notes of the restarts.
        sound_end: where the last sound record ends.
        damaged: the ranges of bytes that belong to no sound record. A last record that was cut short is not one.
    """

    def __init__(self, content: bytes = b"", start: int = 0) -> None:
        self.content = content
        self.outcomes: dict[int, int] = {}
        self.handed_out: dict[int, int] = {}
        self.notes: list[dict[str, Any]] = []
        self.restarts: list[dict[str, Any]] = []
        self.sound_end = start
        self.damaged: list[range] = []
        self._entry_starts: list[int] = []
        self._entries_before_restart = 0
        self._given_up: dict[int, list[int]] = {}
        """The numbers of overdue points, by how many entries come before their note."""
        self._known: list[int] = []
        self._handed_out_before: list[int] = []
        for first, end in records.sound_records(content, start):
            if first > self.sound_end:
                self.damaged.append(range(self.sound_end, first))
            self.sound_end = end
            if records.is_note(content, first):
                self._take_note(records.read_note(content, first, end))
            else:
                self._take_entry(first)
        if not records.is_torn_record(content[self.sound_end :]):
            self.damaged.append(range(self.sound_end, len(content)))

    def __len__(self) -> int:
        """Return the number of evaluations that have an outcome."""
        return len(self._known) + len(self.outcomes)

    @property
    def known_count(self) -> int:
        """How many of them came before the latest restart."""
        return len(self._known)

    def evaluations(self) -> Iterator[Entry]:
        """Yield each evaluation that has an outcome, in the order in which they finished."""
        return self._entries([*self._known, *self.outcomes.values()])

    def points_with_outcomes(self) -> Iterator[tuple[Floats | None, Outcome | None]]:
        """Yield the point and the outcome of each of those."""
        return ((x, outcome) for *_, x, outcome in self.evaluations())

    def events(self) -> Iterator[Event]:
        """Yield what has happened since the latest restart, in its order."""
        for position in range(self._entries_before_restart, len(self._entry_starts) + 1):
            yield from (Event(number, b"", OVERDUE) for number in self._given_up.get(position, ()))
            for start in self._entry_starts[position : position + 1]:
                number, digest, has_outcome = records.read_head(self.content, start)
                if not has_outcome or self.outcomes.get(number) == start:  # Otherwise it was withdrawn.
                    yield Event(number, digest, records.read_outcome(self.content, start))

    def in_order(self) -> list[Entry]:
        """Return the same, in the order in which they were asked for."""
        starts = [*self._known, *(self.outcomes[number] for number in sorted(self.outcomes))]
        entries = dict(zip(sorted(starts), self._entries(starts), strict=True))
        return [entries[start] for start in starts]

    def before_restart(self) -> Iterator[Entry]:
        """Yield the evaluations before the latest restart, with the points that had no outcome by then."""
        return self._entries([*self._known, *self._handed_out_before])

    def sound_content(self) -> bytes:
        """Return the sound records, with nothing between them."""
        return b"".join(self.content[first:end] for first, end in records.sound_records(self.content))

    def _entries(self, starts: list[int]) -> Iterator[Entry]:
        wanted = set(starts)
        reader = records.EntryReader(self.content)
        for start in self._entry_starts:
            if not wanted:
                return
            entry = reader.entry(start)
            if start in wanted:
                wanted.remove(start)
                yield entry

    def _take_entry(self, start: int) -> None:
        self._entry_starts.append(start)
        number, _, has_outcome = records.read_head(self.content, start)
        if has_outcome:
            self.outcomes[number] = start
            self.handed_out.pop(number, None)
        elif number not in self.outcomes:
            self.handed_out[number] = start

    def _take_note(self, note: dict[str, Any]) -> None:
        if note["note"] == OUTAGE:
            for number in note["numbers"]:
                self.outcomes.pop(number, None)
        elif note["note"] == GIVEN_UP:
            self._given_up.setdefault(len(self._entry_starts), []).append(note["number"])
        elif note["note"] != RESTART:
            self.notes.append(note)
        elif note not in self.restarts[-1:]:  # It is written twice, since the numbers after it depend on it.
            self.restarts.append(note)
            self._known += [self.outcomes[number] for number in sorted(self.outcomes)]
            self._handed_out_before = list(self.handed_out.values())
            self.outcomes, self.handed_out = {}, {}
            self._entries_before_restart, self._given_up = len(self._entry_starts), {}
