"""Sheets that set results beside something else: published means, shifted functions, a target or the clock."""

import math
from collections import Counter
from collections.abc import Callable

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, SOLVED, CellRow, table_dimension
from experiments.analysis.statistics.ordering import any_maximised
from experiments.analysis.statistics.significance.samples import ALPHA, TEST_NAMES, median
from experiments.analysis.tables.layout import (
    MARKS,
    Entry,
    Sheet,
    by_function,
    dimension_key,
    dimension_title,
    feasible_entries,
    function_headings,
    number,
    title_of,
)
from experiments.analysis.tables.notes import correction_clause, maximised_notes
from experiments.text.wording import listing

UPPER_BOUNDS = (
    "Some times are upper bounds: they are exact only for a target of 0 or 10^(k/5), and in runs since format 2."
)


def published_sheets(table: pd.DataFrame) -> list[Sheet]:
    """Return a sheet for each dimension at which a result of `beside_published` has a published mean."""
    sheets = []
    for dimension, cells in table.groupby(table_dimension(table), sort=False):
        matched = cells[cells["published_mean"].notna()]
        if not len(matched):
            continue
        # Beside published algorithms that were not run here, each of ours is of interest.
        has_other_algorithms = (matched["planned"] == 0).any()
        shown = cells if has_other_algorithms else cells[cells["algorithm"].isin(matched["algorithm"])]
        algorithms = list(shown["algorithm"].unique())
        row_of = by_function(shown)
        rows = [
            [Entry(function), *(_published_entry(row_of[function].get(name)) for name in algorithms)]
            for function in matched["function"].unique()
        ]
        counts = Counter(matched["agreement"])
        notes = [
            f"Our mean [the published mean]. Source: {'; '.join(matched['published_source'].unique())}.",
            f"Means agree if they lie within a factor of ten or are both below {SOLVED:g}: "
            f"{counts['agrees']} agree, ours is better in {counts['better']} and worse in {counts['worse']}.",
        ]
        title = f"{title_of(dimension, cells)}, beside published results"
        sheets.append(
            Sheet(title, ["function", *algorithms], rows, [], notes, key=f"{dimension_key(dimension)}-published")
        )
    return sheets


def bias_sheets(bias: pd.DataFrame) -> list[Sheet]:
    """Return a sheet per dimension of a result of `centre_bias`."""
    sheets = []
    for dimension, cells in bias.groupby("dimension", sort=False):
        header, rows = _header_and_rows(cells, _bias_entry)
        totals = [Entry("median orders lost")]
        for algorithm in header[1:]:
            lost = median(cells.loc[cells["algorithm"] == algorithm, "orders_lost"].to_numpy())
            totals.append(Entry(f"{lost:z.1f}"))
        test = bias.attrs["test"]
        on_logarithms = "" if test == "ranksum" else ", on the logarithms,"
        notes = [
            "Median with the optimum shifted [median with the optimum at or beside the origin].",
            f"+, =, -: the shifted runs are better, not significantly different or worse, by {TEST_NAMES[test]}"
            f"{on_logarithms}{correction_clause(cells, bias.attrs['correction'])}, at {ALPHA}.",
            f"Orders lost are log10(shifted / centred); values below {bias.attrs['tolerance']:g} count as equal.",
        ]
        if cells["runs_needed"].any() or cells["runs"].min() < 2:
            notes.append("A cell without a mark has too few runs for this test to show any difference.")
        elif (cells["verdict"] == NOT_AVAILABLE).any():
            notes.append("A cell without a mark has no test, since its runs have no finite spread.")
        key = f"{dimension_key(dimension)}-centre-bias"
        sheets.append(Sheet(f"Centre bias at {dimension}-D", header, rows, [totals], notes, key=key))
    return sheets


