"""The figure of a quantity that methods have logged with `search.log`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.figures.axis import ValueAxis, quartiles, set_evaluations_axis
from experiments.analysis.figures.canvas import AnyFigure, AxesLike, Canvas, Size
from experiments.analysis.figures.style import (
    HUGE,
    as_literal,
    curve_style,
    note_unfinished,
    one_dimension,
    prepared,
    set_title,
)
from experiments.analysis.statistics.cells import counted_cells
from experiments.analysis.statistics.settings import all_names
from experiments.errors import InputError, at
from experiments.text.display_names import Rename, display_names
from experiments.traces import LOG, logged_names

_MOST_POINTS = 400
"""Of one curve."""
_LOGARITHMIC_FROM = 1000
"""Values that are never negative get a logarithmic axis if the largest is this many times the smallest above 0."""


def plot_log(
    runs: pd.DataFrame,
    name: str,
    dimension: int | None = None,
    *,
    algorithms: Sequence[str] = (),
    rename: Rename = None,
    ax: AxesLike = None,
    figsize: Size = None,
) -> AnyFigure:
    """Plot the median of a logged quantity against evaluations, with the band between the quartiles.

    A run's value holds until it logs the next. Algorithms that did not log the quantity are left out.

    Args:
        runs: rows of `load_results`, or of `load_logs`.
        name: a keyword of `search.log`, such as "diversity".
        rename: display names by label, and here also for the quantity.
    """
    if isinstance(runs, pd.DataFrame) and {"run_id", "name", "evaluations", "value"} <= set(runs):
        runs = _with_a_row_per_run(runs)
    shown, styles = prepared(runs, ["function", *LOG], algorithms, rename)
    if not (names := logged_names(shown)):
        raise InputError("no run has logged anything; call search.log in your method, or give ccpso `log = true`")
    with at("name"):
        name = name if name in names else choose(str(name), names, "logged quantity")
    shown = one_dimension(shown[[each is not None and name in each for each in _names_by_run(shown)]], dimension)
    cells = counted_cells(shown)
    canvas = Canvas(cells["function"].nunique(), ax, figsize)
    for axes, (function, own) in zip(canvas.axes, shown.groupby("function", sort=False), strict=True):
        curves = {label: _band(cell, name) for label, cell in own.groupby("algorithm", sort=False)}
        drawn = np.concatenate([band.ravel() for _, band in curves.values()])
        heights = ValueAxis(axes, [drawn]) if _spans_decades(drawn) else np.asarray
        for label, (counts, band) in curves.items():
            low, middle, high = heights(band)
            axes.fill_between(counts, low, high, color=styles[label]["color"], alpha=0.18, linewidth=0, step="post")
            axes.plot(counts, middle, drawstyle="steps-post", **curve_style(styles, label, counts))
        set_title(axes, str(function))
        note_unfinished(axes, cells[cells["function"] == function])
        set_evaluations_axis(axes, max(1, *(counts[-1] for counts, _ in curves.values())))
    quantity = display_names([name], all_names(runs, rename))[name]
    canvas.label("evaluations", f"{as_literal(quantity)} (median, quartiles)")
    canvas.legend(styles, shown["algorithm"].unique())
    return canvas.figure


def _names_by_run(runs: pd.DataFrame) -> list[list[str] | None]:
    return [list(names) if isinstance(names, list | np.ndarray) else None for names in runs["log_names"]]


def _with_a_row_per_run(points: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `load_logs` in the form in which `load_results` has them."""
    labels = [column for column in points if column not in ("name", "evaluations", "value")]
    rows = []
    for _, of_run in points.groupby(["run_id", "algorithm", "function"], sort=False):
        by_name = dict(list(of_run.sort_values("evaluations").groupby("name", sort=False)))
        series = ([each[column].to_numpy() for each in by_name.values()] for column in ("evaluations", "value"))
        rows.append(of_run.iloc[0][labels].to_dict() | dict(zip(LOG, (list(by_name), *series), strict=True)))
    runs = pd.DataFrame(rows, columns=[*labels, *LOG])
    runs.attrs = points.attrs
    return runs


def _band(cell: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """Return counts of evaluations, and at each the quartiles over the runs that have a value by then."""
    series = [
        (counts[list(names).index(name)], values[list(names).index(name)])
        for names, counts, values in cell[LOG].itertuples(index=False)
    ]
    counts = np.unique(np.concatenate([own for own, _ in series]))
    counts = counts[np.linspace(0, len(counts) - 1, min(len(counts), _MOST_POINTS)).round().astype(int)]
    held = np.array([np.append(np.nan, values)[own.searchsorted(counts, side="right")] for own, values in series])
    band = np.full((3, len(counts)), np.nan)
    for place, column in enumerate(held.T):
        if len(known := column[~np.isnan(column)]):
            band[:, place] = quartiles(known)
    return counts, np.where(np.abs(band) < HUGE, band, np.nan)


def _spans_decades(values: Floats) -> bool:
    positive = values[values > 0]
    return len(positive) > 0 and not (values < 0).any() and positive.max() / _LOGARITHMIC_FROM >= positive.min()
