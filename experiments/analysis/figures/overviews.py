"""Figures that sum up over all functions."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.trace import sampled_counts
from experiments.analysis.figures.axis import CLOSE_SPAN
from experiments.analysis.figures.canvas import AnyFigure, AxesLike, Canvas, Size
from experiments.analysis.figures.style import (
    HUGE,
    Styles,
    as_literal,
    curve_style,
    note_luck,
    note_unfinished,
    one_dimension,
    prepared,
    with_feasible_count,
)
from experiments.analysis.statistics.cells import SOLVED, cells_of, counted_cells
from experiments.analysis.statistics.ordering import cost_traces, feasible_counts
from experiments.analysis.statistics.running import COCO_TARGETS, hitting_times
from experiments.analysis.statistics.settings import tolerances
from experiments.analysis.statistics.significance.samples import ALPHA, median
from experiments.analysis.tables.layout import probability
from experiments.errors import InputError
from experiments.text.display_names import Rename
from experiments.text.wording import counted
from experiments.traces import TRACE

TARGETS = 51
_POINTS_PER_CURVE = 400
_MOST_RANK_TICKS = 12


def targets_for(traces: Floats, tolerance: float | None) -> Floats:
    """Return targets spaced logarithmically from the best value found, or the tolerance, to the median first value.

    Where values are negative, or most runs end within 2% of the best, it is the distance to the best that is spaced so.
    """
    finite = traces[np.abs(traces) < HUGE]
    if not len(finite):
        return np.zeros(TARGETS)
    best = float(finite.min())
    start = min(median(traces[:, 0]), float(finite.max()))
    origin = best if best < 0 or median(traces[:, -1]) < (1 + CLOSE_SPAN) * best else 0.0
    low = max(best - origin, tolerance or SOLVED)
    targets: Floats = origin + np.geomspace(low, max(start - origin, low), TARGETS)
    return targets


def plot_ecdf(
    runs: pd.DataFrame,
    dimension: int | None = None,
    *,
    tolerance: float | None = None,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot the share of targets reached against evaluations, over the functions on which every algorithm has runs."""
    runs, styles = prepared(runs, ["function", *TRACE], algorithms, rename)
    runs = one_dimension(runs, dimension)
    tolerance = float(tolerances(runs, tolerance).max())
    most_evaluations = int(max(trace[-1] for trace in runs["trace_evaluations"]))
    counts = np.array(sampled_counts(most_evaluations), dtype=np.float64)
    shares: dict[str, list[Floats]] = {name: [] for name in cells_of(runs)["algorithm"].unique()}
    for own in _by_shared_function(runs):
        _, traces = cost_traces(own, counts)
        reached = 1 - targets_for(traces, tolerance).searchsorted(traces) / TARGETS
        for name, rows in own.groupby("algorithm").indices.items():
            shares[name].append(reached[rows].mean(axis=0))
    limits = 1, max(counts[-1], 2)
    canvas = Canvas(1, ax, figsize, height=3)
    note_unfinished(canvas.axes[0], counted_cells(runs))
    note_luck(canvas.axes[0], runs)
    canvas.label("evaluations", "share of targets reached")
    return _staircases(canvas, runs, counts, shares, styles, limits)