def target_sheets(times: pd.DataFrame) -> list[Sheet]:
    """Return a sheet per dimension of a result of `running_times`."""
    sheets = []
    for dimension, cells in times.groupby(table_dimension(times), sort=False):
        ranked = cells["ert"].where(cells["runs"] >= cells["planned"])
        on_same_function = ranked.groupby(cells["function"])
        prints_as_lowest = ranked.map(number) == on_same_function.transform("min").map(number)
        is_best = prints_as_lowest & (on_same_function.transform("count") > 1)
        header, rows = _header_and_rows(cells.assign(is_best=is_best), _running_time_entry)
        notes = [
            "Expected running time in evaluations [95% bootstrap interval]; k/n: k of n runs reached the target.",
            "The time is the evaluations of all runs, each counted until it reaches the target, per success.",
        ]
        if ranked.isna().any():
            notes.append("A cell marked unfinished lacks some of its runs, and is not ranked.")
        notes += maximised_notes(cells)
        if any_maximised(cells):
            notes.append("It reaches the target from below, or if its optimal value is known, comes that close to it.")
        feasible = feasible_entries(cells, header[1:])
        if feasible:
            notes.append("Only a feasible point reaches the target.")
        totals = [[Entry("feasible runs"), *feasible]] if feasible else []
        if not cells["is_exact"].all():
            notes.append(f"{UPPER_BOUNDS} <= marks them.")
        title = f"{dimension_title(dimension)}, running time to {times.attrs['target']:g}"
        key = f"{dimension_key(dimension)}-target-{times.attrs['target']:g}"
        sheets.append(Sheet(title, header, rows, totals, notes, best="the lowest time", key=key))
    return sheets


def time_sheets(seconds: pd.DataFrame) -> list[Sheet]:
    """Return a sheet per dimension of a result of `seconds_per_run`."""
    sheets = []
    for dimension, cells in seconds.groupby(table_dimension(seconds), sort=False):
        header, rows = _header_and_rows(cells, _seconds_entry)
        notes = ["Mean (standard deviation) of the seconds per run, the function's included.", machines(cells)]
        sheets.append(
            Sheet(
                f"{dimension_title(dimension)}, seconds per run",
                header,
                rows,
                [],
                notes,
                key=f"{dimension_key(dimension)}-seconds",
            )
        )
    return sheets


def machines(seconds: pd.DataFrame) -> str:
    """Return a sentence that names the CPUs behind a result of `seconds_per_run`."""
    models = sorted({model for listed in seconds["cpu_model"] for model in listed.split("; ")})
    if len(models) > 1:
        return f"The runs were made on different machines ({listing(models)}), so their times are not comparable."
    return f"All ran on {listing(models)}."


def _header_and_rows(cells: pd.DataFrame, entry: Callable[[CellRow], Entry]) -> tuple[list[str], list[list[Entry]]]:
    """Lay the cells out with a row per function and a column per algorithm."""
    algorithms = list(cells["algorithm"].unique())
    headings = function_headings(cells)
    rows = [
        [Entry(headings[function]), *(entry(row[name]) if name in row else Entry(NOT_AVAILABLE) for name in algorithms)]
        for function, row in by_function(cells).items()
    ]
    return ["function", *algorithms], rows


def _published_entry(cell: CellRow | None) -> Entry:
    if cell is None:
        return Entry()
    published = "" if math.isnan(cell["published_mean"]) else f"[{number(cell['published_mean'])}]"
    if not cell["planned"]:
        return Entry(published)
    return Entry(number(cell["mean"]), published, cell["agreement"])


def _bias_entry(cell: CellRow) -> Entry:
    return Entry(number(cell["shifted"]), f"[{number(cell['centred'])}]", MARKS.get(cell["verdict"], ""))


def _running_time_entry(cell: CellRow) -> Entry:
    successes = f"{cell['successes']}/{cell['runs']}" + (" unfinished" if cell["runs"] < cell["planned"] else "")
    if not cell["successes"]:
        return Entry("not reached", mark=successes)
    time = number(cell["ert"]) if cell["is_exact"] else f"<={number(cell['ert'])}"
    interval = f"[{number(cell['ert_low'], 1)}, {number(cell['ert_high'], 1)}]"
    return Entry(time, interval, successes, cell["is_best"])


def _seconds_entry(cell: CellRow) -> Entry:
    return Entry(f"{cell['mean']:.3g}", "" if math.isnan(cell["std"]) else f"({cell['std']:.2g})")
