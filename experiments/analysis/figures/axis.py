"""An axis for objective values, which may be zero, negative, huge, or alike in their first digits."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from algorithms.arrays import Floats
from experiments.analysis.figures.style import HUGE


def quartiles(values: Floats) -> Floats:
    """Of each column. One that an infinite value has a part in comes out huge, and `ValueAxis` leaves it out."""
    return np.quantile(values.clip(-1e7 * HUGE, 1e7 * HUGE), (0.25, 0.5, 0.75), axis=0)


def off_scale(values: Floats) -> int:
    return int(np.count_nonzero(~(np.abs(values) < HUGE)))


class ValueAxis:
    """Logarithmic, with exact zeros on a line of their own below the rest.

    Where values are negative, or the final ones lie close together, it is linear; or if that would flatten them, it
    shows the logarithm of the distance above the lowest. It draws logarithms on a linear axis, since Matplotlib's own
    log axis overflows on 300 decades.
    """

    def __init__(self, axes: Axes, arrays: Sequence[Floats], finals: Floats | None = None) -> None:
        values = np.concatenate([array.ravel() for array in arrays])
        values, finals = (each[np.abs(each) < HUGE] for each in (values, values if finals is None else finals))
        self._origin, self._is_linear = 0.0, False
        lowest, span = values.min(initial=math.inf), float(np.ptp(finals)) if len(finals) else 0.0
        if lowest < 0 or 0 < span < 0.02 * lowest:
            self._origin = float(lowest)
            typical = float(np.quantile(finals, 0.75)) - lowest if len(finals) else 0.0
            self._is_linear = np.ptp(values) <= 30 * typical or not np.ptp(values)
        if self._is_linear:
            axes.ticklabel_format(axis="y", useOffset=False, useMathText=True, scilimits=(-4, 7))
            return
        values = values - self._origin
        logs = np.log10(values[values > 0])
        low, high = (float(logs.min()), float(logs.max())) if len(logs) else (0.0, 0.0)
        if self._origin:  # Below that lies only rounding.
            low = min(max(low, math.log10(abs(self._origin)) - 13), high)
        low, high = (low, high) if high - low > 0.005 else (low - 0.1, high + 0.1)
        margin, self._low = (high - low) * 0.05, low
        ticks = {tick: "+" * bool(self._origin) + label for tick, label in _ticks(low, high).items()}
        ticks = {tick: label for tick, label in ticks.items() if low - margin <= tick <= high + margin and len(logs)}
        self._zero = low - 3 * margin
        if has_floor := bool(self._origin or (values == 0).any()):
            ticks[self._zero] = f"{self._origin:.{max(4, min(12, 2 + _decade(self._origin) - _decade(span)))}g}"
            axes.axhline(self._zero + 1.5 * margin, color="#999999", linewidth=0.6, linestyle=(0, (1, 3)))
        axes.yaxis.set_major_locator(FixedLocator(list(ticks)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_yticklabels(list(ticks.values()))
        axes.set_ylim((self._zero if has_floor else low) - margin, high + margin)

    def __call__(self, values: Floats) -> Floats:
        """Where to draw these values."""
        shown = np.where(np.abs(values) < HUGE, values, np.nan)
        if self._is_linear:
            return shown
        above = shown - self._origin
        return np.where(above <= 0, self._zero, np.maximum(np.log10(np.where(above <= 0, 1.0, above)), self._low))


def _ticks(low: float, high: float) -> dict[float, str]:
    if high - low >= 2:
        decades = np.unique(np.round(MaxNLocator(5, integer=True).tick_values(low, high))).tolist()
        return {decade: _power_of_ten(decade) for decade in decades}
    decade = math.floor(low)
    marks = list(MaxNLocator(4).tick_values(10 ** (low - decade), 10 ** (high - decade)))
    marks = [mark for mark in marks if mark > 0] if high - low < 0.8 else [1, 2, 5, 10, 20, 50, 100, 200, 500]
    places = [math.log10(mark) + decade for mark in marks]
    return {place: f"{10**place:g}" if low > -3 and high < 5 else _power_of_ten(place) for place in places}


def _power_of_ten(logarithm: float) -> str:
    decade = math.floor(logarithm + 1e-9)
    factor = f"{10 ** (logarithm - decade):.4g}"
    return f"$10^{{{decade}}}$" if factor == "1" else rf"${factor}{{\times}}10^{{{decade}}}$"


def _decade(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
