"""A log of the outcomes that a search was given, from which it can be resumed.

A method is a deterministic function of its random stream and of those outcomes. So running it again from the start,
and answering from the log instead of the function, brings it back to where it was. It needs no code for that.

The log is a sequence of records, each a whole number of 16-byte cells:

- A short record is one cell: a value, the CRC-32 of its point, and a seal. It is of the evaluation after that of the
  record before it.
- A long record is for anything else: a value that came out of order, a failure, or vectors. Its first cell has the
  length and the CRC-32 of its payload, the CRC-32 of its point, and an inverted seal. The payload, padded to whole
  cells, has the evaluation's number, its kind and its data. One kind is of no evaluation: it notes, in the place of
  the number, a budget under which the search went on.

A seal is the CRC-32 of the cell's other 12 bytes, started from the cell's place in the log, so that a torn, damaged or
misplaced record is noticed. Version 1 of the checkpoint has short records only.
"""

import json
import struct
import zlib
from array import array
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome

RECORD_BYTES = 16
"""The size of a cell, and so of the record of a plain value."""

_SHORT = struct.Struct("<dI")
"""A short record before its seal: the value, and the CRC-32 of its point."""
_LONG = struct.Struct("<III")
"""A long record's first cell before its seal: a `_LongHead`. The point's CRC-32 is where a short record has it."""
_SEALED_BYTES = _SHORT.size
_SEAL_BYTES = RECORD_BYTES - _SEALED_BYTES
_INVERTED = 0xFFFFFFFF
_NUMBER_BYTES = 7
"""A payload begins with the evaluation's number. One byte follows, for one of the kinds below, and then the data."""
_VALUE, _FAILURE, _VECTORS, _BUDGET = range(4)
_NOT_LOGGED = -1
_LONGEST_TORN_TAIL = 3 * RECORD_BYTES
"""From this length on, an unreadable end of the log counts as damage, and not as a write that was cut short."""


class _LongHead(NamedTuple):
    payload_bytes: int
    payload_crc: int
    point_crc: int


class DivergedError(ValueError):
    """The search is not the one that wrote the log: it asks for another point, or its function has other values."""


class Journal:
    """Hands out the outcomes of a sound `log` by the number of their evaluation, and appends new ones.

    Args:
        log: what earlier runs of this search logged.
        append: is given each new record.
        explain: returns the message for a search that diverges at an evaluation, counted from 1.
        caught_up: is called when the last logged evaluation has been handed out.
    """

    def __init__(
        self,
        log: bytes,
        append: Callable[[bytes], None],
        explain: Callable[[int], str] = str,
        caught_up: Callable[[], None] = lambda: None,
    ) -> None:
        self._log = log
        self._append = append
        self._explain = explain
        self._caught_up = caught_up
        self.is_kept = True
        """Whether new outcomes are still logged. Its owner may give up on a search that is as quick as its replay."""
        self.is_replaying = bool(log)
        self.logged = 0
        """How many evaluations it holds, old and new."""
        self.budgets: list[int] = []
        """The budgets that `note_budget` has logged."""
        self._cells = len(log) // RECORD_BYTES
        self._latest_number = -1
        self._unlogged_budget = 0
        self._offsets = array("q")
        for offset, _, is_long in _records(log):
            self._index(offset, is_long)

    def recall(self, first_number: int, points: Floats) -> dict[int, Outcome]:
        """Return the logged outcomes of a batch by their row. Its first point is evaluation `first_number`."""
        found: dict[int, Outcome] = {}
        for row, offset in enumerate(self._offsets[first_number : first_number + len(points)]):
            if offset == _NOT_LOGGED:
                continue
            value, point_crc = _SHORT.unpack_from(self._log, offset)  # Of a long record, only `point_crc` is right.
            if point_crc != zlib.crc32(points[row].tobytes()):
                raise DivergedError(self._explain(first_number + row + 1))
            is_short = _stored_seal(self._log, offset) == _expected_seal(self._log, offset)
            found[row] = value if is_short else _unpack(_payload(self._log, offset))
        if self.is_replaying and first_number + len(points) >= len(self._offsets):
            self.is_replaying = False
            self._caught_up()
        return found

    def note(self, number: int, point: Floats, outcome: Outcome) -> None:
        """Log the outcome of evaluation `number`, counted from 0. Outcomes may come in any order."""
        if self._unlogged_budget:
            record = self._long_record(self._unlogged_budget.to_bytes(_NUMBER_BYTES, "little") + bytes([_BUDGET]), 0)
            self._cells += len(record) // RECORD_BYTES
            self._unlogged_budget = 0
            self._append(record)
        point_crc = zlib.crc32(point.tobytes())
        if isinstance(outcome, float) and number == self._latest_number + 1:
            head = _SHORT.pack(outcome, point_crc)
            record = head + _seal(head, self._cells).to_bytes(_SEAL_BYTES, "little")
        else:
            record = self._long_record(number.to_bytes(_NUMBER_BYTES, "little") + _pack(outcome), point_crc)
        self._cells += len(record) // RECORD_BYTES
        self._latest_number = number
        self.logged += 1
        self._append(record)

    def note_budget(self, budget: int) -> None:
        """Log a budget together with the next outcome, so that a call which adds none leaves the log as it is."""
        self._unlogged_budget = budget

    def _long_record(self, payload: bytes, point_crc: int) -> bytes:
        head = _LONG.pack(len(payload), zlib.crc32(payload), point_crc)
        seal = _seal(head, self._cells) ^ _INVERTED
        return head + seal.to_bytes(_SEAL_BYTES, "little") + payload + bytes(-len(payload) % RECORD_BYTES)

    def _index(self, offset: int, is_long: bool) -> None:
        number = self._latest_number + 1
        if is_long:
            start = offset + RECORD_BYTES
            number = int.from_bytes(self._log[start : start + _NUMBER_BYTES], "little")
            if self._log[start + _NUMBER_BYTES] == _BUDGET:
                self.budgets.append(number)
                return
        while len(self._offsets) <= number:
            self._offsets.append(_NOT_LOGGED)
        self._offsets[number] = offset
        self._latest_number = number
        self.logged += 1


