"""When a number that comes back through a text file counts as the one that was written, and finding such points."""

from array import array
from typing import Generic, TypeVar

import numpy as np

from algorithms.arrays import Floats

_RELATIVE_TOLERANCE = 1e-14
"""This allows for the 15 digits of a spreadsheet."""
_ABSOLUTE_TOLERANCE = 3e-16
_SMALLEST_WITHOUT_EXPONENT = 9e-5
"""Some parsers count the zeros of 0.000123... among the digits that they read. Smaller numbers have an exponent."""

T = TypeVar("T")


def tolerance(numbers: Floats) -> Floats:
    """Return how far each number may be from the one that was written to a file."""
    size = np.abs(numbers)
    allowed: Floats = _RELATIVE_TOLERANCE * size + _ABSOLUTE_TOLERANCE * (size > _SMALLEST_WITHOUT_EXPONENT)
    return allowed + np.finfo(float).tiny


class PointIndex(Generic[T]):
    """A list of items for each point, which can be looked up exactly or within the `tolerance`.

    Points that are close have close weighted sums, so only a window of the sorted sums is searched.
    """

    def __init__(self, dimension: int) -> None:
        self._weights = np.random.default_rng(0).uniform(0.5, 1, dimension) / dimension
        self._items: dict[bytes, list[T]] = {}
        self._keys: list[bytes] = []
        self._sums = array("d")
        self._order = np.empty(0, np.intp)
        self._sorted_sums = np.empty(0)

    def add(self, point: Floats, item: T) -> None:
        """Append an item to those of a point."""
        key = _key_of(point)
        if key not in self._items:
            self._keys.append(key)
            self._sums.append(float(self._weights @ point))
        self._items.setdefault(key, []).append(item)

    def at(self, point: Floats) -> list[T]:
        """Return the items of exactly this point."""
        return self._items.get(_key_of(point), [])

    def near(self, point: Floats) -> list[list[T]]:
        """Return the items of each point within the tolerance, the nearest first."""
        if not self._keys or not np.isfinite(point).all():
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
        return [self._items[keys[number]] for number in close[distances.argsort(kind="stable")]]


def _key_of(point: Floats) -> bytes:
    return (point + 0.0).tobytes()  # Adding 0.0 turns -0.0 into 0.0.
