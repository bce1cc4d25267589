"""The table of results: functions by algorithms, or for a sweep, settings by functions."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, CellRow, table_dimension
from experiments.analysis.statistics.ordering import has_infeasible_runs, is_maximised
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.sweeps import split, sweeps_among
from experiments.analysis.tables.layout import (
    MARKS,
    MAXIMISED,
    Entry,
    Sheet,
    by_function,
    digits_for,
    dimension_key,
    feasible_entries,
    function_headings,
    number,
    probability,
    title_of,
)
from experiments.analysis.tables.notes import is_corrected, result_notes, sweep_notes
from experiments.definition.sweeps import value_text

_FEWEST_SETTINGS = 3
"""From this many on, a sweep's parameters become columns."""
_ALL_DIGITS = 16
"""After the point. No two floats print alike with these."""

_Lines = dict[str, list[Entry]]
"""Rows or columns of a sheet, by their heading."""


def result_sheets(table: pd.DataFrame, compare: list[str] | None = None) -> list[Sheet]:
    """Return a sheet per dimension of a result of `summarize`, laid out like Tables II-IV of Li and Yao (2009)."""
    options = table.attrs
    reference = options["reference"]
    statistic = options["statistic"]
    all_ranks = mean_ranks(table)
    sheets = []
    for dimension, cells in table.groupby(table_dimension(table), sort=False):
        algorithms = list(cells["algorithm"].unique())
        ranks = all_ranks[all_ranks["dimension"] == dimension]
        compared = compare[0] if compare else _only_rival(cells, reference)
        results: _Lines = {}
        tests: _Lines = {}
        corrected = is_corrected(cells[cells["planned"] > 0], options["correction"])
        test_headings = ["p (Holm)" if corrected else "p", "A12"] if compared else []
        for function, row in by_function(cells).items():
            entries = _result_entries(row, options)
            results[function] = [entries.get(name, Entry()) for name in algorithms]
            if compared:
                tests[function] = _test_entries(row.get(compared), corrected=corrected)
        totals = _totals(cells, algorithms, reference, ranks)
        headings = function_headings(cells)
        if _has_large_sweep(algorithms):
            by_heading = {headings[name]: results[name] for name in results}
            sheet = _row_per_algorithm(algorithms, by_heading, totals, tests, test_headings)
        else:
            maximised = [headings[name] != name for name in results]
            sheet = _row_per_function(algorithms, results, totals, tests, test_headings, reference, maximised)
        notes = result_notes(cells, options, compared, ranks) + sweep_notes(cells)
        key = dimension_key(dimension) + ("-median" if statistic == "median" else "")
        best = _what_is_best(cells, statistic)
        sheets.append(replace(sheet, title=title_of(dimension, cells), notes=notes, best=best, key=key))
    return sheets


def _what_is_best(cells: pd.DataFrame, statistic: str) -> str:
    maximised = is_maximised(cells[cells["runs"] > 0])
    best = f"the lowest {statistic}"
    if maximised.any():
        best = f"the highest {statistic}" if maximised.all() else f"{best} (the highest, if maximised)"
    if has_infeasible_runs(cells).any():
        best += " among the cells with the largest share of feasible runs"
    return best


def _only_rival(cells: pd.DataFrame, reference: str) -> str | None:
    """Return the first of exactly two algorithms that were run, if the second is the reference."""
    ours = list(cells.loc[cells["planned"] > 0, "algorithm"].unique())
    return ours[0] if ours[1:] == [reference] else None


def _totals(cells: pd.DataFrame, algorithms: list[str], reference: str, ranks: pd.DataFrame) -> _Lines:
    totals = {}
    if len(algorithms) > 1:
        counts = Counter(zip(cells["algorithm"], cells["verdict"], strict=True))
        totals["win/tie/loss"] = [
            Entry("reference" if name == reference else "/".join(str(counts[name, verdict]) for verdict in MARKS))
            for name in algorithms
        ]
    feasible = feasible_entries(cells, algorithms)
    if feasible:
        totals["feasible runs"] = feasible
    if len(ranks):
        rank_of = dict(zip(ranks["algorithm"], ranks["mean_rank"], strict=True))
        totals["mean rank"] = [Entry(f"{rank_of[name]:.2f}" if name in rank_of else "") for name in algorithms]
    return totals


def _row_per_function(
    algorithms: list[str],
    results: _Lines,
    totals: _Lines,
    tests: _Lines,
    test_headings: list[str],
    reference: str,
    maximised: list[bool],
) -> Sheet:
    headings, labels = _label_columns(list(results), "function")
    for label in itertools.compress(labels, maximised):
        label[0] = Entry(f"{label[0].text} {MAXIMISED}")
    rows = [
        [*label, *results[function], *tests.get(function, ())] for label, function in zip(labels, results, strict=True)
    ]
    total_rows = [
        [Entry(heading), *_blanks(len(headings) - 1), *entries, *_blanks(len(test_headings))]
        for heading, entries in totals.items()
    ]
    reference_column = None
    if reference in algorithms and len(algorithms) > 1:
        reference_column = len(headings) + algorithms.index(reference)
    return Sheet("", [*headings, *algorithms, *test_headings], rows, total_rows, [], len(headings), reference_column)


