"""Results against something that varies: a swept parameter, or the dimension."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.figures.axis import ValueAxis, quartiles
from experiments.analysis.figures.canvas import AnyFigure, AxesLike, Canvas, Size
from experiments.analysis.figures.style import (
    HUGE,
    Styles,
    as_literal,
    function_title,
    note_feasible,
    note_unfinished,
    one_dimension,
    prepared,
    set_title,
)
from experiments.analysis.statistics.cells import counted_cells
from experiments.analysis.statistics.ordering import (
    Sample,
    any_maximised,
    feasible_counts,
    has_infeasible_runs,
    is_maximised,
    standings,
)
from experiments.analysis.statistics.running import running_times
from experiments.analysis.statistics.settings import all_names
from experiments.analysis.statistics.summary import summarize
from experiments.analysis.statistics.sweeps import Settings, is_a_grid, sweeps_among
from experiments.analysis.tables.layout import USUAL_DIGITS, digits_for, number
from experiments.definition.sweeps import value_text
from experiments.errors import InputError, at
from experiments.text.anonymity import without_folders
from experiments.text.display_names import Rename, display_names
from experiments.traces import TRACE

_MOST_UPRIGHT_CHARACTERS = 28
"""Tick labels with more characters in all are slanted."""
_MOST_TICKS = 12
_MOST_HEAT_MAP_ROWS = 20
"""With more, a row is too low for text."""
_HEAT_MAP_CHARACTERS = 50
"""How many characters fit across a heat map. If its values need more, only their shades are shown."""
_VISIBLE_SHARE = 0.02
"""A heat map's values get the digits to tell apart those that differ by this share of their range."""
_DARK_SHADE = 0.55
_COLOUR_BAR_INCHES = 0.8
_SINGLE_CURVE = {"color": "#0072B2", "marker": "o"}

_Positions = Mapping[str, tuple[int, ...]]
"""Where each setting of a sweep lies in the figure, by its label."""


