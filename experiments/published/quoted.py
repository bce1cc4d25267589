"""Read the file of `--beside`: another paper's results, as a spreadsheet saved them or as they were pasted."""

import math
import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from algorithms.names import canonical
from experiments.definition.reading import GUESSED_ENCODING, read_text
from experiments.definition.schema import check_label
from experiments.errors import at
from experiments.paths import user_path
from experiments.published import cells
from experiments.published.delimited import Table, read_table
from experiments.published.headings import KEYS, STATISTICS, promises_deviations
from experiments.published.numbers import decimal_marks, is_missing, read_number
from experiments.published.records import Record, read_records
from experiments.wording import first_few

MAX_ROWS = 10_000
MAX_ALGORITHMS = 50


def read_quoted(path: str | os.PathLike[str], tell: Callable[[str], None] = warnings.warn) -> pd.DataFrame:
    """Return a row per result: algorithm, function, dimension, mean, std, runs, budget, median and its `line`.

    What the file does not give is NaN. `tell` gets a notice of whatever is left out.
    """
    with at(os.fspath(path)):
        text, encoding_is_guessed = read_text(user_path(path), "a file of quoted figures")
        if encoding_is_guessed:
            tell(f"{path}: {GUESSED_ENCODING}")
        table = read_table(text)
        _check_size(len(table.rows))
        records, notices = read_records(table)
        for notice in first_few(notices, "{count} more lines are left out"):
            tell(f"{path}: {notice}")
        _check_size(len(records))
        _check_brackets_are_not_ranks(table, records)
        for record in records:
            _separate_statistics(record)
        marks = decimal_marks(record.texts.get(key, "") for record in records for key in STATISTICS)
        results = pd.DataFrame([_read_result(record, marks) for record in records], columns=[*KEYS, "line"])
        # An algorithm keeps the spelling that it has first.
        spellings = results["algorithm"].groupby(results["algorithm"].map(cells.comparable_name))
        results["algorithm"] = spellings.transform("first")
        algorithms = results["algorithm"].nunique()
        if algorithms > MAX_ALGORITHMS:
            raise ValueError(f"it names {algorithms:,} algorithms, and the limit is {MAX_ALGORITHMS}")
        return _without_repeats(results)


def _check_size(rows: int) -> None:
    if not 0 < rows <= MAX_ROWS:
        raise ValueError(f"expected from 1 to {MAX_ROWS:,} rows of figures below the header, found {rows:,}")


def _check_brackets_are_not_ranks(table: Table, records: Sequence[Record]) -> None:
    """Papers also print "7.5 (2)" for a mean and its rank."""
    if any(promises_deviations(column.heading) for column in table.columns):
        return
    bracketed = [record for record in records if "(" in record.texts.get("mean", "")]
    numbers = {cells.split_mean(record.texts["mean"])[1] for record in bracketed}
    algorithms = len({record.texts["algorithm"] for record in records})
    ranks = {str(rank) for rank in range(1, algorithms + 2)}  # The paper's own algorithm may have been cut out.
    if len(numbers) > 1 and numbers <= ranks:
        raise ValueError(
            f'line {bracketed[0].line}: the numbers in brackets, as in "{bracketed[0].texts["mean"][:40]}", may be '
            "ranks or deviations; remove ranks, and write deviations with ±"
        )


def _separate_statistics(record: Record) -> None:
    """Leave a bare number under each of mean, std and median."""
    texts = record.texts
    mean, attached_std = cells.split_mean(texts.get("mean", ""))
    std = cells.deviation(texts.get("std", ""))
    if attached_std and not is_missing(std) and std != attached_std:
        raise ValueError(f'line {record.line}: "{texts["mean"][:40]}" has a deviation, and std gives another; keep one')
    texts["mean"] = mean
    texts["std"] = attached_std or std
    texts["median"] = cells.without_marks(texts.get("median", ""))


def _read_result(record: Record, marks: set[str]) -> dict[str, Any]:
    result: dict[str, Any] = {"line": record.line}
    for key in KEYS:
        text = record.texts.get(key, "")
        with at(f"line {record.lines.get(key, record.line)}: {key}"):
            if key in ("algorithm", "function"):
                result[key] = check_label(re.sub(r"\s+", " ", text))
            elif key == "dimension":
                dimension = cells.read_dimension(text, marks)
                if text and math.isnan(dimension):
                    raise ValueError(f'expected a positive whole number, got "{text[:40]}"')
                result[key] = int(dimension) if text else math.nan
            elif key == "budget":
                result[key] = cells.read_quoted_budget(text, marks, result["dimension"])
            elif key == "runs":
                result[key] = cells.read_runs(text, marks)
            else:
                result[key] = read_number(text, marks)
            if key == "std" and result[key] < 0:
                raise ValueError("a standard deviation cannot be negative")
    return result


def _without_repeats(results: pd.DataFrame) -> pd.DataFrame:
    """Drop rows that repeat an earlier one. Raise if two rows disagree about one cell."""
    distinct = results.assign(function=results["function"].map(canonical)).drop_duplicates(list(KEYS))
    cell = ["algorithm", "function", "dimension", "budget"]
    conflicting = distinct[distinct.duplicated(cell, keep=False)]
    if len(conflicting):
        lines = conflicting.merge(conflicting[cell].head(1))["line"]
        raise ValueError(
            f"lines {lines.iloc[0]} and {lines.iloc[1]} give different figures for one cell; keep one. "
            "A blank name stands for the one above it, so delete any row of totals that has none"
        )
    return results.loc[distinct.index].reset_index(drop=True)
