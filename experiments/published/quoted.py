"""Reading a table of another paper's figures, however a spreadsheet saved it or a PDF gave it up."""

import csv
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator

import pandas as pd

from algorithms.names import canonical
from experiments.definition.reading import read_text
from experiments.definition.schema import check_label
from experiments.errors import at
from experiments.paths import user_path
from experiments.published.numbers import decimal_marks, read_number

MAX_ROWS, MAX_ALGORITHMS = 10_000, 50
_HEADINGS = {
    "algorithm": ("algorithms", "method"),
    "function": ("functions", "problem"),
    "dimension": ("dimensions", "dim", "d"),
    "mean": ("average", "avg"),
    "std": ("sd", "stdev", "stddev", "standarddeviation"),
    "runs": (),
    "budget": ("evaluations", "fes"),
    "median": (),
}
_REQUIRED = list(_HEADINGS)[:6]
_WHOLE = ("dimension", "runs", "budget")


def read_quoted(path: str | os.PathLike[str], tell: Callable[[str], None] = warnings.warn) -> pd.DataFrame:
    """The columns algorithm, function, dimension, mean, std, runs, budget and median, and each row's `line`."""
    with at(os.fspath(path)):
        text, guessed = read_text(user_path(path), "a file of quoted figures")
        if guessed:
            tell(
                f"{path}: bytes that are not UTF-8 were read as Windows-1252. If a label looks wrong, save it as UTF-8."
            )
        rows = list(_rows(text, lambda message: tell(f"{path}: {message}")))
        if not 0 < len(rows) <= MAX_ROWS:
            raise ValueError(f"expected from 1 to {MAX_ROWS:,} rows below the header, found {len(rows):,}")
        marks = decimal_marks(cells.get(key, "") for _, cells in rows for key in ("mean", "std", "median"))
        table = pd.DataFrame([_figure(line, cells, marks) for line, cells in rows], columns=[*_HEADINGS, "line"])
        table["algorithm"] = table.groupby(table["algorithm"].map(canonical))["algorithm"].transform("first")
        if table["algorithm"].nunique() > MAX_ALGORITHMS:
            raise ValueError(f"it names {table['algorithm'].nunique():,} algorithms, and the limit is {MAX_ALGORITHMS}")
        distinct = table.assign(function=table["function"].map(canonical)).drop_duplicates(list(_HEADINGS))
        cell = ["algorithm", "function", "dimension", "budget"]
        if len(twice := distinct[distinct.duplicated(cell, keep=False)]):
            lines = twice.merge(twice[cell].head(1))["line"]
            raise ValueError(f"lines {lines.iloc[0]} and {lines.iloc[1]} give different figures for one cell; keep one")
        return table.loc[distinct.index].reset_index(drop=True)


def _rows(text: str, tell: Callable[[str], None]) -> Iterator[tuple[int, dict[str, str]]]:
    lines = text.split("\n")
    start, separator, header = _header(lines)
    reader = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=separator, skipinitialspace=True)
    try:
        for cells in ([cell.strip() for cell in row] for row in reader):
            line, filled = start + 1 + reader.line_num, [cell for cell in cells if cell.strip("-:")]
            if not filled or list(map(_heading, cells))[: len(header)] == header:  # Each page may repeat the header.
                continue
            if len(filled) == 1:
                tell(f'line {line} is no row of figures, and is left out: "{filled[0][:40]}"')
            elif any(cells[len(header) :]) or len(cells) <= max(map(header.index, _REQUIRED)):
                raise ValueError(
                    f"line {line} has {len(cells)} cells, and the header has {len(header)}; "
                    f"put quotes around a name or number that contains {separator!r}"
                )
            else:
                yield line, {key: cell for key, cell in zip(header, cells, strict=False) if key}
    except csv.Error as error:
        raise ValueError(f"line {start + 1 + reader.line_num}: {error}") from None


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    nearest: list[str] = []
    for number, line in enumerate(lines[:200]):
        for separator in ",;\t| ":
            cells = next(csv.reader([line[:2000].replace("\0", "")], delimiter=separator, skipinitialspace=True), [])
            header = [_heading(cell) for cell in cells]
            if set(_REQUIRED) <= set(header):
                if twice := [key for key in _HEADINGS if header.count(key) > 1]:
                    raise ValueError(f"line {number + 1} has two columns for {twice[0]}; keep one")
                return number, separator, header
            nearest = max(nearest, [key for key in _REQUIRED if key in header], key=len)
    lacking = f"; it lacks {', '.join(key for key in _REQUIRED if key not in nearest)}" if len(nearest) > 2 else ""
    raise ValueError(f"expected a CSV file whose header has {', '.join(_REQUIRED)}{lacking}")


def _heading(cell: str) -> str:
    word = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).lower())
    return next((key for key, others in _HEADINGS.items() if word == key or word in others), "")


def _figure(line: int, cells: dict[str, str], marks: set[str]) -> dict[str, object]:
    figure: dict[str, object] = {"line": line}
    for key in _HEADINGS:
        with at(f"line {line}: {key}"):
            if key in ("algorithm", "function"):
                figure[key] = check_label(re.sub(r"\s+", " ", cells[key]))
                continue
            figure[key] = number = read_number(cells.get(key, ""), marks, is_whole=key in _WHOLE)
            if key == "std" and number < 0:
                raise ValueError("a standard deviation cannot be negative")
            if key == "dimension":
                if not number > 0:
                    raise ValueError("it is empty")
                figure[key] = int(number)
    return figure
