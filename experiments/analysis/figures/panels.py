"""Figures with a panel per function."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter, MaxNLocator

from experiments.analysis.figures.axis import ValueAxis, off_scale, quartiles
from experiments.analysis.figures.picture import Figure
from experiments.analysis.figures.style import add_legend, curve, one_dimension, panels, plain, styles_for, titled
from experiments.analysis.statistics.cells import cells_of
from experiments.traces import trace_matrix
from experiments.wording import counted


def plot_convergence(runs: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """The median best value against evaluations, with the band between the quartiles.

    `algorithms` fixes the order, and so the colours, across figures that show different subsets.
    """
    styles, runs = styles_for([*algorithms, *runs["algorithm"]]), one_dimension(runs, dimension)
    figure, all_axes = panels(cells_of(runs)["function"].nunique())
    for axes, (function, part) in zip(all_axes, runs.groupby("function", sort=False), strict=True):
        traces = {name: trace_matrix(cell) for name, cell in part.groupby("algorithm", sort=False)}
        bands = {name: quartiles(values) for name, (_, values) in traces.items()}
        place = ValueAxis(axes, list(bands.values()), np.concatenate([band[:, -1] for band in bands.values()]))
        if hidden := sum(off_scale(values[:, -1]) for _, values in traces.values()):
            axes.text(
                1, 1, f"{counted(hidden, 'run')} off the scale", transform=axes.transAxes, ha="right", va="top", size=7
            )
        for name, (counts, _) in traces.items():
            low, middle, high = place(bands[name])
            axes.fill_between(counts, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
            axes.plot(counts, middle, **curve(styles, name, counts))
        titled(axes, function)
        axes.set_xlim(0, max(counts[-1] for counts, _ in traces.values()))
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.supxlabel("evaluations", fontsize=10)
    figure.supylabel("best value (median and quartiles)", fontsize=10)
    add_legend(figure, styles, runs["algorithm"].unique())
    return figure


def plot_distributions(runs: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """Each run's final value, over a box from quartile to quartile with the median across it."""
    styles, runs = styles_for([*algorithms, *runs["algorithm"]]), one_dimension(runs, dimension)
    names = [name for name in styles if name in set(runs["algorithm"].unique())]
    is_crowded = len(names) > 7 or max(map(len, names)) > 16  # Then the legend names them.
    figure, all_axes = panels(
        cells_of(runs)["function"].nunique(), 2.3 + 0.04 * max(map(len, names)) * (not is_crowded)
    )
    for axes, (function, part) in zip(all_axes, runs.groupby("function", sort=False), strict=True):
        place = ValueAxis(axes, [part["best_value"].to_numpy()])
        for name, cell in part.groupby("algorithm", sort=False):
            values, x, colour = cell["best_value"].to_numpy(), names.index(name), styles[name]["color"]
            low, middle, high = place(quartiles(values))
            axes.fill_between([x - 0.33, x + 0.33], low, high, color=colour, alpha=0.25, linewidth=0)
            axes.plot([x - 0.33, x + 0.33], [middle, middle], color=colour, linewidth=2)
            spread = np.linspace(-0.22, 0.22, len(values) + 2)[1:-1]
            dots: dict[str, Any] = styles[name] | {"linestyle": "", "markersize": 2.5, "rasterized": len(values) > 1000}
            axes.plot(x + spread, place(values), **dots)
            if hidden := off_scale(values):
                where: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "rotation": 90}
                axes.text(x, 1, f"{hidden} off the scale", ha="center", va="top", size=7, **where)
        titled(axes, function)
        if is_crowded:
            axes.set_xticks(
                places := range(0, len(names), -(-len(names) // 14)), [str(at + 1) for at in places], size=7
            )
        else:
            axes.set_xticks(range(len(names)), map(plain, names), rotation=40, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.6, len(names) - 0.4)
        axes.grid(visible=False, axis="x")
    figure.supylabel("final value", fontsize=10)
    if is_crowded:
        add_legend(figure, styles, names, numbered=True)
    return figure
