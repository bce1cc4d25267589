"""The test for many local minima: scan a few lines across the box, and count how often the curvature changes its sign.

Counting local minima would not do: far from the optimum, ripples on a steep slope make few of them.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.parts.proposals import Incumbent, Proposing

_POINTS = 30
"""The number of evenly spaced points in each scan."""
_AXES, _AXIS_BENDS = 3, 17
"""So many variables are scanned, and together they must turn from concave to convex at least this often."""
_DIAGONALS, _DIAGONAL_BENDS = 3, 7
"""Or else so many lines that move all variables are scanned, and each must turn at least this often."""
_DIAGONAL_INSET = 0.3
"""Each end of a diagonal lies at a random distance from each bound, of at most this."""
_ROUNDOFF = 1e-14
"""A second difference below this fraction of the incumbent's value, or of a scan's median, is ignored as rounding."""
LEAST_COST = _AXES * _POINTS


def is_multimodal(base: Incumbent, variables: Indices, error_level: float, rng: Generator) -> Proposing[bool]:
    """Return whether the function has many ripples in these variables. Values are exact to within `error_level`."""
    box, tolerance = base.box, error_level + _ROUNDOFF * abs(base.value)
    bends = 0
    for axis in rng.choice(variables, _AXES):
        positions = box.lower[axis] + box.width[axis] * (np.arange(_POINTS) + rng.random()) / _POINTS
        values = yield from base.probed(np.full(_POINTS, axis), np.minimum(positions, box.upper[axis]))
        bends += _bends(values, tolerance)
    if bends >= _AXIS_BENDS:
        return True

    # Ripples that are rotated show only faintly along one variable.
    box, fractions = box.subset(variables), np.linspace(0, 1, _POINTS)[:, None]
    for _ in range(_DIAGONALS):
        insets = rng.uniform(0, _DIAGONAL_INSET, (2, len(variables))) * box.width
        ends = np.array([box.lower + insets[0], box.upper - insets[1]])
        first, last = np.where(rng.random(len(variables)) < 1 / 2, ends, ends[::-1])
        values = yield from base.replaced(variables, box.clip(first + fractions * (last - first)))
        if _bends(values, tolerance) < _DIAGONAL_BENDS:
            return False
    return True


def _bends(values: Floats, tolerance: float) -> int:
    """Return how often evenly spaced values turn from concave to convex, beyond their errors."""
    tolerance += _ROUNDOFF * float(np.median(np.abs(np.where(np.isfinite(values), values, 0.0))))
    curvatures = np.diff(values, 2)
    curvatures = curvatures[np.abs(curvatures) > tolerance]
    return int(np.count_nonzero((curvatures[:-1] < 0) & (curvatures[1:] > 0)))