def sound_part(log: bytes) -> bytes:
    """Return the log up to the first record that is torn or damaged."""
    sound_bytes = 0
    for _, end, _ in _records(log):
        sound_bytes = end
    return log[:sound_bytes]


def count_evaluations(log: bytes) -> int:
    """Return how many evaluations the sound part of a log holds."""
    return sum(1 for _ in _records(log))


def is_damaged(log: bytes, sound_bytes: int) -> bool:
    """Return whether what follows the sound part is more than a last record that a killed process left unfinished."""
    whole_cells = range(sound_bytes, len(log) - RECORD_BYTES + 1, RECORD_BYTES)
    if not whole_cells:
        return False
    if _stored_seal(log, sound_bytes) == _expected_seal(log, sound_bytes) ^ _INVERTED:
        return _end_of_long_record(log, sound_bytes) <= len(log)
    if len(log) - sound_bytes >= _LONGEST_TORN_TAIL:
        return True
    return any(_stored_seal(log, offset) ^ _expected_seal(log, offset) in (0, _INVERTED) for offset in whole_cells)


def _records(log: bytes) -> Iterator[tuple[int, int, bool]]:
    """Yield the start and the end of each sound record, and whether it is a long one."""
    offset = 0
    while offset + RECORD_BYTES <= len(log):
        difference = _stored_seal(log, offset) ^ _expected_seal(log, offset)
        if difference not in (0, _INVERTED):
            return
        is_long = difference == _INVERTED
        end = _end_of_long_record(log, offset) if is_long else offset + RECORD_BYTES
        if is_long and (end > len(log) or zlib.crc32(_payload(log, offset)) != _long_head(log, offset).payload_crc):
            return
        yield offset, end, is_long
        offset = end


def _seal(head: bytes, cell: int) -> int:
    return zlib.crc32(head, (cell + 1) & 0xFFFFFFFF)


def _expected_seal(log: bytes, offset: int) -> int:
    return _seal(log[offset : offset + _SEALED_BYTES], offset // RECORD_BYTES)


def _stored_seal(log: bytes, offset: int) -> int:
    return int.from_bytes(log[offset + _SEALED_BYTES : offset + RECORD_BYTES], "little")


def _long_head(log: bytes, offset: int) -> _LongHead:
    return _LongHead(*_LONG.unpack_from(log, offset))


def _end_of_long_record(log: bytes, offset: int) -> int:
    length = _long_head(log, offset).payload_bytes
    return offset + RECORD_BYTES + length + -length % RECORD_BYTES


def _payload(log: bytes, offset: int) -> bytes:
    start = offset + RECORD_BYTES
    return log[start : start + _long_head(log, offset).payload_bytes]


def _pack(outcome: Outcome) -> bytes:
    if isinstance(outcome, FailedEvaluation):
        return bytes([_FAILURE]) + json.dumps([outcome.summary, outcome.traceback]).encode()
    if isinstance(outcome, VectorOutcome):
        lengths = [len(vector) for vector in outcome.vectors]
        numbers = np.concatenate([[outcome.value, len(lengths), *lengths], *outcome.vectors])
        return bytes([_VECTORS]) + numbers.astype("<f8").tobytes()
    return bytes([_VALUE]) + struct.pack("<d", outcome)


def _unpack(payload: bytes) -> Outcome:
    kind, data = payload[_NUMBER_BYTES], payload[_NUMBER_BYTES + 1 :]
    if kind == _FAILURE:
        return FailedEvaluation(*json.loads(data))
    numbers = np.frombuffer(data, "<f8").astype(np.float64)
    if kind == _VALUE:
        return numbers.item()
    (value, vector_count), rest = np.split(numbers, [2])
    lengths, entries = np.split(rest, [int(vector_count)])
    ends = np.cumsum(lengths).astype(int)
    return VectorOutcome(float(value), tuple(np.split(entries, ends[:-1])))