def _row_per_algorithm(
    algorithms: list[str], results: _Lines, totals: _Lines, tests: _Lines, test_headings: list[str]
) -> Sheet:
    """Return the transposed layout, in which totals are columns and the test's entries stand below the rows."""
    headings, labels = _label_columns(algorithms, "algorithm")
    rows = [[*label, *entries] for label, *entries in zip(labels, *results.values(), *totals.values(), strict=True)]
    test_rows = []
    if tests:
        for heading, *entries in zip(test_headings, *tests.values(), strict=True):
            test_rows.append([Entry(heading), *_blanks(len(headings) - 1), *entries, *_blanks(len(totals))])
    return Sheet("", [*headings, *results, *totals], rows, test_rows, [], len(headings))


def _blanks(count: int) -> list[Entry]:
    return [Entry()] * count


def _has_large_sweep(labels: list[str]) -> bool:
    return any(len(settings) >= _FEWEST_SETTINGS for settings in sweeps_among(labels).values())


def _label_columns(labels: list[str], kind: str) -> tuple[list[str], list[list[Entry]]]:
    """Return the headings of the columns that name these rows, and each row's entries in them."""
    if not _has_large_sweep(labels):
        return [kind], [[Entry(label)] for label in labels]
    names, settings = zip(*map(split, labels), strict=True)
    parameters = list(dict.fromkeys(key for values in settings for key in values))
    rows = [[Entry(value_text(values[key]) if key in values else "") for key in parameters] for values in settings]
    if len(set(names)) == 1:
        return parameters, rows
    return [kind, *parameters], [[Entry(name), *row] for name, row in zip(names, rows, strict=True)]


def _result_entries(row: dict[str, CellRow], options: dict[str, Any]) -> dict[str, Entry]:
    """Return one function's entries, by algorithm. Those that print alike are marked alike.

    So each that prints as the best does is bold too, and different verdicts get the digits that show the difference.
    """
    statistic = options["statistic"]
    digits = digits_for(row.values(), statistic, max(cell["tolerance"] for cell in row.values()))
    entries = {name: _result_entry(cell, statistic, digits) for name, cell in row.items()}
    while digits < _ALL_DIGITS and _hides_a_difference(row, entries, statistic, options["reference"]):
        digits += 1
        entries = {name: _result_entry(cell, statistic, digits) for name, cell in row.items()}
    ranked = {
        name: (entries[name].text, _feasible_share(cell))
        for name, cell in row.items()
        if not math.isnan(cell["judged_mean"])
    }
    best = {ranked[name] for name in ranked if row[name]["is_best"]}
    return {name: replace(entry, bold=ranked.get(name) in best) for name, entry in entries.items()}


def _hides_a_difference(row: dict[str, CellRow], entries: dict[str, Entry], statistic: str, reference: str) -> bool:
    """Whether two different values print alike although their verdicts differ. The reference's is "same"."""
    by_text: dict[str, list[str]] = {}
    for name, cell in row.items():
        if math.isfinite(cell[statistic]) and (cell["verdict"] in MARKS or name == reference):
            by_text.setdefault(entries[name].text, []).append(name)
    for names in by_text.values():
        # Between two rivals, a different spread may be what explains it.
        by_detail: dict[str, list[str]] = {}
        for name in names:
            by_detail.setdefault(entries[name].detail, []).append(name)
        pairs = [[reference, name] for name in names] if reference in names else []
        for group in (*by_detail.values(), *pairs):
            verdicts = {row[name]["verdict"] or "same" for name in group}
            if len(verdicts) > 1 and len({row[name][statistic] for name in group}) > 1:
                return True
    return False


def _feasible_share(cell: CellRow) -> float:
    feasible = cell.get("feasible_runs", math.nan)
    return 1.0 if math.isnan(feasible) else float(feasible / cell["runs"])


def _result_entry(cell: CellRow, statistic: str, digits: int) -> Entry:
    if cell["runs"] == 0:
        return Entry(NOT_AVAILABLE)
    mark = f"[n={cell['runs']:.0f}]" if cell["runs"] < cell["planned"] else MARKS.get(cell["verdict"], "")
    feasible = cell.get("feasible_runs", math.nan)
    if feasible == 0:
        violation = f"(violation {number(cell['violation'])})" if cell["violation"] < math.inf else ""
        return Entry(f"0/{cell['runs']:.0f} feasible", violation, mark)
    if statistic == "mean":
        detail = "" if math.isnan(cell["std"]) else f"({number(cell['std'])})"
    elif math.isnan(cell["q1"]):  # A quoted median has no quartiles.
        detail = ""
    else:
        detail = f"[{number(cell['q1'], digits)}, {number(cell['q3'], digits)}]"
    if feasible < cell["runs"]:
        detail += f" {feasible:.0f}/{cell['runs']:.0f} feasible"
    return Entry(number(cell[statistic], digits), detail, mark)


def _test_entries(cell: CellRow | None, *, corrected: bool) -> list[Entry]:
    if cell is None:
        return _blanks(2)
    effect = NOT_AVAILABLE if math.isnan(cell["a12"]) else f"{cell['a12']:.2f}"
    return [Entry(probability(cell["p_value"]), f"({probability(cell['p_holm'])})" if corrected else ""), Entry(effect)]
