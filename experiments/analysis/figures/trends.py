"""Results against something that varies: a swept parameter, or the dimension."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.figures.axis import ValueAxis, quartiles
from experiments.analysis.figures.picture import Figure
from experiments.analysis.figures.style import Styles, add_legend, one_dimension, panels, plain, styles_for, titled
from experiments.analysis.statistics.cells import cells_of
from experiments.analysis.statistics.running import running_times
from experiments.analysis.statistics.samples import median
from experiments.analysis.statistics.sweeps import sweeps_among
from experiments.analysis.tables.layout import digits_for, number
from experiments.definition.sweeps import value_text
from experiments.errors import InputError, at


def plot_sweep(
    runs: pd.DataFrame, dimension: int | None = None, *, sweep: str | None = None, algorithms: Sequence[str] = ()
) -> Figure:
    """Median final values: a curve with quartiles for one swept parameter, and a heat map for two.

    Args:
        sweep: the name of a swept algorithm or function, where there are several.
    """
    styles, runs = styles_for([*algorithms, *runs["algorithm"]]), one_dimension(runs, dimension)
    found = {
        name: (kind, each)
        for kind in ("function", "algorithm")
        for name, each in sweeps_among(runs[kind].unique()).items()
    }
    if sweep is None and len(found) != 1:
        raise InputError(f"expected one sweep, found {len(found)}; pass sweep= one of {list(found)}")
    with at("sweep"):
        kind, settings = found[choose(sweep or next(iter(found)), found, "sweep")]
    parameters, runs = list(next(iter(settings.values()))), runs[runs[kind].isin(settings)]
    if len(parameters) > 2:
        raise InputError(
            f"a figure shows one or two swept parameters, not {len(parameters)}; select some settings first"
        )
    levels = [_ordered([each[key] for each in settings.values()]) for key in parameters]
    places = {
        label: [row.index(each[key]) for key, row in zip(parameters, levels, strict=True)]
        for label, each in settings.items()
    }
    parts = cells_of(runs)["function" if kind == "algorithm" else "algorithm"].unique()
    groups = runs.groupby("function" if kind == "algorithm" else "algorithm", sort=False)
    samples = {
        name: {label: own["best_value"].to_numpy() for label, own in part.groupby(kind)} for name, part in groups
    }

    is_one_panel = kind == "function" and len(parameters) == 1
    figure, all_axes = panels(1, 3) if is_one_panel else panels(len(parts), max(2.3, 0.8 + 0.25 * len(levels[-1])))
    for axes, name in zip(all_axes, parts, strict=False):
        if len(parameters) == 2:
            _heat_map(axes, {tuple(places[label]): values for label, values in samples[name].items()}, levels)
            axes.set_yticks(range(len(levels[1])), [plain(value_text(value)) for value in levels[1]])
        else:
            shown = samples if is_one_panel else {name: samples[name]}
            bands = {
                key: {places[label][0]: quartiles(values) for label, values in each.items()}
                for key, each in shown.items()
            }
            _curves(axes, bands, styles if is_one_panel else {name: {"color": "#0072B2", "marker": "o"}})
        words = [plain(value_text(value)) for value in levels[0]]
        axes.set_xticks(range(len(words)), words, rotation=40 * (sum(map(len, words)) > 28))
        if not is_one_panel:
            titled(axes, name)
    figure.supxlabel(plain(parameters[0]), fontsize=10)
    figure.supylabel(plain(parameters[1]) if parameters[1:] else "final value (median and quartiles)", fontsize=10)
    if is_one_panel:
        add_legend(figure, styles, parts)
    return figure


def plot_scaling(
    runs: pd.DataFrame, *, of: str = "best_value", target: float | None = None, algorithms: Sequence[str] = ()
) -> Figure:
    """Against the dimension: the median and quartiles of `of`, "best_value" or "seconds"; or with a `target`, the
    expected running time and its interval.
    """
    with at("of"):
        of = choose(of, ("best_value", "seconds"), "column")
    styles, cells = styles_for([*algorithms, *runs["algorithm"]]), cells_of(runs)
    figure, all_axes = panels(cells["function"].nunique())
    for axes, (function, part) in zip(all_axes, runs.groupby("function", sort=False), strict=True):
        bands: dict[str, dict[float, Floats]] = {}
        if target is None:
            for (name, n), own in part.groupby(["algorithm", "dimension"], sort=False):
                bands.setdefault(name, {})[n] = quartiles(own[of].to_numpy())
        else:
            for row in running_times(part, target).itertuples():
                bands.setdefault(row.algorithm, {})[row.dimension] = np.array([row.ert_low, row.ert, row.ert_high])
        axes.set_xscale("log")
        _curves(axes, bands, styles)
        dimensions = sorted(part["dimension"].unique())
        axes.set_xticks(dimensions, map(str, dimensions))
        axes.set_xlim(dimensions[0] / 1.15, dimensions[-1] * 1.15)
        axes.minorticks_off()
        titled(axes, function)
    figure.supxlabel("dimension", fontsize=10)
    shown = "final value" if of == "best_value" else "seconds per run"
    figure.supylabel(shown if target is None else f"evaluations to reach {target:g}", fontsize=10)
    add_legend(figure, styles, cells["algorithm"].unique())
    return figure


def _ordered(values: list[Any]) -> list[Any]:
    distinct = [value for place, value in enumerate(values) if value not in values[:place]]
    return sorted(distinct) if all(isinstance(value, int | float) for value in distinct) else distinct


def _curves(axes: Axes, bands: Mapping[str, Mapping[Any, Floats]], styles: Styles) -> None:
    place = ValueAxis(axes, [band for each in bands.values() for band in each.values()])
    for name, each in bands.items():
        low, middle, high = place(np.array([each[x] for x in sorted(each)]).T)
        axes.fill_between(sorted(each), low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
        axes.plot(sorted(each), middle, linewidth=1.3, markersize=4.5, **styles[name])


def _heat_map(axes: Axes, samples: Mapping[tuple[int, ...], Floats], levels: list[list[Any]]) -> None:
    """Shaded by rank, which suits any scale. The best is the lightest, and is framed."""
    medians, shades = (
        {cell: median(values) for cell, values in samples.items()},
        np.full((len(levels[1]), len(levels[0])), np.nan),
    )
    ranks = dict(
        zip(medians, (stats.rankdata(list(medians.values()), "min") - 1) / max(len(medians) - 1, 1), strict=True)
    )
    digits = digits_for(
        [
            {"median": value, "std": 0.02 * np.ptp(np.clip(list(medians.values()), -1e300, 1e300)), "runs": 1}
            for value in medians.values()
        ],
        "median",
        None,
    )
    for (x, y), rank in ranks.items():
        shades[y, x] = rank
        if len(levels[0]) * (digits + 6) <= 50:
            weight = "bold" if not rank else "normal"
            text = number(medians[x, y], digits - (digits == 2))
            axes.text(
                x, y, text, ha="center", va="center", size=6.5, weight=weight, color="white" if rank > 0.55 else "black"
            )
        if not rank:
            axes.plot(x + np.array([-1, 1, 1, -1, -1]) * 0.47, y + np.array([-1, -1, 1, 1, -1]) * 0.47, color="#D55E00")
    axes.imshow(shades, cmap="Blues", vmin=-0.05, vmax=1.05, origin="lower", aspect="auto")
    axes.grid(visible=False)
