"""What all figures share: a style for each algorithm, panels, and the legend."""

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
from experiments.analysis.statistics.cells import table_dimension
from experiments.analysis.statistics.ordering import any_maximised
from experiments.errors import InputError
from experiments.wording import listing_of_some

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
_BUILT_IN_ORDER = [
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
"""Each of these always gets the colour and the marker at its position."""
_DASHES = (":", "-.", "--", "-")
_DISTINCT_COLOURS = 0.45
"""The distance from which two colours are easily told apart, in the unit cube of red, green and blue."""
_GOLDEN_RATIO = 0.618034
"""Steps of this size around the colour wheel stay far apart."""
_MARKERS_PER_CURVE = 4
_TITLE_CHARACTERS = 32
_TITLE_CHARACTERS_IN_LARGE_TYPE = 27
_NOTE_CHARACTERS = 46
_MOST_COUNTS_NOTED = 12
_COLUMNS_BY_PANEL_COUNT = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3, 15: 3}
_MOST_COLUMNS = 4
_INCHES_PER_CHARACTER = 0.075
_INCHES_PER_LEGEND_SAMPLE = 0.9
_INCHES_PER_LEGEND_ROW = 0.22
HUGE = 1e300
"""Values beyond it are counted, not drawn."""


def styles_for(algorithms: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return a distinct colour, marker and dash for each algorithm. A built-in one looks the same in every figure."""
    names = list(dict.fromkeys(algorithms))
    numbers = {name: _BUILT_IN_ORDER.index(name) for name in names if name in _BUILT_IN_ORDER}
    for name in names:
        if name not in numbers:
            numbers[name] = _unused_style(set(numbers.values()))
    return {name: _style(numbers[name]) for name in names}


def _unused_style(taken: set[int]) -> int:
    """Return the number of the first colour that is far from all those taken, or else of the farthest."""

    def distance(number: int) -> float:
        return min(
            [_DISTINCT_COLOURS, *(math.dist(to_rgb(_COLOURS[number]), to_rgb(_COLOURS[other])) for other in taken)]
        )

    return max((number for number in range(len(_COLOURS)) if number not in taken), key=distance, default=len(taken))


def _style(number: int) -> dict[str, Any]:
    if number < len(_COLOURS):
        return {"color": _COLOURS[number], "marker": _MARKERS[number], "linestyle": _DASHES[number % 4]}
    colour = to_hex(colorsys.hsv_to_rgb(number * _GOLDEN_RATIO % 1, 0.8, 0.45 + 0.15 * (number % 3)))
    return {"color": colour, "marker": f"${number - len(_COLOURS) + 1}$", "linestyle": _DASHES[number % 4]}


def curve_style(styles: Styles, name: str, xs: Floats) -> dict[str, Any]:
    """Return the style for a line of many points: a few markers, spread evenly over `xs` and offset from others'."""
    offset = (1 + list(styles).index(name)) / len(styles)
    shares = (np.arange(_MARKERS_PER_CURVE) + offset) / _MARKERS_PER_CURVE
    marked = np.searchsorted(xs, xs[0] + shares * (xs[-1] - xs[0])).clip(max=len(xs) - 1)
    return {"linewidth": 1.3, "markersize": 4.5, "markevery": marked.tolist(), **styles[name]}


def set_title(axes: Axes, label: str) -> None:
    """Give a panel its title. A long one gets smaller type, and a sweep's label breaks between its parameters."""
    title = label
    if len(label) > _TITLE_CHARACTERS:
        title = "\n".join(textwrap.wrap(label.replace("[", " [").replace(",", ", "), _TITLE_CHARACTERS))
    axes.set_title(as_literal(title), fontsize=10 if len(label) <= _TITLE_CHARACTERS_IN_LARGE_TYPE else 8)


def function_title(runs: pd.DataFrame) -> str:
    """Return the title for a panel of one function's runs."""
    function = str(runs["function"].iloc[0])
    return f"{function} (maximised)" if any_maximised(runs) else function


def note_feasible(axes: Axes, counts: Mapping[Any, tuple[int, int]]) -> None:
    """Write below a panel how many runs are feasible, given that count and the number of runs for each name."""
    if not counts:
        return
    lacking = [f"{name} {feasible}/{runs}" for name, (feasible, runs) in counts.items() if feasible < runs]
    text = "all runs feasible"
    if lacking:
        others = "; others all" if len(lacking) < len(counts) else ""
        unbroken = [each.replace(" ", "\N{NO-BREAK SPACE}") for each in lacking]
        text = f"feasible: {listing_of_some(unbroken, _MOST_COUNTS_NOTED)}{others}"
    axes.set_xlabel(as_literal(textwrap.fill(text, _NOTE_CHARACTERS, break_on_hyphens=False)), fontsize=7)


def as_literal(label: str) -> str:
    """Return the label escaped, so that Matplotlib does not read it as mathematics."""
    return label.replace("$", r"\$")


def one_dimension(rows: pd.DataFrame, dimension: int | None) -> pd.DataFrame:
    """Return the rows of this dimension, which may be None if there is only one."""
    tables = table_dimension(rows) if "function" in rows else rows["dimension"]
    present = tables.unique().tolist()
    if not present:
        raise InputError("there is nothing to draw")
    if dimension is None and len(present) == 1:
        return rows
    if dimension not in present:
        raise InputError(f"a figure shows one dimension; pass dimension= one of {present}")
    return rows[tables == dimension]


def panels(count: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """Return a figure with this many panels in a grid, each `height` inches high."""
    columns = _COLUMNS_BY_PANEL_COUNT.get(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(6.0, 3.0 * columns), height * rows + 1), layout="constrained")
    return figure, [_with_light_frame(figure.add_subplot(rows, columns, place + 1)) for place in range(count)]


def _with_light_frame(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def with_feasible_count(name: str, feasible: int, runs: int) -> str:
    """Return the name, followed by the count of feasible runs if there are runs on constrained problems."""
    return f"{name}, {feasible}/{runs} feasible" if runs else name


def add_legend(
    figure: Figure,
    styles: Styles,
    shown: Iterable[str],
    *,
    numbered: bool = False,
    feasible: Mapping[Any, tuple[int, int]] | None = None,
) -> None:
    """Put a legend of the algorithms `shown` above the panels, and enlarge the figure to hold it.

    Args:
        feasible: the result of `feasible_counts`, to be given after the names.
    """
    names = [name for name in styles if name in set(shown)]
    labels = [as_literal(with_feasible_count(name, *(feasible or {}).get(name, (0, 0)))) for name in names]
    entry_width = _INCHES_PER_LEGEND_SAMPLE + _INCHES_PER_CHARACTER * max(map(len, labels))
    rows = math.ceil(len(names) / max(1, int(figure.get_figwidth() / entry_width)))
    columns = math.ceil(len(names) / rows)
    if numbered:
        labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
    figure.set_figheight(figure.get_figheight() + _INCHES_PER_LEGEND_ROW * (rows - 1))
    figure.set_figwidth(max(figure.get_figwidth(), 1 + _INCHES_PER_CHARACTER * max(map(len, labels))))
    handles = [Line2D([], [], linewidth=1.5, markersize=5, **styles[name]) for name in names]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9, handlelength=3)
