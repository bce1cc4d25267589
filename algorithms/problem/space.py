"""How the user's variables become the finite box that a method searches.

Each variable is decoded by itself, so variables that do not interact for the user do not interact for the method.
From a coordinate of the box, decoding takes up to three steps:

1. Stretching, for a variable with an open bound or an `x_scale`: t = t0 + scale * sinh(u). That is linear within a
   scale of the starting point and logarithmic beyond, so a short interval of u reaches far with the same relative
   precision everywhere.
2. The exponential, for a variable on a log scale.
3. Rounding, for an integer. Its interval is widened by a half at each end, so that all its values get equal shares.
"""

import math

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.bounds import LARGEST_BOUND, Mask

REACH = 1e9
"""How many scales from the starting point an open bound lets a search go."""
LOG_REACH = 1e30
"""By what factor an open bound lets a variable on a log scale differ from its starting value."""
_SAMPLED_SCALES = 2.0
"""First populations are drawn within this many scales of the starting point, where a variable is stretched."""
_NEAR_THE_END = 1e-3
"""Within this share of the box's width from its end, a variable counts as having reached it."""


class Space:
    """The user's variables, with the maps between them and the box from `box_lower` to `box_upper`.

    Args:
        lower, upper: the user's bounds. They may be infinite if there are `starts`.
        starts: the starting points, as rows inside the bounds. There may be none.
        scales: about how far the answer is from the first starting point, or None.
        is_log, is_integer: which variables are searched by their logarithm, and which are whole numbers.
    """

    def __init__(
        self, lower: Floats, upper: Floats, starts: Floats, scales: Floats | None, is_log: Mask, is_integer: Mask
    ) -> None:
        self.dimension = len(lower)
        self.is_log = is_log
        self.is_integer = is_integer
        self._is_open_below = np.isinf(lower) | (is_log & (lower == 0))
        self._is_open_above = np.isinf(upper) | (is_log & (upper == 0))
        self.is_open = self._is_open_below | self._is_open_above
        self.is_identity = scales is None and not (is_log | is_integer | self.is_open).any()
        self.has_scales = scales is not None
        self.lower, self.upper = _integer_bounds(lower, upper, is_integer)
        # Adding 0.0 turns the -0.0 that rounding can give into 0.0.
        self.starts = np.where(is_integer, np.rint(starts) + 0.0, starts).clip(self.lower, self.upper)
        is_free = self.lower < self.upper
        self._stretched = np.flatnonzero((self.is_open | self.has_scales) & is_free)
        if self.is_identity:
            self.box_lower, self.box_upper = self.sample_lower, self.sample_upper = lower, upper
            self.encoded_starts = self.starts
            self.scales = upper - lower
            return

        self._signs = self._signs_on_log_scale()
        self._logs = np.flatnonzero(is_log & is_free)
        self._integers = np.flatnonzero(is_integer)
        self.scales = self._typical_distances(scales)
        """For each variable, in the user's units: `x_scale`, or else the width of its bounds or its starting size."""
        if len(self._stretched):
            self._origin = self._take_logarithms(self.starts[:1])[0, self._stretched]
            self._stretch_scales = self._scales_after_logarithms()[self._stretched]
        self.encoded_starts = self.encode(self.starts)
        self.box_lower, self.box_upper = self._box()

        radius = np.full(self.dimension, np.inf)
        radius[self._stretched] = math.asinh(_SAMPLED_SCALES)
        self.sample_lower = np.maximum(self.box_lower, -radius)
        self.sample_upper = np.minimum(self.box_upper, radius)
        # A round trip through sinh or exp can be off in the last bit, and these values must come out exactly.
        ends = np.array([self.lower, self.upper])
        self._exact_coordinates = [*zip(self.encode(ends), ends, strict=True)]
        self._exact_coordinates += zip(self.encoded_starts[:1], self.starts[:1], strict=True)
        self._exact_points = {u.tobytes(): x for u, x in zip(self.encoded_starts[1:], self.starts[1:], strict=True)}

    def decode(self, points: Floats) -> Floats:
        """Return the user's variables for each row of box coordinates. Where they are the same, `points` itself."""
        if self.is_identity:
            return points
        x = self.unstretched(points)
        if len(self._logs):
            signs = self._signs[self._logs]
            x[:, self._logs] = signs * np.exp(signs * x[:, self._logs])
        if len(self._stretched) or len(self._logs):
            for coordinates, values in self._exact_coordinates:
                np.copyto(x, values, where=points == coordinates)
        x[:, self._integers] = np.rint(x[:, self._integers])
        x.clip(self.lower, self.upper, out=x)
        x += 0.0  # Rounding can give -0.0.
        if self._exact_points:
            for row, point in enumerate(points):
                x[row] = self._exact_points.get(point.tobytes(), x[row])
        return x

    def encode(self, x: Floats) -> Floats:
        """Return the box coordinates of each row of the user's variables. They are not clipped to the box."""
        if self.is_identity:
            return x
        return self.stretched(self._take_logarithms(x))

    def unstretched(self, points: Floats) -> Floats:
        """Return new rows after the first step of decoding alone: the user's variables or their logarithms, unrounded.

        A solver that builds a model of the function works in these, where a linear function stays linear.
        """
        t = points.copy()
        if len(self._stretched):
            t[:, self._stretched] = self._origin + self._stretch_scales * np.sinh(points[:, self._stretched])
        return t

    def stretched(self, t: Floats) -> Floats:
        """Return new rows of box coordinates, as the inverse of `unstretched`. They are not clipped to the box."""
        points = t.copy()
        if len(self._stretched):
            points[:, self._stretched] = np.arcsinh((t[:, self._stretched] - self._origin) / self._stretch_scales)
        return points

    def unstretched_scales(self) -> Floats:
        """Return a typical distance for each of those coordinates: from `x_scale`, `x0` or the bounds. 0 if pinned."""
        scales: Floats = self.box_upper - self.box_lower
        if len(self._stretched):
            scales[self._stretched] = self._stretch_scales
        return scales

    def variables_at_reach(self, point: Floats) -> list[int]:
        """Return the variables that stand at the far end of an open bound, in a point of box coordinates."""
        margin = _NEAR_THE_END * (self.box_upper - self.box_lower)
        is_far = self._is_open_below & (point <= self.box_lower + margin)
        is_far |= self._is_open_above & (point >= self.box_upper - margin)
        variables: list[int] = np.flatnonzero(is_far).tolist()
        return variables

    def _take_logarithms(self, x: Floats) -> Floats:
        """A negative variable gets -log(-x), which rises with x as well. Zero and beyond gets an infinity."""
        t = x.copy()
        signs = self._signs[self._logs]
        with np.errstate(divide="ignore"):
            t[:, self._logs] = signs * np.log(np.maximum(signs * x[:, self._logs], 0.0))
        return t

    def _signs_on_log_scale(self) -> Floats:
        """Return 1 or -1 for each variable, and refuse a log scale that reaches zero."""
        is_negative = self.upper <= 0
        excludes_zero = (self.lower > 0) | (self.upper < 0)
        if len(self.starts):  # A bound that is zero or absent is then an open end.
            is_negative = self.starts[0] < 0
            near_bound = np.where(is_negative, self.upper, self.lower)
            is_open_at_zero = (near_bound == 0) | (np.isinf(self.lower) & np.isinf(self.upper))
            starts_agree = np.where(is_negative, self.starts < 0, self.starts > 0).all(axis=0)
            excludes_zero |= is_open_at_zero & starts_agree & ~self.is_integer
        is_wrong = self.is_log & ~excludes_zero
        if is_wrong.any():
            at = int(is_wrong.argmax())
            raise ValueError(
                f"log_scale: the bounds of variable {at} are ({self.lower[at]:g}, {self.upper[at]:g}), and a log scale "
                "cannot reach or cross zero; give it bounds of one sign, such as (1e-8, 1e4)"
            )
        return np.where(is_negative, -1.0, 1.0)

    def _typical_distances(self, given: Floats | None) -> Floats:
        if given is not None:
            return np.where(self.is_integer, np.maximum(given, 1.0), given)
        widths: Floats = self.upper - self.lower
        if not len(self.starts):
            return widths
        sizes = np.abs(self.starts[0])
        return np.where(self.is_open, np.where(self.is_log, sizes, np.maximum(sizes, 1.0)), widths)

    def _scales_after_logarithms(self) -> Floats:
        scales = self.scales.copy()
        scales[self._logs] = np.log1p(scales[self._logs] / np.abs(self.starts[0, self._logs]))
        return scales

    def _box(self) -> tuple[Floats, Floats]:
        margin = np.where(self.is_integer & (self.lower < self.upper), 0.5, 0.0)
        lowest, highest = self.lower - margin, self.upper + margin
        if self.is_open.any():
            first, last = self.starts.min(axis=0), self.starts.max(axis=0)
            with np.errstate(over="ignore"):
                factor = np.where(self._signs > 0, LOG_REACH, 1 / LOG_REACH)
                far_below = np.where(self.is_log, first / factor, first - REACH * self.scales)
                far_above = np.where(self.is_log, last * factor, last + REACH * self.scales)
            lowest = np.where(self._is_open_below, far_below, lowest)
            highest = np.where(self._is_open_above, far_above, highest)
        ends = np.array([lowest, highest]).clip(-LARGEST_BOUND, LARGEST_BOUND)
        ends = np.where(self.is_log & (ends == 0), self._signs / LARGEST_BOUND, ends)  # After an underflow.
        box_lower, box_upper = self.encode(ends)
        return box_lower, box_upper


def _integer_bounds(lower: Floats, upper: Floats, is_integer: Mask) -> tuple[Floats, Floats]:
    """Return the bounds with those of integers moved inwards to whole numbers."""
    if not is_integer.any():
        return lower, upper
    first = np.where(is_integer, np.ceil(lower) + 0.0, lower)  # Adding 0.0 turns -0.0 into 0.0.
    last = np.where(is_integer, np.floor(upper), upper)
    if (first > last).any():
        at = int((first > last).argmax())
        raise ValueError(
            f"integrality: the bounds of variable {at} are ({lower[at]:g}, {upper[at]:g}), which hold no integer"
        )
    return first, last