def plot_runtime_ecdf(
    runs: pd.DataFrame,
    dimension: int | None = None,
    *,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot the share of runs and targets reached as COCO does, for the 51 errors from 100 to 1e-8.

    It covers the functions on which every algorithm has runs. They should all have the minimum 0, or an optimal value.
    """
    runs, styles = prepared(runs, ["function", "evaluations", *TRACE], algorithms, rename)
    runs = one_dimension(runs, dimension)
    names = cells_of(runs)["algorithm"].unique()
    per_variable = runs["evaluations"] / runs["dimension"]
    counts = np.geomspace(1 / runs["dimension"].max(), max(per_variable.max(), 1), _POINTS_PER_CURVE)
    shares: dict[str, list[Floats]] = {name: [] for name in names}
    for own in _by_shared_function(runs):
        for name, cell in own.groupby("algorithm", sort=False):
            times = np.sort(hitting_times(cell, COCO_TARGETS), axis=None) / cell["dimension"].iloc[0]
            # The factor keeps rounding from losing a hit on the last evaluation.
            shares[name].append(times.searchsorted(counts * (1 + 1e-12), side="right") / len(times))
    canvas = Canvas(1, ax, figsize, height=3)
    note_unfinished(canvas.axes[0], counted_cells(runs))
    canvas.label("evaluations per variable", "share of runs and targets")
    return _staircases(canvas, runs, counts, shares, styles, (counts[0] * 0.9, counts[-1]))


def _by_shared_function(runs: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the runs of each function on which every algorithm has some."""
    algorithm_count = runs["algorithm"].nunique()
    return [own for _, own in runs.groupby("function", sort=False) if own["algorithm"].nunique() == algorithm_count]


def _staircases(
    canvas: Canvas,
    runs: pd.DataFrame,
    counts: Floats,
    shares: dict[str, list[Floats]],
    styles: Styles,
    limits: tuple[float, float],
) -> AnyFigure:
    """Plot each algorithm's share, averaged over its functions, as steps."""
    (axes,) = canvas.axes
    for name, curves in shares.items():
        if curves:
            axes.step(counts, np.mean(curves, axis=0), where="post", **curve_style(styles, name, np.log(counts)))
    axes.set(xscale="log", ylim=(0, 1.02), xlim=limits)
    canvas.legend(styles, shares.keys(), feasible=feasible_counts(runs))
    return canvas.figure


def plot_critical_difference(
    ranks: pd.DataFrame,
    dimension: int | None = None,
    *,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot a result of `mean_ranks`. A bar joins algorithms that Nemenyi's test does not tell apart."""
    if isinstance(ranks, pd.DataFrame) and not len(ranks):
        raise InputError("there is nothing to draw: ranks need two algorithms that have finished the same function")
    ranks, styles = prepared(ranks, ["mean_rank"], algorithms, rename)
    ranks = one_dimension(ranks, dimension).sort_values("mean_rank", kind="stable")
    values = ranks["mean_rank"].to_numpy()
    count = len(values)
    first = next(ranks.itertuples())  # Each row has the same test results.
    difference = first.critical_difference
    # Nemenyi's test is a follow-up: where Friedman's finds no difference, it may claim none.
    bars = _indistinct_groups(values, difference if first.friedman_p < ALPHA else math.inf)
    bottom = count - 0.4 + len(bars) / 2

    canvas = Canvas(1, ax, figsize, height=0.5 + 0.27 * (count + len(bars) / 2))
    (axes,) = canvas.axes
    for row, (name, rank) in enumerate(zip(ranks["algorithm"], values, strict=True)):
        axes.plot([rank, rank], [row, bottom], color=styles[name]["color"], linewidth=0.8)
        axes.plot(rank, row, **styles[name])
    for level, (start, end) in enumerate(bars):
        height = count - 0.4 + level / 2
        axes.plot([values[start] - 0.03, values[end] + 0.03], [height] * 2, color="#222222", linewidth=3.5)
    labels = [
        with_feasible_count(
            f"{row['algorithm']} ({row['mean_rank']:.2f})", row.get("feasible_runs", 0), row.get("constrained_runs", 0)
        )
        for row in ranks.to_dict("records")
    ]
    axes.set_yticks(range(count), map(as_literal, labels))
    last = max(count, math.ceil(values[-1]))  # The rows may be only some of those that were ranked.
    axes.set_xticks(range(1, last + 1, math.ceil(last / _MOST_RANK_TICKS)))
    axes.set(xlim=(0.8, last + 0.2), ylim=(bottom, -0.6))
    canvas.label("mean rank (1 is best)")
    axes.grid(visible=False, axis="x")
    title = f"critical difference {difference:.2f} over {counted(first.functions, 'function')}"
    axes.set_title(f"{title}\nFriedman's p: {probability(first.friedman_p)}", fontsize=0.9 * canvas.label_size)
    canvas.widen(4.5 + 0.07 * (max(map(len, labels)) - len(" (1.00)")))
    return canvas.figure


def _indistinct_groups(sorted_ranks: Floats, difference: float) -> list[tuple[int, int]]:
    """Return the first and last position of each maximal group whose ranks lie within the difference."""
    groups: list[tuple[int, int]] = []
    for first, last in enumerate(sorted_ranks.searchsorted(sorted_ranks + difference, side="right") - 1):
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups


def plot_centre_bias(
    bias: pd.DataFrame,
    dimension: int | None = None,
    *,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot a result of `centre_bias`, with a dot per function and a stroke at each algorithm's median."""
    if not len(bias):
        raise InputError("the centre-bias check needs a function run both plain and shifted")
    bias, styles = prepared(bias, ["orders_lost"], algorithms, rename)
    bias = one_dimension(bias, dimension)
    names = list(bias["algorithm"].unique())
    canvas = Canvas(1, ax, figsize, height=0.3 + 0.35 * len(names))
    (axes,) = canvas.axes
    axes.axvline(0, color="#999999", linewidth=0.8)
    for row, name in enumerate(names):
        lost = bias.loc[bias["algorithm"] == name, "orders_lost"].to_numpy()
        colour = styles[name]["color"]
        axes.plot(lost, row + np.linspace(-0.25, 0.25, len(lost) + 2)[1:-1], "o", color=colour, markersize=4, alpha=0.7)
        axes.plot([median(lost)] * 2, [row - 0.35, row + 0.35], color=colour, linewidth=2.5)
    axes.set_yticks(range(len(names)), map(as_literal, names))
    axes.set(ylim=(len(names) - 0.4, -0.6))
    canvas.label("orders of magnitude lost to shifting the optimum")
    axes.grid(visible=False, axis="y")
    return canvas.figure
