"""What all figures share: a look for each algorithm, panels, and the legend."""

import colorsys
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from algorithms.arrays import Floats
from experiments.analysis.figures.picture import Figure
from experiments.analysis.statistics.cells import table_of
from experiments.errors import InputError

Styles = Mapping[str, dict[str, Any]]

# Okabe and Ito's palette for colour-blind readers, then Paul Tol's.
_COLOURS = [
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#0072B2",
    "#CC79A7",
    "#56B4E9",
    "#000000",
    "#882255",
    "#332288",
    "#999933",
    "#888888",
    "#CC3311",
    "#117733",
    "#AA4499",
    "#44AA99",
    "#663333",
    "#6699CC",
    "#997700",
    "#EE3377",
    "#225555",
    "#994455",
    "#555555",
]
_MARKERS = [*"os^vDPX<>ph*d12+x34|_", "8"]
_OWNERS = [
    "ccpso",
    "ccpso-rg",
    "ccpso-aw",
    "ccpso-rg-aw",
    "decc-g",
    "cpso-h",
    "pso",
    "decc-i",
    "ccpso2",
    "cso",
    "ccpso2-rdg",
    "cc-portfolio",
    "l-bfgs-b",
    "shade-ils",
    "lm-ma-es",
    "cc-rdg3",
    "sep-cma-es",
    "cma-es",
    "ccga-1",
    "ccga-2",
    "fepcc",
    "ccde",
]
_DASHES = (":", "-.", "--", "-")
_FAR = 0.45
"""Between two colours, in the unit cube of red, green and blue."""
HUGE = 1e300
"""Values beyond it are counted, not drawn."""


def styles_for(algorithms: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a marker for each alone. A built-in algorithm looks the same in every figure."""
    names = list(dict.fromkeys(algorithms))
    numbers = {name: _OWNERS.index(name) for name in names if name in _OWNERS}
    for name in names:
        if name not in numbers:
            numbers[name] = _spare(set(numbers.values()))
    return {name: _look(numbers[name]) for name in names}


def _spare(taken: set[int]) -> int:
    """The first colour that is far from all those taken, or else the farthest."""

    def distance(number: int) -> float:
        return min([_FAR, *(math.dist(to_rgb(_COLOURS[number]), to_rgb(_COLOURS[other])) for other in taken)])

    return max((number for number in range(len(_COLOURS)) if number not in taken), key=distance, default=len(taken))


def _look(number: int) -> dict[str, Any]:
    if number < len(_COLOURS):
        return {"color": _COLOURS[number], "marker": _MARKERS[number], "linestyle": _DASHES[number % 4]}
    colour = to_hex(colorsys.hsv_to_rgb(number * 0.618034 % 1, 0.8, 0.45 + 0.15 * (number % 3)))
    return {"color": colour, "marker": f"${number - len(_COLOURS) + 1}$", "linestyle": _DASHES[number % 4]}


def curve(styles: Styles, name: str, places: Floats) -> dict[str, Any]:
    """For a line of many points: a few markers, spread evenly over its `places`, and not on those of the others."""
    shares = (np.arange(4) + (1 + list(styles).index(name)) / len(styles)) / 4
    marked = np.searchsorted(places, places[0] + shares * (places[-1] - places[0])).clip(max=len(places) - 1)
    return {"linewidth": 1.3, "markersize": 4.5, "markevery": marked.tolist(), **styles[name]}


def titled(axes: Axes, label: str) -> None:
    lines = textwrap.wrap(label.replace("[", " [").replace(",", ", "), 32)
    axes.set_title(plain("\n".join(lines) if len(label) > 32 else label), fontsize=10 if len(label) < 28 else 8)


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


def add_legend(figure: Figure, styles: Styles, shown: Iterable[str], *, numbered: bool = False) -> None:
    names = [name for name in styles if name in set(shown)]
    fitting = max(1, int(figure.get_figwidth() / (0.9 + 0.075 * max(map(len, names)))))
    rows = math.ceil(len(names) / fitting)
    figure.set_figheight(figure.get_figheight() + 0.22 * (rows - 1))
    handles = [Line2D([], [], linewidth=1.5, markersize=5, **styles[name]) for name in names]
    columns = math.ceil(len(names) / rows)
    labels = [f"{number}: " * numbered + plain(name) for number, name in enumerate(names, 1)]
    figure.set_figwidth(max(figure.get_figwidth(), 1 + 0.075 * max(map(len, labels))))
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9, handlelength=3)
