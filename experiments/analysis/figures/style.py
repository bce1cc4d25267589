"""What all figures share: one colour per algorithm, the legend, and an axis that copes with zeros."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from algorithms.arrays import Floats
from experiments.analysis.figures.picture import Figure
from experiments.analysis.statistics.summary import table_of
from experiments.errors import InputError

Styles = Mapping[str, dict[str, Any]]

# The first seven are from Okabe and Ito's palette for colour-blind readers, the rest from Paul Tol's.
_COLOURS = {
    "ccpso": "#E69F00",
    "ccpso-rg": "#009E73",
    "ccpso-aw": "#D55E00",
    "ccpso-rg-aw": "#0072B2",
    "decc-g": "#CC79A7",
    "cpso-h": "#56B4E9",
    "pso": "#000000",
    "decc-i": "#882255",
    "ccpso2": "#332288",
    "cso": "#999933",
    "ccpso2-rdg": "#888888",
}
_DASHES = (":", "-.", "--", "-")
_HUGE = 1e300


def styles_for(algorithms: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A built-in algorithm looks the same in every figure; other labels take the looks left over, in order."""
    names = list(dict.fromkeys(algorithms))
    looks = [
        {"color": colour, "linestyle": _DASHES[(place + turn) % len(_DASHES)]}
        for turn in range(len(_DASHES))
        for place, colour in enumerate(_COLOURS.values())
    ]
    fixed = {name: look for name, look in zip(_COLOURS, looks, strict=False) if name in names}
    spare = itertools.cycle(look for look in looks if look not in fixed.values())
    return {name: fixed.get(name) or next(spare) for name in names}


def plain(label: str) -> str:
    """Keeps Matplotlib from reading a label as mathematics."""
    return label.replace("$", r"\$")


def one_dimension(rows: pd.DataFrame, dimension: int | None) -> pd.DataFrame:
    tables = table_of(rows) if "function" in rows else rows["dimension"]
    present = tables.unique().tolist()
    if not present:
        raise InputError("there is nothing to draw")
    if dimension is None and len(present) == 1:
        return rows
    if dimension not in present:
        raise InputError(f"a figure shows one dimension; pass dimension= one of {present}")
    return rows[tables == dimension]


def panels(count: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9, 15) else 4
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(6.0, 3.0 * columns), height * rows + 1), layout="constrained")
    return figure, [tidy(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def add_legend(figure: Figure, styles: Styles, shown: Iterable[str]) -> None:
    names = [name for name in styles if name in set(shown)]
    fitting = max(1, int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, names)))))
    rows = math.ceil(len(names) / fitting)
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1))
    handles = [Line2D([], [], linewidth=1.8, **styles[name]) for name in names]
    columns = math.ceil(len(names) / rows)
    figure.legend(
        handles, list(map(plain, names)), loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )


def quartiles(values: Floats) -> Floats:
    """Of each column. One that an infinite value has a part in comes out huge, and `ValueAxis` leaves it out."""
    return np.quantile(values.clip(-1e7 * _HUGE, 1e7 * _HUGE), (0.25, 0.5, 0.75), axis=0)


class ValueAxis:
    """Logarithmic, with exact zeros on a line of their own below the rest; linear if any value is negative.

    It draws logarithms on a linear axis, since Matplotlib's own log axis overflows on 300 decades.
    """

    def __init__(self, axes: Axes, arrays: Sequence[Floats]) -> None:
        values = np.concatenate([array.ravel() for array in arrays])
        values = values[np.abs(values) < _HUGE]
        self._logarithmic = bool((values >= 0).all())
        if not self._logarithmic:
            return
        logs = np.log10(values[values > 0])
        low, high = (float(logs.min()), float(logs.max())) if len(logs) else (0.0, 0.0)
        if high - low >= 2 or not len(logs):
            ticks = np.unique(np.round(MaxNLocator(5, integer=True).tick_values(low, max(high, low + 1)))).tolist()
            labels = [f"$10^{{{tick:.0f}}}$" for tick in ticks]
        else:
            low, high = (low, high) if high - low > 0.01 else (low - 0.1, high + 0.1)
            decade = math.floor(low)
            marks = MaxNLocator(4).tick_values(10 ** (low - decade), 10 ** (high - decade))
            marks = [mark for mark in marks if mark > 0] if high - low < 0.8 else [1, 2, 5, 10, 20, 50, 100, 200, 500]
            ticks, labels = (
                [math.log10(mark) + decade for mark in marks],
                [f"{mark * 10.0**decade:.3g}" for mark in marks],
            )
        margin = max(high - low, 0.01) * 0.05
        kept = {tick: label for tick, label in zip(ticks, labels, strict=True) if low - margin <= tick <= high + margin}
        self._zero = bottom = low - 3 * margin
        if (values == 0).any():
            kept = (kept if len(logs) else {}) | {self._zero: "0"}
            axes.axhline(self._zero + 1.5 * margin, color="#999999", linewidth=0.6, linestyle=(0, (1, 3)))
        else:
            bottom = low
        axes.yaxis.set_major_locator(FixedLocator(list(kept)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_yticklabels(list(kept.values()))
        axes.set_ylim(bottom - margin, high + margin)

    def __call__(self, values: Floats) -> Floats:
        """Where to draw these values."""
        shown = np.where(np.abs(values) < _HUGE, values, np.nan)
        if not self._logarithmic:
            return shown
        return np.where(shown == 0, self._zero, np.log10(np.where(shown == 0, 1.0, shown)))
