"""The table of results: functions by algorithms, or for a sweep, settings by functions."""

import math
from collections import Counter
from dataclasses import replace

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_of
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.sweeps import split, sweeps_among
from experiments.analysis.tables.layout import (
    MARKS,
    Cell,
    Entry,
    Sheet,
    by_function,
    digits_for,
    number,
    probability,
    title_of,
)
from experiments.analysis.tables.notes import result_notes, sweep_notes
from experiments.definition.sweeps import value_text

_FEWEST_SETTINGS = 3
"""From this many on, a sweep's parameters become columns."""
_PAIR = ("p (Holm)", "A12")

_Lines = dict[str, list[Entry]]


def result_sheets(table: pd.DataFrame, compare: list[str] | None = None) -> list[Sheet]:
    """A sheet per dimension, laid out like Tables II-IV of Li and Yao (2009), from the result of `summarize`."""
    options, ranks, sheets = table.attrs, mean_ranks(table), []
    reference, statistic = options["reference"], options["statistic"]
    for dimension, part in table.groupby(table_of(table), sort=False):
        algorithms, cells = list(part["algorithm"].unique()), by_function(part)
        ours = list(part.loc[part["planned"] > 0, "algorithm"].unique())
        tested = compare[0] if compare else ours[0] if ours[1:] == [reference] else None
        entries = {}
        for function, row in cells.items():
            digits = digits_for(row.values(), statistic, options["tolerance"])
            entries[function] = [
                _centre(row[name], statistic, digits) if name in row else Entry() for name in algorithms
            ]
        ranked = ranks[ranks["dimension"] == dimension]
        totals = _totals(part, algorithms, reference, ranked)
        pairs = {function: _pair(row[tested]) for function, row in cells.items()} if tested else {}
        if _is_swept(algorithms):
            sheet = _row_per_algorithm(algorithms, entries, totals, pairs)
        else:
            sheet = _row_per_function(algorithms, entries, totals, pairs, reference)
        notes = result_notes(part, options, tested, ranked) + sweep_notes(part)
        sheets.append(replace(sheet, title=title_of(dimension, part), notes=notes, best=statistic))
    return sheets


def _totals(part: pd.DataFrame, algorithms: list[str], reference: str, ranked: pd.DataFrame) -> _Lines:
    totals = {}
    if len(algorithms) > 1:
        totals["win/tie/loss"] = [
            Entry("reference" if name == reference else _tally(part, name)) for name in algorithms
        ]
    if rank_of := dict(zip(ranked["algorithm"], ranked["mean_rank"], strict=True)):
        totals["mean rank"] = [Entry(f"{rank_of[name]:.2f}" if name in rank_of else "") for name in algorithms]
    return totals


def _row_per_function(algorithms: list[str], entries: _Lines, totals: _Lines, pairs: _Lines, reference: str) -> Sheet:
    keys, names = _keys(list(entries), "function")
    rows = [[*name, *entries[each], *pairs.get(each, ())] for name, each in zip(names, entries, strict=True)]
    header = [*keys, *algorithms, *(_PAIR if pairs else ())]
    below = [
        [Entry(word), *[Entry()] * (len(keys) - 1), *row, *[Entry()] * 2 * bool(pairs)] for word, row in totals.items()
    ]
    column = len(keys) + algorithms.index(reference) if reference in algorithms and algorithms[1:] else None
    return Sheet("", header, rows, below, [], len(keys), column)


def _row_per_algorithm(algorithms: list[str], entries: _Lines, totals: _Lines, pairs: _Lines) -> Sheet:
    keys, names = _keys(algorithms, "algorithm")
    rows = [[*name, *row] for name, *row in zip(names, *entries.values(), *totals.values(), strict=True)]
    below = [
        [Entry(word), *[Entry()] * (len(keys) - 1), *(pair[at] for pair in pairs.values()), *[Entry()] * len(totals)]
        for at, word in enumerate(_PAIR if pairs else ())
    ]
    return Sheet("", [*keys, *entries, *totals], rows, below, [], len(keys))


def _is_swept(labels: list[str]) -> bool:
    return any(len(settings) >= _FEWEST_SETTINGS for settings in sweeps_among(labels).values())


def _keys(labels: list[str], kind: str) -> tuple[list[str], list[list[Entry]]]:
    """The columns that name these rows, and each row's entries in them."""
    if not _is_swept(labels):
        return [kind], [[Entry(label)] for label in labels]
    names, values = zip(*map(split, labels), strict=True)
    parameters, is_named = list(dict.fromkeys(key for each in values for key in each)), len(set(names)) > 1
    return [kind] * is_named + parameters, [
        [Entry(name)] * is_named + [Entry(value_text(each[key]) if key in each else "") for key in parameters]
        for name, each in zip(names, values, strict=True)
    ]


def _centre(cell: Cell, statistic: str, digits: int) -> Entry:
    if not cell["runs"]:
        return Entry(NOT_AVAILABLE)
    mark = f"[n={cell['runs']:.0f}]" if cell["runs"] < cell["planned"] else MARKS.get(cell["verdict"], "")
    quartiles = f"[{number(cell['q1'], digits)}, {number(cell['q3'], digits)}]" * (not math.isnan(cell["q1"]))
    detail = f"({number(cell['std'])})" if statistic == "mean" else quartiles
    return Entry(number(cell[statistic], digits), detail, mark, cell["is_best"])


def _pair(cell: Cell) -> list[Entry]:
    effect = NOT_AVAILABLE if math.isnan(cell["a12"]) else f"{cell['a12']:.2f}"
    return [Entry(probability(cell["p_value"]), f"({probability(cell['p_holm'])})"), Entry(effect)]


def _tally(part: pd.DataFrame, algorithm: str) -> str:
    counts = Counter(part.loc[part["algorithm"] == algorithm, "verdict"])
    return "/".join(str(counts[verdict]) for verdict in MARKS)
