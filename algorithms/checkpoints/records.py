"""The bytes of a log: a sequence of records, each of which can be found and checked by itself.

A record is `MARKER`, the length and the CRC-32 of its payload, and the payload. So damage costs the records that it
touches, and the reader goes on at the next marker. All numbers are little-endian. A payload's first byte is its kind:

- A note is a JSON object, compressed with zlib. Its key "note" says what it is about.
- An evaluation has the fields of `_EVALUATION`, then its outcome, and then its point in the user's variables.

A cooperative method changes few variables at a time, so a point is usually stored by its changes: a bit for each
variable, and the values of those whose bit is set. These are the variables that differ from either of the two points
before it, so that the changes still give the point if one of those is damaged. Every point is checked by its digest.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats, digest_of
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome

MARKER = b"\xcc\xb5\x03\x9e"
_FRAME = struct.Struct("<4sII")
_EVALUATION = struct.Struct("<BQ8sBI")
"""The kind, the evaluation's number, the point's digest, the point's form, and the length of the outcome."""
_NUMBER = struct.Struct("<d")
_NOTE, _VALUE, _VECTORS, _FAILURE, _ASKED = range(5)
"""The kinds. The last is a point that was handed out, and has no outcome yet."""
_WHOLE, _CHANGES, _LEFT_OUT = range(3)
"""The forms of a point."""
_WHOLE_POINT_EVERY = 128
"""After damage to several records in a row, at most this many points are known only by their digests."""
_MOST_ALWAYS_WHOLE = 64
"""With so few variables, finding a point's changes would double the time of logging it, and save little."""


class Entry(NamedTuple):
    """An evaluation as the log has it."""

    number: int
    """Its place among the points that the method has asked for, counted from 0."""
    digest: bytes
    x: Floats | None
    """None if the point was left out, or was lost with damaged records before it."""
    outcome: Outcome | None
    """None if the point was only handed out."""


def note_record(about: str, **content: Any) -> bytes:
    """Return the record of a note."""
    return _framed(bytes([_NOTE]) + zlib.compress(json.dumps({"note": about, **content}).encode()))


class EntryWriter:
    """Makes the records of evaluations, which must be stored in the order in which they were made."""

    def __init__(self) -> None:
        self.keeps_points = True
        """If false, a record has only its point's digest, which is enough for a replay."""
        self._count = 0
        self._latest_bits = np.empty(0, np.uint64)
        self._latest_changes = np.empty(0, bool)

    def record(self, number: int, x: Floats, outcome: Outcome | None) -> bytes:
        """Return the record of an evaluation, or with no outcome that of a point which was handed out."""
        kind, packed = (_VALUE, _NUMBER.pack(outcome)) if isinstance(outcome, float) else _pack_outcome(outcome)
        form, point = _WHOLE, x.tobytes()
        if not self.keeps_points:
            form, point = _LEFT_OUT, b""
        elif len(x) > _MOST_ALWAYS_WHOLE:
            form, point = self._by_its_changes(point)
        return _framed(_EVALUATION.pack(kind, number, digest_of(x), form, len(packed)) + packed + point)

    def _by_its_changes(self, whole: bytes) -> tuple[int, bytes]:
        """Return the form and the bytes of a point, which stays whole if that is shorter or is due."""
        bits = np.frombuffer(whole, np.uint64)  # As numbers, 0.0 would equal -0.0.
        changes = bits != self._latest_bits if self._count else np.ones(len(bits), bool)
        form, packed = _WHOLE, whole
        if self._count % _WHOLE_POINT_EVERY:
            is_stored = changes | self._latest_changes
            values = bits[is_stored]
            if values.nbytes + len(bits) // 8 < len(whole):
                form, packed = _CHANGES, np.packbits(is_stored).tobytes() + values.tobytes()
        self._latest_bits, self._latest_changes = bits, changes
        self._count += 1
        return form, packed


def sound_records(content: bytes, start: int = 0) -> Iterator[tuple[int, int]]:
    """Yield where each record begins and ends that passes its check."""
    view = memoryview(content)
    while (start := content.find(MARKER, start)) >= 0 and start + _FRAME.size < len(content):
        _, length, crc = _FRAME.unpack_from(content, start)
        end = start + _FRAME.size + length
        if length and end <= len(content) and zlib.crc32(view[start + _FRAME.size : end]) == crc:
            yield start, end
            start = end
        else:
            start += 1


