"""An axis for objective values, which may be zero, negative, huge, or alike in their first digits."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator, NullLocator

from algorithms.arrays import Floats
from experiments.analysis.figures.style import HUGE

_FINITE_LIMIT = 1e7 * HUGE
"""Infinite values are clipped to this, so that interpolating beside them gives no NaN."""
CLOSE_SPAN = 0.02
"""Values that lie within this share of the lowest would look equal on a logarithmic axis."""
_MOST_LINEAR_RANGE = 30
"""An axis is linear if it spans at most this many times the typical distance of a final value above the lowest."""
_DECADES_OF_PRECISION = 13
_LEAST_DECADES = 0.005
"""An axis that would span less is widened by `_PADDING_DECADES` each way."""
_PADDING_DECADES = 0.1
_MARGIN_SHARE = 0.05
_ROUND_STEPS = [1, 2, 5, 10]
"""Ticks lie apart by one of these times a power of ten."""


def quartiles(values: Floats) -> Floats:
    """Return the three quartiles of each column. One beside an infinite value is huge, so `ValueAxis` leaves it out."""
    return np.quantile(values.clip(-_FINITE_LIMIT, _FINITE_LIMIT), (0.25, 0.5, 0.75), axis=0)


def off_scale(values: Floats) -> int:
    """Return how many values are too large to draw, or NaN."""
    return len(values) - len(_drawable(values))


def set_evaluations_axis(axes: Axes, last: float) -> None:
    """Let the x axis run from 0 to this many evaluations, with round ticks such as 50k."""
    axes.set_xlim(0, last)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=_ROUND_STEPS))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


class ValueAxis:
    """Sets up the y axis for some values. Calling it gives the heights at which to draw them.

    The axis is logarithmic, with exact zeros on a line of their own below the rest. Where values are negative, or the
    final ones lie close together, it is linear; or if that would flatten them, it shows the logarithm of the distance
    above the lowest. It draws logarithms on a linear axis, since Matplotlib's own log axis overflows on 300 decades.

    Args:
        arrays: all values that will be drawn.
        finals: those among them that must be told apart; by default all.
        maximised: whether the values given, here and in calls, are the costs of a maximised problem. The axis is
            then the mirror image, and is labelled in the problem's own sign.
    """

    def __init__(
        self, axes: Axes, arrays: Sequence[Floats], finals: Floats | None = None, *, maximised: bool = False
    ) -> None:
        self.sign = -1 if maximised else 1
        values = _drawable(np.concatenate([array.ravel() for array in arrays]))
        finals = values if finals is None else _drawable(finals)
        lowest = values.min(initial=math.inf)
        final_span = float(np.ptp(finals)) if len(finals) else 0.0
        self._origin = 0.0
        self._is_linear = False
        if lowest < 0 or 0 < final_span < CLOSE_SPAN * lowest:
            self._origin = float(lowest)
            typical_distance = float(np.quantile(finals, 0.75)) - lowest if len(finals) else 0.0
            self._is_linear = bool(np.ptp(values) <= _MOST_LINEAR_RANGE * typical_distance)
        if self._is_linear:
            axes.yaxis.set_major_locator(MaxNLocator(6, steps=_ROUND_STEPS))
            axes.ticklabel_format(axis="y", useOffset=False, useMathText=True, scilimits=(-4, 7))
        else:
            self._set_up_logarithmic(axes, values - self._origin, final_span)

    def __call__(self, values: Floats) -> Floats:
        """Return the heights at which to draw these values, with NaN for those off the scale."""
        shown = np.where(np.abs(values) < HUGE, values, np.nan)
        if self._is_linear:
            return self.sign * shown
        distances = shown - self._origin
        logarithms = np.log10(np.where(distances <= 0, 1.0, distances))
        return self.sign * np.where(distances <= 0, self._origin_height, np.maximum(logarithms, self._lowest_logarithm))

    def _set_up_logarithmic(self, axes: Axes, distances: Floats, final_span: float) -> None:
        logarithms = np.log10(distances[distances > 0])
        low, high = (float(logarithms.min()), float(logarithms.max())) if len(logarithms) else (0.0, 0.0)
        if self._origin:  # Smaller distances from it are only rounding.
            low = min(max(low, math.log10(abs(self._origin)) - _DECADES_OF_PRECISION), high)
        if high - low <= _LEAST_DECADES:
            low -= _PADDING_DECADES
            high += _PADDING_DECADES
        margin = (high - low) * _MARGIN_SHARE
        self._lowest_logarithm = low
        self._origin_height = low - 3 * margin
        ticks = {}
        if len(logarithms):
            prefix = "\N{MINUS SIGN}" if self.sign < 0 else ""
            if self._origin:
                prefix = f"best {prefix or '+'} "
            ticks = {y: prefix + label for y, label in _ticks(low, high).items() if low - margin <= y <= high + margin}
        bottom = low
        if self._origin or (distances == 0).any():  # The origin gets a tick below a dotted line that breaks the axis.
            digits = max(4, min(12, 2 + _decade(self._origin) - _decade(final_span)))
            ticks[self._origin_height] = f"{self.sign * self._origin:z.{digits}g}".replace("-", "\N{MINUS SIGN}")
            axes.axhline(
                self.sign * (self._origin_height + 1.5 * margin), color="#999999", linewidth=0.6, linestyle=(0, (1, 3))
            )
            bottom = self._origin_height
        axes.yaxis.set_major_locator(FixedLocator([self.sign * height for height in ticks]))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_yticklabels(list(ticks.values()))
        axes.set_ylim(*sorted((self.sign * (bottom - margin), self.sign * (high + margin))))


def _drawable(values: Floats) -> Floats:
    return values[np.abs(values) < HUGE]


def _ticks(low: float, high: float) -> dict[float, str]:
    """Return the labels of round values between these two logarithms, by their own logarithm."""
    if high - low >= 2:
        decades = np.unique(np.round(MaxNLocator(6, integer=True, steps=_ROUND_STEPS).tick_values(low, high))).tolist()
        return {decade: _power_of_ten(decade) for decade in decades}
    decade = math.floor(low)
    factors: list[float] = [1, 2, 5, 10, 20, 50, 100, 200, 500]
    if high - low < 0.8:  # Too few of those would fall on the axis.
        evenly_spaced = MaxNLocator(5, steps=_ROUND_STEPS).tick_values(10 ** (low - decade), 10 ** (high - decade))
        factors = [factor for factor in evenly_spaced if factor > 0]
    logarithms = [math.log10(factor) + decade for factor in factors]
    has_short_decimals = low > -3 and high < 5
    return {each: f"{10**each:g}" if has_short_decimals else _power_of_ten(each) for each in logarithms}


def _power_of_ten(logarithm: float) -> str:
    decade = math.floor(logarithm + 1e-9)
    factor = f"{10 ** (logarithm - decade):.4g}"
    return f"$10^{{{decade}}}$" if factor == "1" else rf"${factor}{{\times}}10^{{{decade}}}$"


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
