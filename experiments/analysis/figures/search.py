"""One picture of a single search, from the result of `minimize`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy import sparse

from experiments.analysis.figures.axis import ValueAxis, set_evaluations_axis
from experiments.analysis.figures.canvas import AnyFigure, AxesLike, Canvas, Size
from experiments.analysis.figures.style import as_literal
from experiments.errors import InputError
from experiments.text.wording import counted

_BLUE, _ORANGE, _GREY = "#0072B2", "#E69F00", "#888888"
_PANEL_HEIGHT = 2.2
"""In inches, as is the following."""
_PANEL_WIDTH = 3.5
_MOST_PIXELS = 150
"""Across a picture of the variables. More are merged, so that no mark is too thin to be drawn."""
_MOST_GROUPS_NAMED = 10
_MOST_VARIABLES_NAMED = 20
_MOST_VECTOR_MARKS = 2000
"""More residuals than this are drawn as a picture, which keeps a PDF small."""
_BAR_HEIGHT = 0.38
_TITLE_POINTS = 9

_Result = Mapping[str, Any]


def plot_search(result: _Result, *, ax: AxesLike = None, figsize: Size = None) -> AnyFigure:
    """Plot a result of `minimize`: its convergence, a fit's residuals, the structure found, and each solver's gain.

    The structure needs the result's `pattern` or `groups`, and the gains its `optimizers`. A panel that has nothing
    to show is left out.

    Args:
        ax: Matplotlib axes to draw into. Given fewer than there are panels, it draws the first ones.
        figsize: the width and height of a new figure, in inches.
    """
    if not isinstance(result, Mapping) or "trace_best" not in result:
        raise InputError("plot_search takes a result of ccpso.minimize; for an experiment's runs, use plot_convergence")
    panels: list[Callable[[Axes, _Result], None]] = [_draw_convergence]
    if result.get("residuals") is not None:
        panels.append(_draw_residuals)
    if result.get("pattern") is not None:
        panels.append(_draw_pattern)
    elif result.get("groups"):
        panels.append(_draw_groups)
    if result.get("optimizers"):
        panels.append(_draw_solvers)
    if ax is not None:
        panels = panels[: max(1, np.asarray(ax, dtype=object).size)]
    canvas = Canvas(len(panels), ax, figsize, height=_PANEL_HEIGHT)
    canvas.widen(_PANEL_WIDTH * len(panels))
    for draw, axes in zip(panels, canvas.axes, strict=True):
        draw(axes, result)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set_fontsize(_TITLE_POINTS)
    return canvas.figure


def _draw_convergence(axes: Axes, result: _Result) -> None:
    counts = np.asarray(result["trace_evaluations"], np.float64)
    best = np.asarray(result["trace_best"], np.float64)
    has_value = np.isfinite(best)
    method = as_literal(str(result.get("method", "search")))
    set_evaluations_axis(axes, max(result["nfev"], 1))
    failed = f" ({result['nfailed']:,} failed)" if result.get("nfailed") else ""
    axes.set_xlabel(f"evaluations{failed}")
    if not has_value.any():
        _draw_failure(axes, result, method)
        return
    # The trace only improves, and is infinitely bad before the first value, so it shows the direction.
    maximised = bool(best[-1] > best[0])
    costs = -best if maximised else best
    heights = ValueAxis(axes, [costs], maximised=maximised)
    axes.plot(
        counts, heights(costs), color=_BLUE, linewidth=1.5, marker="o", markersize=4, markevery=[-1], clip_on=False
    )
    if not has_value[0]:
        last_without = counts[~has_value][-1]
        axes.axvspan(0, last_without, color="#eeeeee", linewidth=0, zorder=0, label="no feasible value yet")
        axes.legend(fontsize=7, edgecolor="none")
    axes.set_ylabel("best value (maximised)" if maximised else "best value")
    axes.set_title(f"{method}: {result['fun']:.6g}", fontsize=_TITLE_POINTS)


def _draw_failure(axes: Axes, result: _Result, method: str) -> None:
    """Say that the search has no value to show. With a history, draw how its least violation fell."""
    violation = result.get("constr_violation", 0.0)
    is_infeasible = 0 < violation < math.inf
    axes.set_title(f"{method}: no {'feasible point' if is_infeasible else 'finite value'}", fontsize=_TITLE_POINTS)
    if is_infeasible and "history" in result:
        least = np.fmin.accumulate(result["history"]["violation"])
        axes.plot(np.arange(1, len(least) + 1), ValueAxis(axes, [least])(least), color=_ORANGE, linewidth=1.5)
        axes.set_ylabel("least violation")
        return
    text = f"least violation: {violation:.3g}\nhistory=True draws how it fell" if is_infeasible else "nothing to draw"
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", size=8)
    axes.set_yticks([])
    axes.grid(visible=False)


def _draw_residuals(axes: Axes, result: _Result) -> None:
    """Draw the residuals at the best point in their order, where a trend shows that the model misses something."""
    residuals = np.asarray(result["residuals"], np.float64)
    axes.axhline(0, color=_GREY, linewidth=0.8)
    axes.plot(residuals, ".", color=_BLUE, markersize=3, rasterized=len(residuals) > _MOST_VECTOR_MARKS)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set(xlabel="number of the residual", ylabel="residual")
    axes.set_title("the residuals at the best point", fontsize=_TITLE_POINTS)


def _draw_groups(axes: Axes, result: _Result) -> None:
    """Draw a row for each group of interacting variables, and one for the variables in none."""
    dimension = len(result["x"])
    groups = sorted((np.asarray(group) for group in result["groups"]), key=np.min)
    ungrouped = np.setdiff1d(np.arange(dimension), np.concatenate([np.empty(0, int), *groups]))
    rows = [*groups, ungrouped] if len(ungrouped) else groups
    members = np.concatenate(rows)
    row_of_member = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    shades = np.where(row_of_member < len(groups), 2, 1)
    _draw_marks(axes, row_of_member, members, shades, (len(rows), dimension), result)

    step = max(1, math.ceil(len(groups) / _MOST_GROUPS_NAMED))
    last_named = len(groups) - step // 2 if len(ungrouped) else len(groups)  # Leaves room for the last row's name.
    ticks = {row: f"group {row + 1} ({len(groups[row])})" for row in range(0, last_named, step)}
    if len(ungrouped):
        ticks[len(groups)] = f"in no group ({len(ungrouped)})"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set_title(f"{counted(len(groups), 'group')} of interacting variables", fontsize=_TITLE_POINTS)


def _draw_pattern(axes: Axes, result: _Result) -> None:
    """Draw which variables each residual, or each output, was found to depend on."""
    pattern = sparse.coo_array(result["pattern"])
    rows, columns = pattern.nonzero()
    _draw_marks(axes, rows, columns, np.full(len(rows), 2), pattern.shape, result)
    noun = "residual" if len(result.get("residuals", ())) == pattern.shape[0] else "output"
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_ylabel(noun)
    axes.set_title(f"what each {noun} depends on", fontsize=_TITLE_POINTS)


def _draw_marks(axes: Axes, rows: Any, columns: Any, shades: Any, shape: tuple[int, int], result: _Result) -> None:
    """Draw a matrix with a column per variable. A shade is 1 for grey or 2 for blue, and the rest is white."""
    height, width = (max(1, min(size, _MOST_PIXELS)) for size in shape)
    pixels = np.zeros((height, width), int)
    np.maximum.at(pixels, (rows.astype(int) * height // shape[0], columns.astype(int) * width // shape[1]), shades)
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    colours = ListedColormap(["white", _GREY, _BLUE])
    axes.imshow(pixels, cmap=colours, vmin=0, vmax=2, extent=extent, aspect="auto", interpolation="nearest")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if result.get("names") and shape[1] <= _MOST_VARIABLES_NAMED:
        axes.set_xticks(range(shape[1]), map(as_literal, result["names"]), rotation=90)
    axes.set_xlabel("variable")
    axes.spines[["top", "right"]].set_visible(True)
    axes.grid(visible=False)


def _draw_solvers(axes: Axes, result: _Result) -> None:
    """Draw each solver's share of the evaluations and of the fall in value, as a pair of bars.

    Where no solver is credited with any gain, only the evaluations are drawn.
    """
    solvers = result["optimizers"]
    places = np.arange(len(solvers))
    has_gain = any(solver["gain"] for solver in solvers.values())
    series = [(-0.5, "evaluations", _ORANGE), (0.5, "gain", _BLUE)] if has_gain else [(0.0, "evaluations", _ORANGE)]
    for offset, key, colour in series:
        shares = [solver[key] for solver in solvers.values()]
        bars = axes.barh(places + offset * _BAR_HEIGHT, shares, _BAR_HEIGHT, color=colour, label=key)
        axes.bar_label(bars, [_percentage(share) for share in shares], padding=2, fontsize=6.5)
    axes.set_yticks(places, map(as_literal, solvers))
    axes.set(xlim=(0, 1.15), ylim=(len(solvers) - 0.5, -1.2), xlabel="share of the whole search")
    axes.set_xticks([0, 0.5, 1])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(visible=False, axis="y")
    axes.legend(loc="upper center", ncols=2, fontsize=7, frameon=False, borderaxespad=0)
    axes.set_title(
        "what each solver spent and gained" if has_gain else "what each solver spent", fontsize=_TITLE_POINTS
    )


def _percentage(share: float) -> str:
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"
