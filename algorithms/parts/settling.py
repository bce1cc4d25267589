"""Tests of whether a descent has converged, from its iterations and from the values around its end."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.parts.proposals import Incumbent, Proposing

_ITERATIONS = 3
"""So many iterations are judged together, since a single one may be small by chance."""
_PROBES = np.array([1e-5, 1e-4])
"""The lengths of two moves of each variable around a minimum, in its units."""
_SMOOTH_RATIO = 30.0
"""The longer raises the value 100 times as much at a smooth minimum, and only 10 times as much at a kink."""
_ROUNDOFF = 1e-14


def is_within(tol: float, units: Floats, one: tuple[Floats, float], other: tuple[Floats, float]) -> bool:
    """Return whether two points' values differ by at most `tol` of their size, or each variable by `tol` units."""
    (x, value), (other_x, other_value) = one, other
    return abs(value - other_value) <= tol * abs(value) or bool((np.abs(x - other_x) <= tol * units).all())


def units_at(x: Floats, distances: Floats, tol: float) -> Floats:
    """Return what a tolerance is a fraction of: each variable's size, between `tol` of its typical distance and all."""
    return np.clip(np.abs(x), tol * distances, distances)


class Settling:
    """Follows one descent, whose variables have these typical distances. With a `tol` of None, it never settles."""

    def __init__(self, tol: float | None, distances: Floats) -> None:
        self._tol = tol
        self._distances = distances
        self._path: deque[tuple[Floats, float]] = deque(maxlen=_ITERATIONS + 1)

    def has_settled_at(self, x: Floats, value: float) -> bool:
        """Take the point after an iteration, and return whether the latest iterations were within the tolerance.

        Their gains must also fall, since those of a descent that enters a narrow valley are small but grow. An
        iteration that has failed to move does not count: the method has its own remedies for that.
        """
        if self._tol is None or (self._path and np.array_equal(x, self._path[-1][0])):
            return False
        self._path.append((x.copy(), value))
        if len(self._path) <= _ITERATIONS:
            return False
        gains = np.abs(np.diff([each for _, each in self._path]))
        units = units_at(x, self._distances, self._tol)
        return bool((np.diff(gains) <= 0).all()) and is_within(self._tol, units, self._path[-1], self._path[0])


def is_a_smooth_minimum(point: Incumbent, variables: Indices, units: Floats, slack: float) -> Proposing[bool]:
    """Return whether each variable, moved either way, raises the value as a smooth function would. It costs 4n points.

    A descent also stalls at a kink, on a plateau and at the edge of a region without values, and these fail the test.
    A move may lower the value by up to `slack`.
    """
    box, x = point.box.subset(variables), point.x[variables]
    targets = box.clip(x + np.outer(np.append(_PROBES, -_PROBES), units))
    rises = (yield from point.probed(np.tile(variables, len(targets)), targets.ravel())).reshape(2, 2, -1) - point.value
    if not (np.isfinite(rises).all() and (rises >= -slack).all()):
        return False
    near, far = rises.sum(axis=0)
    is_on_a_bound = ((targets <= box.lower) | (targets >= box.upper)).any(axis=0)
    rounding = _ROUNDOFF * abs(point.value)
    return bool(((far > rounding) & (is_on_a_bound | (far > _SMOOTH_RATIO * (near - rounding)))).all())