def is_torn_record(tail: bytes) -> bool:
    """Return whether these last bytes of a log are the beginning of a record, as a killed process may leave them."""
    if len(tail) < _FRAME.size:
        return MARKER.startswith(tail[: len(MARKER)])
    marker, length, _ = _FRAME.unpack_from(tail)
    return bool(marker == MARKER and _FRAME.size + length > len(tail))


def is_note(content: bytes, start: int) -> bool:
    """Return whether the record at `start` is a note."""
    return content[start + _FRAME.size] == _NOTE


def read_note(content: bytes, start: int, end: int) -> dict[str, Any]:
    """Return the note in a sound record."""
    return dict(json.loads(zlib.decompress(content[start + _FRAME.size + 1 : end])))


def read_head(content: bytes, start: int) -> tuple[int, bytes, bool]:
    """Return the number and the digest of the evaluation at `start`, and whether it has an outcome."""
    kind, number, digest, _, _ = _EVALUATION.unpack_from(content, start + _FRAME.size)
    return number, digest, kind != _ASKED


def read_outcome(content: bytes, start: int) -> Outcome | None:
    """Return the outcome of the evaluation at `start`."""
    kind, _, _, _, length = _EVALUATION.unpack_from(content, start + _FRAME.size)
    first = start + _FRAME.size + _EVALUATION.size
    return _unpack_outcome(kind, content[first : first + length])


class EntryReader:
    """Reads the records of evaluations with their points. It must be given all of a log's, in their order."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._latest = np.empty(0)

    def entry(self, start: int) -> Entry:
        """Return the evaluation in the sound record at `start`."""
        content = self._content
        _, length, _ = _FRAME.unpack_from(content, start)
        _, number, digest, form, outcome_bytes = _EVALUATION.unpack_from(content, start + _FRAME.size)
        first = start + _FRAME.size + _EVALUATION.size + outcome_bytes
        x = self._point(form, content[first : start + _FRAME.size + length], digest)
        return Entry(number, digest, x, read_outcome(content, start))

    def _point(self, form: int, packed: bytes, digest: bytes) -> Floats | None:
        if form == _WHOLE:
            self._latest = np.frombuffer(packed, "<f8")
            return self._latest
        if form == _LEFT_OUT or not len(self._latest):
            return None
        x = self._latest = self._latest.copy()
        mask_bytes = -(-len(x) // 8)
        is_stored = np.unpackbits(np.frombuffer(packed, np.uint8, mask_bytes), count=len(x)).view(bool)
        x[is_stored] = np.frombuffer(packed, "<f8", offset=mask_bytes)
        return x if digest_of(x) == digest else None


def _framed(payload: bytes) -> bytes:
    return _FRAME.pack(MARKER, len(payload), zlib.crc32(payload)) + payload


def _pack_outcome(outcome: VectorOutcome | FailedEvaluation | None) -> tuple[int, bytes]:
    if isinstance(outcome, FailedEvaluation):
        return _FAILURE, json.dumps([outcome.summary, outcome.traceback]).encode()
    if outcome is None:
        return _ASKED, b""
    lengths = [len(vector) for vector in outcome.vectors]
    numbers = np.concatenate([[outcome.value, len(lengths), *lengths], *outcome.vectors])
    return _VECTORS, numbers.astype("<f8").tobytes()


def _unpack_outcome(kind: int, packed: bytes) -> Outcome | None:
    if kind == _VALUE:
        value: float = _NUMBER.unpack(packed)[0]
        return value
    if kind == _FAILURE:
        return FailedEvaluation(*json.loads(packed))
    if kind == _ASKED:
        return None
    numbers = np.frombuffer(packed, "<f8").astype(np.float64)
    first = 2 + int(numbers[1])
    vectors = []
    for length in numbers[2:first].astype(int).tolist():
        vectors.append(numbers[first : first + length])
        first += length
    return VectorOutcome(numbers.item(0), tuple(vectors))
