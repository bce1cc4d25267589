"""The search space, and the rules for a coordinate that leaves it."""

from typing import Any, Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.problem.bounds import read_bounds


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
        """Return a box with the same bounds for every variable."""
        return cls(np.full(dimension, float(lower)), np.full(dimension, float(upper)))

    @classmethod
    def parse(cls, bounds: Any, dimension: int | None = None) -> Self:
        """Read SciPy's `Bounds` or a pair per variable; given the dimension, one pair serves for all."""
        return cls(*read_bounds(bounds, dimension))

    def subset(self, variables: Any) -> "Box":
        """Return the box of some of the variables."""
        return Box(self.lower[variables], self.upper[variables])

    def sample(self, count: int, rng: Generator) -> Floats:
        """Return uniform random points, one per row."""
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
