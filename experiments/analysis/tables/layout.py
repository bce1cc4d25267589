"""The sheet, which is a printed table in no particular format, and how numbers are written in it."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, CellRow
from experiments.analysis.statistics.ordering import feasible_total, feasible_totals, is_maximised
from experiments.analysis.statistics.significance.samples import ALPHA
from experiments.text.wording import MIXED_DIMENSIONS, counted

MARKS = {"better": "+", "same": "=", "worse": "-"}
MAXIMISED = "(max)"
"""Follows the name of a maximised function."""
USUAL_DIGITS = 2
"""After the point, as in 1.23e+04."""
_MOST_VALUES_COMPARED = 60
_RELATIVE_ROUNDING = 1e-12


@dataclass(frozen=True)
class Entry:
    """What a sheet has in one row and column, such as a mean, its deviation and its verdict."""

    text: str = ""
    detail: str = ""
    """Follows the text, or stands below it where space is short."""
    mark: str = ""
    bold: bool = False


@dataclass(frozen=True)
class Sheet:
    """One printed table, with its title and notes."""

    title: str
    header: list[str]
    rows: list[list[Entry]]
    totals: list[list[Entry]]
    """The rows below the last rule, such as the mean ranks."""
    notes: list[str]
    label_columns: int = 1
    """How many columns name the rows."""
    reference_column: int | None = None
    """The column that the others are compared with. LaTeX repeats it in each piece of a wide table."""
    best: str = "the lowest mean"
    """What sets the bold entries apart."""
    key: str = ""
    """Tells the sheet from the experiment's others, in a LaTeX label. It does not depend on the number of runs."""

    def caption(self, emphasis: str) -> str:
        """Return the notes as one text. `emphasis` says how the format shows the best entry, such as "Bold marks"."""
        notes = list(self.notes)
        if any(entry.bold for row in self.rows for entry in row):
            notes.insert(1, f"{emphasis} {self.best}.")
        return " ".join(notes)


def number(value: float, digits: int = USUAL_DIGITS) -> str:
    """Return the value in scientific notation, or N/A."""
    return NOT_AVAILABLE if math.isnan(value) else f"{value:.{digits}e}"


def digits_for(cells: Iterable[CellRow], column: str, tolerance: float | None) -> int:
    """Return the digits after the point that tell apart the values which differ by more than their standard errors."""
    values_and_errors = sorted(
        (cell[column], cell["std"] / math.sqrt(cell["runs"] or 1)) for cell in cells if math.isfinite(cell[column])
    )
    digits = USUAL_DIGITS
    for (low, low_error), (high, high_error) in itertools.combinations(values_and_errors[:_MOST_VALUES_COMPARED], 2):
        known_errors = [error for error in (low_error, high_error) if error > 0]
        negligible = max(tolerance or 0, _RELATIVE_ROUNDING * abs(high), *known_errors)
        if high - low > negligible and number(low) == number(high):
            decade_of_gap = math.floor(math.log10(high - low) + 1e-9)  # A gap of 0.999... counts as 1.
            digits = max(digits, math.floor(math.log10(abs(high))) - decade_of_gap)
    return digits


def probability(value: float) -> str:
    """Return a p-value as text, which is never rounded to 0 or across the level of significance."""
    if math.isnan(value):
        return NOT_AVAILABLE
    if value < 1e-300:
        return "<1e-300"
    if value < 0.001:
        return f"{value:.1e}"
    if ALPHA - 0.001 < value < ALPHA:
        return f"{min(value, ALPHA - 0.0001):.4f}"
    return f"{value:.3f}"


def by_function(cells: pd.DataFrame) -> dict[str, dict[str, CellRow]]:
    """Return the rows of one sheet's cells, by function and then by algorithm."""
    rows: dict[str, dict[str, CellRow]] = {}
    for cell in cells.to_dict("records"):
        rows.setdefault(cell["function"], {})[cell["algorithm"]] = cell
    return rows


def function_headings(cells: pd.DataFrame) -> dict[str, str]:
    """Return what a sheet calls each of its functions: the label, and a mark if it is maximised."""
    maximised = set(cells.loc[is_maximised(cells), "function"])
    return {name: f"{name} {MAXIMISED}" if name in maximised else name for name in cells["function"].unique()}


def feasible_entries(cells: pd.DataFrame, algorithms: list[str]) -> list[Entry]:
    """Return each algorithm's count of feasible runs, such as 18/20, or nothing if no problem has constraints."""
    if not feasible_total(cells)[1]:
        return []
    of_algorithm = feasible_totals(cells)
    totals = [of_algorithm.get(name, (0, 0)) for name in algorithms]
    return [Entry(f"{feasible}/{runs}" if runs else "") for feasible, runs in totals]


def dimension_title(dimension: int) -> str:
    """Return how a sheet's title starts, such as "30-D"."""
    return "Applied problems" if dimension == MIXED_DIMENSIONS else f"{dimension}-D"


def dimension_key(dimension: int) -> str:
    """Return how a sheet's key or a figure's file names the dimension, such as "30d"."""
    return "applied" if dimension == MIXED_DIMENSIONS else f"{dimension}d"


def title_of(dimension: int, cells: pd.DataFrame) -> str:
    """Return a title such as "30-D, 200,000 evaluations, 25 runs". Quoted and published rows play no part in it."""
    ours = cells[cells["planned"] > 0]
    budget = [_span(ours["budget"], "evaluation")] if "budget" in ours else []
    return ", ".join([dimension_title(dimension), *budget, _span(ours["planned"], "run")])


def _span(counts: pd.Series, noun: str) -> str:
    low, high = int(counts.min()), int(counts.max())
    return counted(low, noun) if low == high else f"{low:,} to {high:,} {noun}s"
