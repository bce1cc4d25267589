"""The points that have a value, and how a number may have changed on its way through a text file."""

import math
from array import array
from collections import deque
from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome

MOST_BYTES = 200_000_000
"""Beyond this, the older half of the told points is forgotten. Only a repeated `tell` needs them."""
_BYTES_OF_BOOKKEEPING = 300
_RELATIVE_ERROR = 4e-15
"""What a parser that does not round correctly, such as the default one of pandas 2, may do to 17 digits."""
_ERROR_OF_FIXED_NOTATION = 3e-16
_LEAST_IN_FIXED_NOTATION = 9e-5
"""That parser counts the zeros of 0.000123... among the 17 digits that it reads. Smaller numbers have an exponent."""


def tolerance(numbers: Floats) -> Floats:
    """Return how far each number may be from the one that was written to a file."""
    size = np.abs(numbers)
    allowed: Floats = _RELATIVE_ERROR * size + np.where(size > _LEAST_IN_FIXED_NOTATION, _ERROR_OF_FIXED_NOTATION, 0.0)
    return allowed + np.finfo(float).tiny


def key_of(point: Floats) -> bytes:
    """Return bytes that are equal for equal points."""
    return (point + 0.0).tobytes()  # Adding 0.0 turns -0.0 into 0.0.


def value_of(outcome: Outcome) -> float:
    """Return the number that was told as the value, or NaN for a failure."""
    if isinstance(outcome, FailedEvaluation):
        return math.nan
    return outcome.value if isinstance(outcome, VectorOutcome) else outcome


def is_same_outcome(one: Outcome, other: Outcome) -> bool:
    """Return whether two outcomes agree in all that is told, as far as a text file keeps it."""
    if isinstance(one, float) and one == other:
        return True
    if math.isnan(value_of(one)) and math.isnan(value_of(other)):
        return True
    first, second = _told_numbers(one), _told_numbers(other)
    if first.shape != second.shape:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        is_close = np.isfinite(first) & (np.abs(first - second) <= tolerance(first))
    return bool((is_close | (first == second) | (np.isnan(first) & np.isnan(second))).all())


def _told_numbers(outcome: Outcome) -> Floats:
    vectors = outcome.vectors[:3] if isinstance(outcome, VectorOutcome) else (np.empty(0),) * 3
    return np.concatenate([[value_of(outcome)], [len(vector) for vector in vectors], *vectors])


class PointIndex:
    """Distinct points, among which those within `tolerance` of a given one are found without comparing all.

    Points that are close have close weighted sums, so only a window of the sorted sums is searched.
    """

    def __init__(self, dimension: int) -> None:
        self._weights = np.random.default_rng(0).uniform(0.5, 1, dimension) / dimension
        self._keys: list[bytes] = []
        self._sums = array("d")
        self._order = np.empty(0, np.intp)
        self._sorted_sums = np.empty(0)

    def add(self, key: bytes) -> None:
        """Add the point that has this key."""
        self._keys.append(key)
        self._sums.append(float(self._weights @ np.frombuffer(key)))

    def near(self, point: Floats) -> list[bytes]:
        """Return the keys of the points that `point` may stand for, the nearest first."""
        if not np.isfinite(point).all():
            return []
        if len(self._order) != len(self._keys):
            sums = np.array(self._sums)
            self._order = sums.argsort()
            self._sorted_sums = sums[self._order]
        allowed = tolerance(point)
        rounding_of_sums = len(point) * np.finfo(float).eps * np.abs(point)
        centre, reach = self._weights @ point, self._weights @ (allowed + rounding_of_sums)
        first = self._sorted_sums.searchsorted(centre - reach, "left")
        last = self._sorted_sums.searchsorted(centre + reach, "right")
        keys = [self._keys[number] for number in self._order[first:last].tolist()]
        differences = np.abs(np.frombuffer(b"".join(keys)).reshape(len(keys), len(point)) - point)
        close = np.flatnonzero((differences <= allowed).all(axis=1))
        distances = (differences[close] / allowed).sum(axis=1)
        return [keys[number] for number in close[distances.argsort(kind="stable")]]


class ToldPoints:
    """The outcomes so far by their points. A point may have several, since a method may ask for it again."""

    def __init__(self, dimension: int) -> None:
        self.forgotten = 0
        """How many of the earliest evaluations are no longer here."""
        self.left_out = PointIndex(dimension)
        """Points that were asked for, but whose batch may have ended without them, as it does at a target."""
        self._dimension = dimension
        self._portions: deque[tuple[Floats, Sequence[Outcome], int]] = deque()
        self._bytes = 0
        self._reset_index()

    def add(self, x: Floats, outcomes: Sequence[Outcome], numbers_per_outcome: int) -> None:
        """Keep these rows, which the caller must not change, with their outcomes. They are indexed on demand."""
        size = x.nbytes + len(x) * (8 * numbers_per_outcome + _BYTES_OF_BOOKKEEPING)
        if self._bytes + size > MOST_BYTES:
            self._forget_older_half()
        self._portions.append((x, outcomes, size))
        self._bytes += size

    def leave_out(self, x: Floats) -> None:
        """Note points whose values may no longer be needed."""
        for point in x:
            self.left_out.add(key_of(point))

    def at(self, key: bytes) -> list[Outcome]:
        """Return the outcomes of exactly this point."""
        self._update_index()
        return self._outcomes.get(key, [])

    def near(self, point: Floats) -> list[bytes]:
        """Return the keys of the told points that `point` may stand for, the nearest first."""
        self._update_index()
        return self._index.near(point)

    def _update_index(self) -> None:
        while self._indexed_portions < len(self._portions):
            x, outcomes, _ = self._portions[self._indexed_portions]
            for point, outcome in zip(x, outcomes, strict=True):
                key = key_of(point)
                if key not in self._outcomes:
                    self._index.add(key)
                self._outcomes.setdefault(key, []).append(outcome)
            self._indexed_portions += 1

    def _forget_older_half(self) -> None:
        while self._bytes > MOST_BYTES // 2:
            x, _, size = self._portions.popleft()
            self._bytes -= size
            self.forgotten += len(x)
        self._reset_index()

    def _reset_index(self) -> None:
        self._outcomes: dict[bytes, list[Outcome]] = {}
        self._index = PointIndex(self._dimension)
        self._indexed_portions = 0
