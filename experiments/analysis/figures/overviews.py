"""Figures that sum up over all functions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.evaluation.trace import checkpoints
from experiments.analysis.figures.picture import Figure
from experiments.analysis.figures.style import HUGE, Styles, add_legend, curve, one_dimension, panels, plain, styles_for
from experiments.analysis.statistics.cells import SOLVED, cells_of
from experiments.analysis.statistics.running import COCO_TARGETS, hitting_times
from experiments.analysis.statistics.samples import ALPHA, median
from experiments.analysis.tables.layout import probability
from experiments.errors import InputError
from experiments.traces import trace_matrix
from experiments.wording import counted

TARGETS = 51


def targets_for(traces: Floats, tolerance: float | None) -> Floats:
    """Spaced logarithmically from the median first value down to the best value found, or to the tolerance.

    Where values are negative, or most runs end within 2% of the best, it is the distance to the best that is spaced so.
    """
    if not len(finite := traces[np.abs(traces) < HUGE]):
        return np.zeros(TARGETS)
    best, start = float(finite.min()), min(median(traces[:, 0]), float(finite.max()))
    origin = best if best < 0 or median(traces[:, -1]) < 1.02 * best else 0.0
    low = max(best - origin, tolerance or SOLVED)
    targets: Floats = origin + np.geomspace(low, max(start - origin, low), TARGETS)
    return targets


def plot_ecdf(
    runs: pd.DataFrame, dimension: int | None = None, *, tolerance: float | None = None, algorithms: Sequence[str] = ()
) -> Figure:
    """The share of targets reached against evaluations, over the functions on which every algorithm has runs."""
    styles, runs = styles_for([*algorithms, *runs["algorithm"]]), one_dimension(runs, dimension)
    counts = np.array(checkpoints(int(max(counted[-1] for counted in runs["trace_evaluations"]))), dtype=np.float64)
    shares: dict[str, list[Floats]] = {name: [] for name in cells_of(runs)["algorithm"].unique()}
    for _, part in runs.groupby("function", sort=False):
        if part["algorithm"].nunique() == len(shares):
            traces = trace_matrix(part, counts)[1]
            reached = 1 - targets_for(traces, tolerance).searchsorted(traces) / TARGETS
            for name, rows in part.groupby("algorithm").indices.items():
                shares[name].append(reached[rows].mean(axis=0))
    limits = 1, max(counts[-1], 2)
    return _staircases(counts, shares, styles, xlim=limits, xlabel="evaluations", ylabel="share of targets reached")


def plot_runtime_ecdf(runs: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """As COCO draws it: the share of runs and targets reached, for the 51 errors from 100 to 1e-8.

    It covers the functions on which every algorithm has runs. They should all have the minimum 0, or an optimal value.
    """
    styles, runs = styles_for([*algorithms, *runs["algorithm"]]), one_dimension(runs, dimension)
    names, per_variable = cells_of(runs)["algorithm"].unique(), runs["evaluations"] / runs["dimension"]
    counts = np.geomspace(1 / runs["dimension"].max(), max(per_variable.max(), 1), 400)
    shares: dict[str, list[Floats]] = {name: [] for name in names}
    for _, part in runs.groupby("function", sort=False):
        for name, cell in part.groupby("algorithm", sort=False) if part["algorithm"].nunique() == len(names) else ():
            times = np.sort(hitting_times(cell, COCO_TARGETS), axis=None) / cell["dimension"].iloc[0]
            shares[name].append(times.searchsorted(counts * (1 + 1e-12), side="right") / len(times))
    labels = {"xlabel": "evaluations per variable", "ylabel": "share of runs and targets"}
    return _staircases(counts, shares, styles, xlim=(counts[0] * 0.9, counts[-1]), **labels)


def _staircases(counts: Floats, shares: dict[str, list[Floats]], styles: Styles, **settings: Any) -> Figure:
    """Each algorithm's mean over its functions."""
    figure, (axes,) = panels(1, height=3)
    for name, curves in shares.items():
        if curves:
            axes.step(counts, np.mean(curves, axis=0), where="post", **curve(styles, name, np.log(counts)))
    axes.set(xscale="log", ylim=(0, 1.02), **settings)
    add_legend(figure, styles, shares.keys())
    return figure


def plot_critical_difference(
    ranks: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()
) -> Figure:
    """Takes the result of `mean_ranks`. A bar joins algorithms that Nemenyi's test does not tell apart."""
    styles = styles_for([*algorithms, *ranks["algorithm"]])
    ranks = one_dimension(ranks, dimension).sort_values("mean_rank", kind="stable")
    values, (first, *_) = ranks["mean_rank"].to_numpy(), ranks.itertuples()
    count, difference = len(values), first.critical_difference
    # Nemenyi's test is a follow-up: where Friedman's finds no difference, it may claim none.
    reach = values.searchsorted(values + (difference if first.friedman_p < ALPHA else math.inf), side="right") - 1
    bars = [(start, end) for start, end in enumerate(reach) if end > start and (not start or end > reach[start - 1])]

    figure, (axes,) = panels(1, height=0.5 + 0.27 * (count + len(bars) / 2))
    for row, (name, rank) in enumerate(zip(ranks["algorithm"], values, strict=True)):
        axes.plot([rank, rank], [row, count - 0.4 + len(bars) / 2], color=styles[name]["color"], linewidth=0.8)
        axes.plot(rank, row, **styles[name])
    for level, (start, end) in enumerate(bars):
        height = count - 0.4 + level / 2
        axes.plot([values[start] - 0.03, values[end] + 0.03], [height] * 2, color="#222222", linewidth=3.5)
    axes.set_yticks(range(count), [f"{plain(row.algorithm)} ({row.mean_rank:.2f})" for row in ranks.itertuples()])
    axes.set_xticks(range(1, count + 1, math.ceil(count / 15)))
    axes.set(xlim=(0.8, count + 0.2), ylim=(count - 0.4 + len(bars) / 2, -0.6), xlabel="mean rank (1 is best)")
    axes.grid(visible=False, axis="x")
    title = f"critical difference {difference:.2f} over {counted(first.functions, 'function')}"
    figure.suptitle(f"{title}; Friedman's p: {probability(first.friedman_p)}", fontsize=9)
    figure.set_figwidth(max(6, 4.5 + 0.07 * ranks["algorithm"].str.len().max()))
    return figure


def plot_centre_bias(bias: pd.DataFrame, dimension: int | None = None, *, algorithms: Sequence[str] = ()) -> Figure:
    """Takes the result of `centre_bias`. A dot per function, and a stroke at each algorithm's median."""
    if not len(bias):
        raise InputError("the centre-bias check needs a function run both plain and shifted")
    styles, bias = styles_for([*algorithms, *bias["algorithm"]]), one_dimension(bias, dimension)
    names = list(bias["algorithm"].unique())
    figure, (axes,) = panels(1, height=0.3 + 0.35 * len(names))
    axes.axvline(0, color="#999999", linewidth=0.8)
    for row, name in enumerate(names):
        lost, colour = bias.loc[bias["algorithm"] == name, "orders_lost"].to_numpy(), styles[name]["color"]
        axes.plot(lost, row + np.linspace(-0.25, 0.25, len(lost) + 2)[1:-1], "o", color=colour, markersize=4, alpha=0.7)
        axes.plot([median(lost)] * 2, [row - 0.35, row + 0.35], color=colour, linewidth=2.5)
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.set(ylim=(len(names) - 0.4, -0.6), xlabel="orders of magnitude lost when the optimum is shifted")
    axes.grid(visible=False, axis="y")
    return figure
