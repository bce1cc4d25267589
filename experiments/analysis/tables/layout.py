"""A table in words and numbers, in no particular format."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE
from experiments.analysis.statistics.samples import ALPHA
from experiments.wording import MIXED_DIMENSIONS, counted

MARKS = {"better": "+", "same": "=", "worse": "-"}

Cell = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    text: str = ""
    detail: str = ""
    """Follows the text, or stands below it where space is short."""
    mark: str = ""
    bold: bool = False


@dataclass(frozen=True)
class Sheet:
    title: str
    header: list[str]
    rows: list[list[Entry]]
    totals: list[list[Entry]]
    notes: list[str]
    keys: int = 1
    """How many columns name the rows."""
    reference: int | None = None
    """The column that the others are compared with. Like the keys, it stays in view."""
    best: str = "mean"

    def caption(self, emphasis: str) -> str:
        """`emphasis` says how the format shows the best entry, such as "Bold marks"."""
        has_bold = any(entry.bold for row in self.rows for entry in row)
        return " ".join([self.notes[0], *[f"{emphasis} the lowest {self.best}."] * has_bold, *self.notes[1:]])


def number(value: float, digits: int = 2) -> str:
    return NOT_AVAILABLE if math.isnan(value) else f"{value:.{digits}e}"


def digits_for(cells: Iterable[Cell], column: str, tolerance: float | None) -> int:
    """Two after the point, or as many as tell apart the values that differ by more than their scatter."""
    known = sorted(
        (cell[column], cell["std"] / math.sqrt(cell["runs"] or 1)) for cell in cells if math.isfinite(cell[column])
    )
    digits = 2
    for (low, low_error), (high, high_error) in itertools.combinations(known[:60], 2):
        least = max(tolerance or 0, 1e-12 * abs(high), *(error for error in (low_error, high_error) if error > 0))
        if high - low > least and number(low) == number(high):
            digits = max(digits, math.floor(math.log10(abs(high))) - math.floor(math.log10(high - low) + 1e-9))
    return digits


def probability(value: float) -> str:
    """Never rounds to 0, or across the level of significance."""
    if math.isnan(value):
        return NOT_AVAILABLE
    if value < 1e-300:
        return "<1e-300"
    if value < 0.001:
        return f"{value:.1e}"
    return f"{min(value, 0.0499):.4f}" if 0.049 < value < ALPHA else f"{value:.3f}"


def by_function(part: pd.DataFrame) -> dict[str, dict[str, Cell]]:
    cells: dict[str, dict[str, Cell]] = {}
    for cell in part.to_dict("records"):
        cells.setdefault(cell["function"], {})[cell["algorithm"]] = cell
    return cells


def place_of(dimension: int) -> str:
    return "Applied problems" if dimension == MIXED_DIMENSIONS else f"{dimension}-D"


def title_of(dimension: int, part: pd.DataFrame) -> str:
    def span(column: str, noun: str) -> str:
        low, high = (int(part.loc[part["planned"] > 0, column].agg(end)) for end in ("min", "max"))
        return counted(low, noun) if low == high else f"{low:,} to {high:,} {noun}s"

    return f"{place_of(dimension)}, {span('budget', 'evaluation')}, {span('planned', 'run')}"
