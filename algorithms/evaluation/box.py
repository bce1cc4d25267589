"""The search space, and the rules for a coordinate that leaves it."""

from typing import Any, Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats

LARGEST_BOUND = 1e300
"""Leaves room for velocities of several box widths without overflow."""


class Box:
    """A finite lower and upper bound for each variable. Equal bounds pin a variable."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.width = upper - lower
        self.dimension = len(lower)
        self.is_cube = bool((lower == lower[0]).all() and (upper == upper[0]).all())

    @property
    def centre(self) -> Floats:
        return self.lower + self.width / 2

    @property
    def unit(self) -> Floats:
        """The width, or 1 for a pinned variable, so that one can divide by it."""
        return np.where(self.width > 0, self.width, 1.0)

    @classmethod
    def cube(cls, lower: float, upper: float, dimension: int) -> Self:
        return cls(np.full(dimension, float(lower)), np.full(dimension, float(upper)))

    @classmethod
    def parse(cls, bounds: Any, dimension: int | None = None) -> Self:
        """Read SciPy's `Bounds` or a pair per variable; given the dimension, one pair serves for all."""
        expected = "expected a (lower, upper) pair of finite numbers for each variable"
        if bounds is None:
            raise ValueError(f"bounds are required: {expected}")
        try:
            if hasattr(bounds, "lb"):
                bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
            pairs = np.array(bounds if isinstance(bounds, np.ndarray) else list(bounds), dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"cannot read the bounds: {expected}") from None
        if dimension is not None and pairs.shape in ((2,), (1, 2)):
            pairs = np.tile(pairs, (dimension, 1))
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(f"the bounds have shape {pairs.shape}: {expected}, such as [(-5, 5)] * 30")
        if dimension is not None and len(pairs) != dimension:
            raise ValueError(f"there are {len(pairs)} pairs of bounds for {dimension} variables: {expected}")
        for wrong, advice in (
            (~(np.abs(pairs) <= LARGEST_BOUND).all(axis=1), f"expected finite numbers within ±{LARGEST_BOUND:g}"),
            (pairs[:, 0] > pairs[:, 1], "they are reversed; expected lower <= upper"),
        ):
            if wrong.any():
                at = int(wrong.argmax())
                raise ValueError(f"the bounds of variable {at} are ({pairs[at, 0]:g}, {pairs[at, 1]:g}): {advice}")
        return cls(pairs[:, 0].copy(), pairs[:, 1].copy())

    def part(self, variables: Any) -> "Box":
        return Box(self.lower[variables], self.upper[variables])

    def sample(self, count: int, rng: Generator) -> Floats:
        """Uniform points, one per row."""
        return np.minimum(self.lower + self.width * rng.random((count, self.dimension)), self.upper)

    def clip(self, points: Floats) -> Floats:
        """Move coordinates onto the bound they crossed, in place."""
        if self.is_cube:
            return points.clip(self.lower[0], self.upper[0], out=points)
        return points.clip(self.lower, self.upper, out=points)

    def fold(self, points: Floats) -> Floats:
        """Bring coordinates back by their overshoot modulo the width, in place: DECC-G's repair."""
        rows, columns = np.divmod(np.flatnonzero((points < self.lower) | (points > self.upper)), self.dimension)
        if len(rows):
            stray, lower, upper = points[rows, columns], self.lower[columns], self.upper[columns]
            width = np.where(upper > lower, upper - lower, 1.0)
            folded = np.where(stray > upper, upper - (stray - upper) % width, lower + (lower - stray) % width)
            points[rows, columns] = np.fmin(np.fmax(folded, lower), upper)
        return points
