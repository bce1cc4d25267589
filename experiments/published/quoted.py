"""Read the file of `--beside`: another paper's results, as a spreadsheet saved them or as they were pasted."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from algorithms.names import canonical
from experiments.errors import at
from experiments.published import cells
from experiments.published.records import Record, comparable_name, read_records
from experiments.published.table import KEYS, MEAN_WITH_STD, STATISTICS, Table, letters, read_table
from experiments.text.labels import check_label
from experiments.text.paths import read_text, user_path
from experiments.text.wording import first_few, listing_of_some

MAX_ALGORITHMS = 50


def read_quoted(path: str | os.PathLike[str], tell: Callable[[str], None] = warnings.warn) -> pd.DataFrame:
    """Return a row per result: algorithm, function, dimension, mean, std, runs, budget, median and its `line`.

    What the file does not give is NaN. `tell` gets a notice of whatever is left out.
    """
    with at(os.fspath(path)):
        table = read_table(read_text(user_path(path), "a file of quoted figures", tell))
        records, notices = read_records(table)
        for notice in first_few(notices, "{count} more lines are left out"):
            tell(f"{path}: {notice}")
        if not records:
            raise ValueError("it has no results below the header")
        _check_brackets_are_not_ranks(table, records)
        for record in records:
            _separate_statistics(record)
        marks = cells.decimal_marks(record.texts.get(key, "") for record in records for key in STATISTICS)
        results = pd.DataFrame([_read_result(record, marks) for record in records], columns=[*KEYS, "line"])
        if notice := _unread_columns(table, results):
            tell(f"{path}: {notice}")
        # An algorithm keeps the spelling that it has first.
        spellings = results["algorithm"].groupby(results["algorithm"].map(comparable_name))
        results["algorithm"] = spellings.transform("first")
        algorithms = results["algorithm"].nunique()
        if algorithms > MAX_ALGORITHMS:
            raise ValueError(f"it names {algorithms:,} algorithms, and the limit is {MAX_ALGORITHMS}")
        return _without_repeats(results)


def _check_brackets_are_not_ranks(table: Table, records: Sequence[Record]) -> None:
    """Papers also print "7.5 (2)" for a mean and its rank. A heading such as "Mean (std)" settles it."""
    if any(letters(column.heading).endswith(tuple(MEAN_WITH_STD.split())) for column in table.columns):
        return
    bracketed = [record for record in records if "(" in record.texts.get("mean", "")]
    numbers = {cells.split_deviation(record.texts["mean"])[1] for record in bracketed}
    algorithms = len({record.texts.get("algorithm") for record in records})
    ranks = {str(rank) for rank in range(1, algorithms + 2)}  # The paper's own algorithm may have been cut out.
    if len(numbers) > 1 and numbers <= ranks:
        raise ValueError(
            f'line {bracketed[0].line}: the numbers in brackets, as in "{bracketed[0].texts["mean"][:40]}", may be '
            "ranks or deviations; remove ranks, and write deviations with ±"
        )


def _separate_statistics(record: Record) -> None:
    """Leave one number under each of mean and std, without a deviation's brackets or ±."""
    texts = record.texts
    before, std = cells.split_deviation(texts.get("std", ""))
    texts["std"] = texts.get("std", "") if before else std
    mean, attached = cells.split_deviation(texts.get("mean", ""))
    if mean and attached:
        if not cells.is_missing(texts["std"]) and texts["std"].lower() != attached:
            raise ValueError(
                f'line {record.line}: "{texts["mean"][:40]}" has a deviation, and std gives another; keep one'
            )
        texts |= {"mean": mean, "std": attached}


def _read_result(record: Record, marks: set[str]) -> dict[str, Any]:
    result: dict[str, Any] = {"line": record.line}
    for key in KEYS:
        text = record.texts.get(key, "")
        with at(f"line {record.line}: {key}"):
            if key in ("algorithm", "function"):
                result[key] = check_label(re.sub(r"\s+", " ", text))
            elif key == "dimension":
                result[key] = cells.read_dimension(text, marks)
            elif key == "budget":
                result[key] = cells.read_quoted_budget(text, marks, result["dimension"])
            elif key == "runs":
                result[key] = cells.read_runs(text, marks)
            else:
                result[key] = cells.read_number(text, marks)
            if key == "std" and result[key] < 0:
                raise ValueError("a standard deviation cannot be negative")
    return result


def _unread_columns(table: Table, results: pd.DataFrame) -> str:
    """Name the unread columns of numbers if the table lacks something that one of them might hold."""
    lacking = [key for key in ("dimension", "std", "runs") if results[key].isna().all()]
    unread = [
        f'"{column.heading[:40]}"' if column.heading else f"column {position + 1}"
        for position, column in enumerate(table.columns)
        if lacking and not column.key and any(cells.is_numeric(row.cell(position)) for row in table.rows)
    ]
    if not unread:
        return ""
    return f"no column is headed {' or '.join(lacking)}, and the numbers under {listing_of_some(unread)} are not read"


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
