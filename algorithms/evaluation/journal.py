"""A log of the values that a search was told.

An algorithm is a deterministic function of its random stream and of those values. So telling it the same ones again
brings it back to where it was, and it needs no code of its own for that.
"""

import struct
import zlib
from collections.abc import Callable

from algorithms.arrays import Floats

_RECORD = struct.Struct("<dII")
"""A value, a check of its point, and a check of those two and of the record's place in the log."""
RECORD_BYTES = _RECORD.size


class DivergedError(ValueError):
    """The search asks for another point than it did when the log was written."""


def sound_part(log: bytes) -> bytes:
    """Up to the first record that is torn or damaged."""
    for place in range(0, len(log) - RECORD_BYTES + 1, RECORD_BYTES):
        if _seal(log[place : place + RECORD_BYTES - 4], place // RECORD_BYTES) != _RECORD.unpack_from(log, place)[2]:
            return log[:place]
    return log[: len(log) - len(log) % RECORD_BYTES]


def _seal(content: bytes, number: int) -> int:
    return zlib.crc32(content, (number + 1) & 0xFFFFFFFF)


class Journal:
    """Hands out the values of a sound `log`, and then gives each new one to `append` as a record."""

    def __init__(
        self,
        log: bytes,
        append: Callable[[bytes], None],
        explain: Callable[[int], str] = str,
        caught_up: Callable[[], None] = lambda: None,
    ) -> None:
        self._log, self._append, self._explain, self._caught_up = log, append, explain, caught_up
        self.is_kept = True
        self._count, self.logged = 0, len(log) // RECORD_BYTES

    def __bool__(self) -> bool:
        return self.is_kept

    @property
    def unread(self) -> int:
        return max(self.logged - self._count, 0)

    def recall(self, point: Floats) -> float:
        value, check, _ = _RECORD.unpack_from(self._log, self._count * RECORD_BYTES)
        if check != zlib.crc32(point.tobytes()):
            raise DivergedError(self._explain(self._count + 1))
        self._count += 1
        if self._count == self.logged:
            self._caught_up()
        return float(value)

    def note(self, point: Floats, value: float) -> None:
        content = _RECORD.pack(value, zlib.crc32(point.tobytes()), 0)[:-4]
        self._append(content + _seal(content, self._count).to_bytes(4, "little"))
        self._count += 1