def plot_sweep(
    runs: pd.DataFrame,
    dimension: int | None = None,
    *,
    sweep: str | None = None,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot median final values: as a curve with quartiles for one swept parameter, and as a heat map for two.

    Args:
        sweep: the name of a swept algorithm or function, where there are several.
        rename: display names by label, and here also by parameter.
    """
    shown, styles = prepared(runs, ["function", "best_value"], algorithms, rename)
    rename = all_names(runs, rename)
    # The settings are read from the labels, so only the other kind is shown under its display names.
    runs = shown.assign(algorithm_label=runs["algorithm"].to_numpy(), function_label=runs["function"].to_numpy())
    runs = one_dimension(runs, dimension)
    kind, settings = _chosen_sweep(runs, sweep)
    runs = runs.assign(**{kind: runs[f"{kind}_label"]})
    parameters = list(next(iter(settings.values())))
    if not is_a_grid(settings):
        raise InputError("the settings of this sweep have different parameters; select those of one grouping first")
    if len(parameters) > 2:
        raise InputError(
            f"a figure shows one or two swept parameters, not {len(parameters)}; select some settings first"
        )
    runs = runs[runs[kind].isin(settings)]
    levels = [_distinct_in_order([values[key] for values in settings.values()]) for key in parameters]
    places = [{value_text(value): place for place, value in enumerate(level)} for level in levels]
    positions = {
        label: tuple(place[value_text(values[key])] for key, place in zip(parameters, places, strict=True))
        for label, values in settings.items()
    }
    # A swept algorithm is shown on each function, and a swept function under each algorithm.
    other_kind = "function" if kind == "algorithm" else "algorithm"
    cells = counted_cells(runs)
    names = cells[other_kind].unique()
    runs = runs.assign(cost=Sample.of(runs).costs)
    by_name = dict(list(runs.groupby(other_kind, sort=False, observed=True)))
    if kind == "function" and len(set(is_maximised(runs))) > 1:
        raise InputError("some settings of this sweep are maximised and others minimised; select those of one kind")
    x_labels = _tick_labels(levels[0])

    if kind == "function" and len(parameters) == 1:
        canvas = Canvas(1, ax, figsize, height=3)
        bands = {name: _bands(own, kind, positions) for name, own in by_name.items()}
        _curves(canvas.axes[0], bands, styles, maximised=any_maximised(runs))
        if any_maximised(runs):
            set_title(canvas.axes[0], "maximised")
        counts = feasible_counts(runs, ["algorithm", "function"])
        note_feasible(
            canvas.axes[0],
            {f"{name} at {x_labels[positions[label][0]]}:": counts[name, label] for name, label in counts},
        )
        note_unfinished(canvas.axes[0], cells)
        canvas.legend(styles, names)
    else:
        rows = min(len(levels[1]), _MOST_TICKS) if len(parameters) == 2 else 0
        canvas = Canvas(len(names), ax, figsize, height=max(2.3, 0.8 + 0.25 * rows))
        for axes, (name, own) in zip(canvas.axes, by_name.items(), strict=True):
            maximised = any_maximised(own)
            if len(parameters) == 2:
                _heat_map(axes, own, kind, positions, levels, cells[cells[other_kind] == name])
            else:
                _curves(axes, {name: _bands(own, kind, positions)}, {name: _SINGLE_CURVE}, maximised=maximised)
                counts = feasible_counts(own, kind)
                note_feasible(axes, {f"at {x_labels[positions[label][0]]}:": counts[label] for label in counts})
            note_unfinished(axes, cells[cells[other_kind] == name], kind)
            set_title(axes, f"{name} (maximised)" if maximised else name)
    for axes in canvas.axes:
        ticks, labels = _some_ticks(x_labels)
        axes.set_xticks(ticks, labels, rotation=40 if sum(map(len, labels)) > _MOST_UPRIGHT_CHARACTERS else 0)
    axis_names = [as_literal(display_names([parameter], rename)[parameter]) for parameter in parameters]
    if len(parameters) == 2:
        canvas.label(*axis_names)
        _add_colour_bar(canvas)
    else:
        canvas.label(axis_names[0], "final value (median, quartiles)")
    return canvas.figure


def plot_scaling(
    runs: pd.DataFrame,
    *,
    of: str = "best_value",
    target: float | None = None,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot the median and quartiles of a column against the dimension.

    Args:
        of: "best_value" or "seconds".
        target: if given, the expected running time to it is plotted instead, with its interval.
    """
    with at("of"):
        of = choose(of, ("best_value", "seconds"), "column")
    runs, styles = prepared(
        runs, ["function", of] if target is None else ["function", "evaluations", *TRACE], algorithms, rename
    )
    cells = counted_cells(runs)
    shows_values = of == "best_value" and target is None
    canvas = Canvas(cells["function"].nunique(), ax, figsize)
    for axes, (function, of_function) in zip(canvas.axes, runs.groupby("function", sort=False), strict=True):
        bands: dict[str, dict[float, Floats]] = {}
        if target is None:
            drawn = Sample.of(of_function).costs if shows_values else of_function[of].to_numpy()
            for (name, dimension), own in of_function.assign(drawn=drawn).groupby(
                ["algorithm", "dimension"], sort=False
            ):
                bands.setdefault(name, {})[dimension] = quartiles(own["drawn"].to_numpy())
        else:
            for row in running_times(of_function, target).itertuples():
                bands.setdefault(row.algorithm, {})[row.dimension] = np.array([row.ert_low, row.ert, row.ert_high])
        axes.set_xscale("log")
        _curves(axes, bands, styles, maximised=shows_values and any_maximised(of_function))
        dimensions = sorted(of_function["dimension"].unique())
        axes.set_xticks(dimensions, map(str, dimensions))
        axes.set_xlim(dimensions[0] / 1.15, dimensions[-1] * 1.15)
        axes.minorticks_off()
        set_title(axes, function_title(of_function))
        if of != "seconds":
            counts = feasible_counts(of_function, ["algorithm", "dimension"])
            note_feasible(axes, {f"{name} at {dimension}-D": counts[name, dimension] for name, dimension in counts})
        note_unfinished(axes, cells[cells["function"] == function])
    shown = "final value" if of == "best_value" else "seconds per run"
    canvas.label("dimension", f"{shown} (median, quartiles)" if target is None else f"evaluations to reach {target:g}")
    canvas.legend(styles, cells["algorithm"].unique())
    return canvas.figure


def _chosen_sweep(runs: pd.DataFrame, name: str | None) -> tuple[str, Settings]:
    """Return whether the sweep is of an "algorithm" or a "function", and its settings."""
    sweeps = {
        sweep: (kind, settings)
        for kind in ("function", "algorithm")
        for sweep, settings in sweeps_among(runs[f"{kind}_label"].unique()).items()
    }
    if name is None and len(sweeps) != 1:
        raise InputError(f"expected one sweep, found {len(sweeps)}; pass sweep= one of {list(sweeps)}")
    with at("sweep"):
        return sweeps[choose(name or next(iter(sweeps)), sweeps, "sweep")]


def _distinct_in_order(values: list[Any]) -> list[Any]:
    """Return the distinct values, which may be lists and so fit no set. Numbers are sorted."""
    distinct = list({value_text(value): value for value in values}.values())
    return sorted(distinct) if all(isinstance(value, int | float) for value in distinct) else distinct


def _tick_labels(values: list[Any]) -> list[str]:
    return [as_literal(without_folders(value_text(value))) for value in values]


def _some_ticks(labels: list[str]) -> tuple[range, list[str]]:
    """Return the positions and labels of as many evenly spaced ticks as can be read."""
    step = math.ceil(len(labels) / _MOST_TICKS)
    return range(0, len(labels), step), labels[::step]


def _bands(runs: pd.DataFrame, kind: str, positions: _Positions) -> dict[int, Floats]:
    """Return the quartiles of the column `cost` at each position of a sweep of one parameter."""
    return {
        positions[label][0]: quartiles(cell["cost"].to_numpy()) for label, cell in runs.groupby(kind, observed=True)
    }


def _curves(axes: Axes, bands: Mapping[str, Mapping[Any, Floats]], styles: Styles, *, maximised: bool) -> None:
    """Draw a line in a shaded band for each name, from its low, middle and high value at each x."""
    heights = ValueAxis(axes, [band for by_x in bands.values() for band in by_x.values()], maximised=maximised)
    for name, by_x in bands.items():
        xs = sorted(by_x)
        low, middle, high = heights(np.array([by_x[x] for x in xs]).T)
        axes.fill_between(xs, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
        axes.plot(xs, middle, linewidth=1.3, markersize=4.5, **styles[name])


def _heat_map(
    axes: Axes, runs: pd.DataFrame, kind: str, positions: _Positions, levels: list[list[Any]], planned: pd.DataFrame
) -> None:
    """Draw the medians shaded by rank, which suits any scale. The best is the lightest, and is framed.

    As in a table, a median is that of the feasible runs, and their share comes first in the ranking. A setting
    with fewer runs than are `planned` is left blank.
    """
    x_values, y_values = levels
    # The settings are passed as functions, so that only their medians are computed, and no tests.
    as_functions = planned.assign(function=planned[kind], algorithm="").drop(columns="runs")
    cells = summarize(runs.assign(function=runs[kind], algorithm=""), planned=as_functions, statistic="median")
    cells = cells[cells["runs"] >= cells["planned"]]
    medians = cells["median"].dropna().tolist() or [0.0]
    ranks = (stats.rankdata(standings(cells), "min") - 1) / max(len(cells) - 1, 1)
    resolution = _VISIBLE_SHARE * np.ptp(np.clip(medians, -HUGE, HUGE))
    digits = digits_for([{"median": value, "std": resolution, "runs": 1} for value in medians], "median", None)
    values_fit = len(x_values) * (digits + len("1.e+00")) <= _HEAT_MAP_CHARACTERS
    values_fit &= len(y_values) <= _MOST_HEAT_MAP_ROWS
    if digits == USUAL_DIGITS:  # Space is short, and no values are close.
        digits -= 1
    shades = np.full((len(y_values), len(x_values)), np.nan)
    for cell, rank in zip(cells.to_dict("records"), ranks, strict=True):
        x, y = positions[cell["function"]]
        feasible = cell.get("feasible_runs", math.nan)
        lines = [number(cell["median"], digits)] if values_fit and feasible != 0 else []
        if feasible < cell["runs"]:
            lines.append(f"{feasible:.0f}/{cell['runs']}")
        shades[y, x] = rank
        is_best = rank == 0 and feasible != 0
        if lines:
            weight = "bold" if is_best else "normal"
            colour = "white" if rank > _DARK_SHADE else "black"
            axes.text(x, y, "\n".join(lines), ha="center", va="center", size=6.5, weight=weight, color=colour)
        if is_best:
            axes.plot(x + np.array([-1, 1, 1, -1, -1]) * 0.47, y + np.array([-1, -1, 1, 1, -1]) * 0.47, color="#D55E00")
    axes.imshow(shades, cmap="Blues", vmin=-0.05, vmax=1.05, origin="lower", aspect="auto")
    axes.set_yticks(*_some_ticks(_tick_labels(y_values)))
    axes.grid(visible=False)
    notes = []
    if not values_fit:
        notes.append(f"medians from {number(min(medians), digits)} to {number(max(medians), digits)}")
    if has_infeasible_runs(cells).any():
        notes.append("k/n: feasible runs, where not all are")
    axes.set_xlabel("\n".join(notes), fontsize=7)


def _add_colour_bar(canvas: Canvas) -> None:
    """Add the key to the heat maps' shades, which is the same for all of them."""
    first = canvas.axes[0]
    bar = first.figure.colorbar(first.images[0], ax=canvas.axes, aspect=30, pad=0.02)
    bar.set_ticks([0, 1], labels=["best", "worst"], size=8)
    bar.set_label("median final value, by rank", size=0.9 * canvas.label_size, labelpad=-12)
    canvas.widen(canvas.figure.get_figwidth() + _COLOUR_BAR_INCHES)
