"""The coordinates that solvers work in, and the map between them and the evaluator's box."""

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.space import Space


class Coordinates:
    """The variables that are not pinned, or their logarithms where those are searched, each divided by a scale.

    The box bends a variable that has an open bound. These coordinates do not, so a linear function stays linear.

    Args:
        scales: one for each free variable, and 1 for an integer. Powers of two cause no rounding.
        steps_log_integers: whether an integer on a log scale is given as it is, so that a whole step is 1. Otherwise it
            is given by its logarithm, and counts as a real variable on which the function has plateaus.

    Attributes:
        free: the numbers of the free variables among all.
        lower, upper: how far each coordinate may go. Those of an integer are whole.
        distances: about how far each may have to go: from `x_scale` or `x0` if `is_stretched`, and else its range.
    """

    def __init__(self, space: Space, scales: Floats | None = None, *, steps_log_integers: bool = False) -> None:
        self._space = space
        self.free = free = np.flatnonzero(space.box_lower < space.box_upper)
        self.dimension = len(free)
        self._scales = np.ones(len(free)) if scales is None else scales
        self.is_identity = space.is_identity and len(free) == space.dimension and scales is None
        self.is_integer = (space.is_integer & (steps_log_integers | ~space.is_log))[free]
        self.is_stretched = (space.is_open | space.has_scales)[free]
        self._integers = free[self.is_integer]
        self.lower, self.upper = self.from_box(np.array([space.box_lower, space.box_upper]))
        distances = space.unstretched_scales()[free]
        self.distances = np.where(self.is_integer & space.is_log[free], space.scales[free], distances) / self._scales

    def from_box(self, points: Floats) -> Floats:
        """Return rows of the box in these coordinates."""
        x = self._space.unstretched(points)
        if len(self._integers):
            x[:, self._integers] = self._space.decode(points)[:, self._integers]
        return x[:, self.free] / self._scales

    def to_box(self, rows: Floats) -> Floats:
        """Return the points of the box for which the rows stand, with their integers rounded. May return `rows`."""
        if self.is_identity:
            return rows
        space, free = self._space, self.free
        x = np.tile(space.box_lower, (len(rows), 1))
        x[:, free] = rows * self._scales
        if space.is_identity:
            return x
        points = space.stretched(x)
        # The round trip through sinh may miss a bound in the last bit.
        for is_on_bound, bound in ((rows <= self.lower, space.box_lower), (rows >= self.upper, space.box_upper)):
            row, column = np.nonzero(is_on_bound)
            points[row, free[column]] = bound[free[column]]
        if len(self._integers):
            is_integer = self.is_integer
            x[:, self._integers] = np.rint(rows[:, is_integer]).clip(self.lower[is_integer], self.upper[is_integer])
            points[:, self._integers] = space.encode(x)[:, self._integers]
        return points.clip(space.box_lower, space.box_upper, out=points)

    def to_user(self, x: Floats) -> Floats:
        """Return all of the user's variables at one point."""
        user: Floats = self._space.decode(self.to_box(x[None]))[0]
        return user

    def from_user(self, user: Floats) -> Floats:
        """Return one point of the user's variables in these coordinates. Only a logarithm adds a rounding."""
        exact = user[self.free] / self._scales
        if not self._space.is_log.any():
            return exact
        return np.where(self._space.is_log[self.free], self.from_box(self._space.encode(user[None]))[0], exact)

    def user_slopes(self, x: Floats) -> Floats:
        """Return the derivative of each of the user's free variables by its coordinate, at one point."""
        is_logarithm = self._space.is_log[self.free] & ~self.is_integer
        return self._scales * np.where(is_logarithm, np.abs(self.to_user(x)[self.free]), 1.0)
