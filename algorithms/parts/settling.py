"""Whether the iterations of a descent have become so small that it has converged to a tolerance."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats

_ITERATIONS = 2
"""So many iterations are judged together, since a single one may be small by chance."""


def is_within(tol: float, units: Floats, one: tuple[Floats, float], other: tuple[Floats, float]) -> bool:
    """Return whether two points' values differ by at most `tol` of their size, or each variable by `tol` units."""
    (x, value), (other_x, other_value) = one, other
    return abs(value - other_value) <= tol * abs(value) or bool((np.abs(x - other_x) <= tol * units).all())


class Settling:
    """Follows one descent. With a `tol` of None, it never settles."""

    def __init__(self, tol: float | None, units: Floats) -> None:
        self._tol = tol
        self._units = units
        self._path: deque[tuple[Floats, float]] = deque(maxlen=_ITERATIONS + 1)

    def has_settled_at(self, x: Floats, value: float) -> bool:
        """Take the point after an iteration, and return whether the latest iterations were within the tolerance.

        An iteration that has failed to move does not count: the method has its own remedies for that.
        """
        if self._tol is None or (self._path and np.array_equal(x, self._path[-1][0])):
            return False
        self._path.append((x.copy(), value))
        return len(self._path) > _ITERATIONS and is_within(self._tol, self._units, self._path[-1], self._path[0])
