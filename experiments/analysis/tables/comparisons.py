"""Sheets that set results beside something else: published figures, shifted functions, a target or the clock."""

import math
from collections import Counter
from collections.abc import Callable

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, SOLVED, table_of
from experiments.analysis.statistics.samples import ALPHA, TEST_NAMES, median
from experiments.analysis.tables.layout import MARKS, Cell, Entry, Sheet, by_function, number, place_of, title_of
from experiments.wording import counted, listing

UPPER_BOUNDS = (
    "Some times are upper bounds: they are exact only for a target of 0 or 10^(k/5), and in runs of format 2."
)


def published_sheets(table: pd.DataFrame) -> list[Sheet]:
    """A sheet per dimension that has any published figure, from the result of `beside_published`."""
    sheets = []
    for dimension, whole in table.groupby(table_of(table), sort=False):
        if not len(matched := whole[whole["published_mean"].notna()]):
            continue
        outsiders = set(matched.loc[matched["planned"] == 0, "algorithm"])
        shown = whole if outsiders else whole[whole["algorithm"].isin(matched["algorithm"])]
        algorithms, cells = list(shown["algorithm"].unique()), by_function(shown)
        rows = [
            [Entry(function), *(_beside(cells[function].get(name)) for name in algorithms)]
            for function in matched["function"].unique()
        ]
        counts = Counter(matched["agreement"])
        notes = [
            f"Our mean [the published mean]. Source: {'; '.join(matched['published_source'].unique())}.",
            f"Means agree if they lie within a factor of ten or are both below {SOLVED:g}: "
            f"{counts['agrees']} agree, ours is better in {counts['better']} and worse in {counts['worse']}.",
        ]
        title = f"{title_of(dimension, whole)}, beside published figures"
        sheets.append(Sheet(title, ["function", *algorithms], rows, [], notes))
    return sheets


def bias_sheets(bias: pd.DataFrame, tolerance: float | None) -> list[Sheet]:
    """A sheet per dimension, from the result of `centre_bias`."""
    sheets = []
    for dimension, part in bias.groupby("dimension", sort=False):
        (_, *algorithms), rows = _grid(part, lambda cell, _: _shift(cell))
        typical = [median(part.loc[part["algorithm"] == name, "orders_lost"].to_numpy()) for name in algorithms]
        totals = [[Entry("median orders lost"), *(Entry(f"{round(lost, 1) + 0:.1f}") for lost in typical)]]
        notes = [
            "Median with the optimum shifted [median with the optimum at or beside the origin].",
            f"+, =, -: the shifted runs are better, not significantly different or worse, by {TEST_NAMES['ranksum']} "
            f"with Holm's correction over {counted(part['p_value'].count(), 'comparison')}, at {ALPHA}.",
            f"Orders lost are log10(shifted / centred); values below {tolerance or SOLVED:g} count as equal.",
        ]
        if (part["verdict"] == NOT_AVAILABLE).any():
            notes.append("A cell without a mark has too few runs for this test to show any difference.")
        sheets.append(Sheet(f"Centre bias at {dimension}-D", ["function", *algorithms], rows, totals, notes))
    return sheets


def _beside(cell: Cell | None) -> Entry:
    if cell is None:
        return Entry()
    theirs = "" if math.isnan(cell["published_mean"]) else f"[{number(cell['published_mean'])}]"
    if not cell["planned"]:
        return Entry(theirs)
    return Entry(number(cell["mean"]), theirs, cell["agreement"])


def _shift(cell: Cell) -> Entry:
    return Entry(number(cell["shifted"]), f"[{number(cell['centred'])}]", MARKS.get(cell["verdict"], ""))


def target_sheets(times: pd.DataFrame) -> list[Sheet]:
    """A sheet per dimension, from the result of `running_times`."""

    def entry(cell: Cell, row: dict[str, Cell]) -> Entry:
        mark = f"{cell['successes']}/{cell['runs']}"
        if not cell["successes"]:
            return Entry("inf", mark=mark)
        is_best = len(row) > 1 and cell["ert"] == min(each["ert"] for each in row.values())
        interval = f"[{number(cell['ert_low'], 1)}, {number(cell['ert_high'], 1)}]"
        return Entry("<=" * (not cell["is_exact"]) + number(cell["ert"]), interval, mark, is_best)

    sheets = []
    for dimension, part in times.groupby(table_of(times), sort=False):
        notes = [
            "Expected running time in evaluations [95% bootstrap interval], and successes/runs.",
            "The time is the evaluations of all runs, each counted until it reaches the target, per success.",
            *([] if part["is_exact"].all() else [f"{UPPER_BOUNDS} <= marks them."]),
        ]
        title = f"{place_of(dimension)}, running time to {times.attrs['target']:g}"
        sheets.append(Sheet(title, *_grid(part, entry), [], notes, best="time"))
    return sheets


def time_sheets(seconds: pd.DataFrame) -> list[Sheet]:
    """A sheet per dimension, from the result of `seconds_per_run`."""

    def entry(cell: Cell, row: dict[str, Cell]) -> Entry:
        return Entry(f"{cell['mean']:.3g}", "" if math.isnan(cell["std"]) else f"({cell['std']:.2g})")

    sheets = []
    for dimension, part in seconds.groupby(table_of(seconds), sort=False):
        notes = ["Mean (standard deviation) of the seconds per run, the function's included.", machines(part)]
        sheets.append(Sheet(f"{place_of(dimension)}, seconds per run", *_grid(part, entry), [], notes))
    return sheets


def machines(seconds: pd.DataFrame) -> str:
    kinds = sorted({kind for listed in seconds["cpu_model"] for kind in listed.split("; ")})
    if len(kinds) > 1:
        return f"The runs were made on different machines ({listing(kinds)}), so their times are not comparable."
    return f"All ran on {listing(kinds)}."


def _grid(part: pd.DataFrame, entry: Callable[[Cell, dict[str, Cell]], Entry]) -> tuple[list[str], list[list[Entry]]]:
    algorithms = list(part["algorithm"].unique())
    return ["function", *algorithms], [
        [Entry(function), *(entry(row[name], row) if name in row else Entry(NOT_AVAILABLE) for name in algorithms)]
        for function, row in by_function(part).items()
    ]
