"""Figures with a panel per function."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from algorithms.arrays import Floats
from experiments.analysis.figures.axis import ValueAxis, off_scale, quartiles, set_evaluations_axis
from experiments.analysis.figures.canvas import AnyFigure, AxesLike, Canvas, Size
from experiments.analysis.figures.style import (
    as_literal,
    curve_style,
    function_title,
    note_feasible,
    note_luck,
    note_unfinished,
    one_dimension,
    prepared,
    set_title,
)
from experiments.analysis.statistics.cells import counted_cells
from experiments.analysis.statistics.ordering import (
    Sample,
    any_maximised,
    cost_traces,
    feasible_counts,
    violations,
)
from experiments.analysis.statistics.settings import tolerances
from experiments.text.display_names import Rename
from experiments.text.mathematics import plain
from experiments.text.wording import counted
from experiments.traces import TRACE

_MOST_NAMED_TICKS = 7
_LONGEST_TICK_LABEL = 16
_MOST_NUMBERED_TICKS = 14
_STRIP_SHARE = 0.25
"""The height of the strip for infeasible runs, as a share of that of the values."""
_MOST_VECTOR_DOTS = 1000
"""More are drawn as pixels, which keeps a PDF small."""


def plot_convergence(
    runs: pd.DataFrame,
    dimension: int | None = None,
    *,
    tolerance: float | None = None,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot the median best value against evaluations, with the band between the quartiles.

    The other plots take the keywords from `algorithms` on, too.

    Args:
        dimension: which one to show, if the runs have several.
        tolerance: smaller values are drawn at it, so that one deep descent does not flatten the other curves.
            By default it is that of the tables, and 0 switches it off. A function with negative values is exempt.
        algorithms: fixes the order, and so the colours, across figures that show different subsets.
        rename: display names by label, such as {"ccpso-rg": "CCPSO-RG"}.
        ax: Matplotlib axes to draw into, one for each panel.
        figsize: the width and height of a new figure, in inches.
    """
    runs, styles = prepared(runs, ["function", *TRACE], algorithms, rename)
    runs = one_dimension(runs, dimension)
    runs = runs.assign(tolerance=tolerances(runs, tolerance))
    cells = counted_cells(runs)
    canvas = Canvas(cells["function"].nunique(), ax, figsize)
    for axes, (function, own) in zip(canvas.axes, runs.groupby("function", sort=False), strict=True):
        floor = own["tolerance"].iloc[0]
        traces = {name: cost_traces(cell) for name, cell in own.groupby("algorithm", sort=False)}
        bands = {name: quartiles(values) for name, (_, values) in traces.items()}
        if floor and min(band.min() for band in bands.values()) >= -floor:
            bands = {name: band.clip(min=floor) for name, band in bands.items()}
        finals = np.concatenate([band[:, -1] for band in bands.values()])
        heights = ValueAxis(axes, list(bands.values()), finals, maximised=any_maximised(own))
        hidden = sum(off_scale(values[:, -1]) for _, values in traces.values())
        hidden -= int(np.count_nonzero(violations(own)))  # Those are counted below the panel.
        if hidden:
            axes.text(
                1, 1, f"{counted(hidden, 'run')} off the scale", transform=axes.transAxes, ha="right", va="top", size=7
            )
        for name, (counts, _) in traces.items():
            low, middle, high = heights(bands[name])
            axes.fill_between(counts, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
            axes.plot(counts, middle, **curve_style(styles, name, counts))
        set_title(axes, function_title(own))
        note_feasible(axes, feasible_counts(own))
        note_unfinished(axes, cells[cells["function"] == function])
        note_luck(axes, own)
        set_evaluations_axis(axes, max(counts[-1] for counts, _ in traces.values()))
    canvas.label("evaluations", "best value (median, quartiles)")
    canvas.legend(styles, runs["algorithm"].unique())
    return canvas.figure


def plot_distributions(
    runs: pd.DataFrame,
    dimension: int | None = None,
    *,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot each run's final value, over a box from quartile to quartile with the median across it."""
    runs, styles = prepared(runs, ["function", "best_value"], algorithms, rename)
    runs = one_dimension(runs, dimension)
    present = set(runs["algorithm"].unique())
    names = [name for name in styles if name in present]
    longest_name = max(len(plain(name)) for name in names)
    is_crowded = len(names) > _MOST_NAMED_TICKS or longest_name > _LONGEST_TICK_LABEL  # Then the legend names them.
    room_for_names = 0 if is_crowded else 0.04 * longest_name
    cells = counted_cells(runs)
    canvas = Canvas(cells["function"].nunique(), ax, figsize, height=2.3 + room_for_names)
    for axes, (function, own) in zip(canvas.axes, runs.groupby("function", sort=False), strict=True):
        outcomes = Sample.of(own)
        heights = ValueAxis(axes, [outcomes.costs], maximised=any_maximised(own))
        rows = own.groupby("algorithm", sort=False, observed=True).indices
        for name in own["algorithm"].unique():
            _draw_box(axes, names.index(name), outcomes.take(rows[name]), heights, styles[name])
        if not outcomes.is_feasible:
            strip = _infeasible_strip(axes, outcomes.violations, heights.sign)
            for name, positions in rows.items():
                xs = names.index(name) + _offsets(len(positions))
                axes.plot(xs, strip[positions], "x", color=styles[name]["color"], markersize=3.5)
        set_title(axes, function_title(own))
        note_feasible(axes, feasible_counts(own))
        note_unfinished(axes, cells[cells["function"] == function])
        if is_crowded:
            ticks = range(0, len(names), math.ceil(len(names) / _MOST_NUMBERED_TICKS))
            axes.set_xticks(ticks, [str(tick + 1) for tick in ticks], size=7)
        else:
            axes.set_xticks(range(len(names)), map(as_literal, names), rotation=40, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.6, len(names) - 0.4)
        axes.grid(visible=False, axis="x")
    canvas.label(y="final value")
    if is_crowded:
        canvas.legend(styles, names, numbered=True)
    return canvas.figure


def _draw_box(axes: Axes, x: int, sample: Sample, heights: ValueAxis, style: dict[str, Any]) -> None:
    values = sample.costs
    low, middle, high = heights(quartiles(values))
    edges = [x - 0.33, x + 0.33]
    axes.fill_between(edges, low, high, color=style["color"], alpha=0.25, linewidth=0)
    axes.plot(edges, [middle, middle], color=style["color"], linewidth=2)
    dots: dict[str, Any] = style | {"linestyle": "", "markersize": 2.5, "rasterized": len(values) > _MOST_VECTOR_DOTS}
    axes.plot(x + _offsets(len(values)), heights(values), **dots)
    hidden = off_scale(sample.feasible_costs)
    if hidden:
        top_edge = axes.get_xaxis_transform()
        axes.text(x, 1, f"{hidden} off the scale", ha="center", va="top", size=7, transform=top_edge, rotation=90)


def _offsets(count: int) -> Floats:
    """Return how far each run's dot lies from the middle of its box."""
    return np.linspace(-0.22, 0.22, count + 2)[1:-1]


def _infeasible_strip(axes: Axes, run_violations: Floats, sign: int) -> Floats:
    """Add a shaded strip beyond the worst value, and return each run's height in it, or NaN if it is feasible.

    The heights give only the order of the violations, which have another unit than the axis.
    """
    best_end, worst_end = axes.get_ylim()[::sign]
    depth = _STRIP_SHARE * (worst_end - best_end)
    ticks = [tick for tick in axes.get_yticks() if min(best_end, worst_end) <= tick <= max(best_end, worst_end)]
    labels = axes.yaxis.get_major_formatter().format_ticks(ticks)
    factor = axes.yaxis.get_major_formatter().get_offset()
    axes.set_yticks([*ticks, worst_end + depth / 2], [*(label + factor for label in labels), "infeasible"])
    axes.axhspan(worst_end, worst_end + depth, color="#eeeeee", linewidth=0, zorder=1.6)
    axes.set_ylim(*sorted((best_end, worst_end + depth)))
    distinct = np.unique(run_violations[run_violations > 0])
    shares = (distinct.searchsorted(run_violations) + 1) / (len(distinct) + 1)
    return np.where(run_violations > 0, worst_end + depth * (0.1 + 0.8 * shares), np.nan)
