"""Figures with a panel per function."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from algorithms.arrays import Floats
from experiments.analysis.figures.axis import ValueAxis, off_scale, quartiles
from experiments.analysis.figures.picture import Figure
from experiments.analysis.figures.style import (
    add_legend,
    as_literal,
    curve_style,
    one_dimension,
    panels,
    set_title,
    styles_for,
)
from experiments.analysis.statistics.cells import cells_of
from experiments.traces import trace_matrix
from experiments.wording import counted

_MOST_NAMED_TICKS = 7
_LONGEST_TICK_LABEL = 16
_MOST_NUMBERED_TICKS = 14
_MOST_VECTOR_DOTS = 1000
"""More are drawn as pixels, which keeps a PDF small."""


def plot_convergence(runs: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """Plot the median best value against evaluations, with the band between the quartiles.

    `algorithms` fixes the order, and so the colours, across figures that show different subsets.
    """
    styles = styles_for([*algorithms, *runs["algorithm"]])
    runs = one_dimension(runs, dimension)
    figure, all_axes = panels(cells_of(runs)["function"].nunique())
    for axes, (function, own) in zip(all_axes, runs.groupby("function", sort=False), strict=True):
        traces = {name: trace_matrix(cell) for name, cell in own.groupby("algorithm", sort=False)}
        bands = {name: quartiles(values) for name, (_, values) in traces.items()}
        finals = np.concatenate([band[:, -1] for band in bands.values()])
        heights = ValueAxis(axes, list(bands.values()), finals)
        hidden = sum(off_scale(values[:, -1]) for _, values in traces.values())
        if hidden:
            axes.text(
                1, 1, f"{counted(hidden, 'run')} off the scale", transform=axes.transAxes, ha="right", va="top", size=7
            )
        for name, (counts, _) in traces.items():
            low, middle, high = heights(bands[name])
            axes.fill_between(counts, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
            axes.plot(counts, middle, **curve_style(styles, name, counts))
        set_title(axes, function)
        axes.set_xlim(0, max(counts[-1] for counts, _ in traces.values()))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.supxlabel("evaluations", fontsize=10)
    figure.supylabel("best value (median and quartiles)", fontsize=10)
    add_legend(figure, styles, runs["algorithm"].unique())
    return figure


def plot_distributions(runs: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """Plot each run's final value, over a box from quartile to quartile with the median across it."""
    styles = styles_for([*algorithms, *runs["algorithm"]])
    runs = one_dimension(runs, dimension)
    names = [name for name in styles if name in set(runs["algorithm"].unique())]
    longest_name = max(map(len, names))
    is_crowded = len(names) > _MOST_NAMED_TICKS or longest_name > _LONGEST_TICK_LABEL  # Then the legend names them.
    room_for_names = 0 if is_crowded else 0.04 * longest_name
    figure, all_axes = panels(cells_of(runs)["function"].nunique(), height=2.3 + room_for_names)
    for axes, (function, own) in zip(all_axes, runs.groupby("function", sort=False), strict=True):
        heights = ValueAxis(axes, [own["best_value"].to_numpy()])
        for name, cell in own.groupby("algorithm", sort=False):
            _draw_box(axes, names.index(name), cell["best_value"].to_numpy(), heights, styles[name])
        set_title(axes, function)
        if is_crowded:
            ticks = range(0, len(names), math.ceil(len(names) / _MOST_NUMBERED_TICKS))
            axes.set_xticks(ticks, [str(tick + 1) for tick in ticks], size=7)
        else:
            axes.set_xticks(range(len(names)), map(as_literal, names), rotation=40, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.6, len(names) - 0.4)
        axes.grid(visible=False, axis="x")
    figure.supylabel("final value", fontsize=10)
    if is_crowded:
        add_legend(figure, styles, names, numbered=True)
    return figure


def _draw_box(axes: Axes, x: int, values: Floats, heights: ValueAxis, style: dict[str, Any]) -> None:
    low, middle, high = heights(quartiles(values))
    edges = [x - 0.33, x + 0.33]
    axes.fill_between(edges, low, high, color=style["color"], alpha=0.25, linewidth=0)
    axes.plot(edges, [middle, middle], color=style["color"], linewidth=2)
    offsets = np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
    dots: dict[str, Any] = style | {"linestyle": "", "markersize": 2.5, "rasterized": len(values) > _MOST_VECTOR_DOTS}
    axes.plot(x + offsets, heights(values), **dots)
    hidden = off_scale(values)
    if hidden:
        top_edge = axes.get_xaxis_transform()
        axes.text(x, 1, f"{hidden} off the scale", ha="center", va="top", size=7, transform=top_edge, rotation=90)
