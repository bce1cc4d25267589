"""Put another paper's results into a table of one's own, and test them against its reference."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import pandas as pd

from experiments.analysis.statistics.cells import CELL, CellRow, table_dimension
from experiments.analysis.statistics.significance.samples import welch_from_moments
from experiments.analysis.statistics.significance.verdicts import UNTESTED, with_verdicts
from experiments.text.labels import choose_label
from experiments.text.wording import listing, listing_of_some

_Result = dict[str, Any]
"""A row of the result of `read_quoted`."""


def beside(table: pd.DataFrame, quoted: pd.DataFrame) -> pd.DataFrame:
    """Return the result of `summarize` with a row added for each result of `read_quoted` that matches a cell.

    Those rows are marked in the column `quoted`. They are never ranked, and are tested against the reference by
    Welch's test, with Holm's correction among themselves. Their `unstated` names the budget or dimension if the file
    gave none, so that it could not be compared. `attrs["unmatched"]` names the other results, each with the reason.
    """
    rows = []
    unmatched = []
    for result, reference, reason in _matches(table, quoted):
        if reference is None:
            unmatched.append(reason)
        else:
            rows.append(_quoted_row(result, reference))
    extended = table.assign(quoted=False)
    if rows:
        added = pd.DataFrame(rows)
        # Of two results for one cell, the one that states more of its setting wins.
        by_vagueness = added.sort_values("unstated", key=lambda unstated: unstated.str.len(), kind="stable")
        added = with_verdicts(by_vagueness.drop_duplicates(CELL).sort_index(), table.attrs["correction"])
        extended = pd.concat([extended, added.dropna(axis=1, how="all")], ignore_index=True)
    extended.attrs = table.attrs | {"unmatched": unmatched}
    return extended


def unmatched_results(table: pd.DataFrame, quoted: pd.DataFrame) -> dict[int, str]:
    """Return the reason for each quoted result that matches no cell, by its position in `quoted`."""
    return {position: reason for position, (_, _, reason) in enumerate(_matches(table, quoted)) if reason}


def unstated_settings(table: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence if quoted rows of a result of `beside` have no budget, and one if they have no dimension."""
    if "unstated" not in table:
        return
    quoted = table[table["quoted"]]
    for key in ("budget", "dimension"):
        lacking = quoted[quoted["unstated"].astype(str).str.contains(key)]
        if not len(lacking):
            continue
        if len(lacking) == len(quoted):
            yield f"The quoted figures state no {key}, so {key}s were not compared."
        else:
            where = f"{listing_of_some(lacking['algorithm'])} on {listing_of_some(lacking['function'])}"
            yield f"No {key} is stated for {where}, so {key}s were not compared there."


def _matches(table: pd.DataFrame, quoted: pd.DataFrame) -> Iterator[tuple[_Result, CellRow | None, str]]:
    """Yield each quoted result with the reference's cell for its problem, or with None and the reason."""
    references = table[table["algorithm"] == table.attrs["reference"]]
    cells_by_function: dict[str, list[CellRow]] = {}
    for cell in references.assign(table_dimension=table_dimension(references)).to_dict("records"):
        cells_by_function.setdefault(cell["function"], []).append(cell)

    @cache
    def cells_for(function: str) -> list[CellRow]:
        return cells_by_function[choose_label(function, cells_by_function, "function")]

    for result in quoted.to_dict("records"):
        try:
            reference = _reference_cell(result, cells_for)
        except ValueError as error:
            line = f"line {result['line']}: " if "line" in result else ""
            dimension = f", {result['dimension']:.0f}-D" if pd.notna(result.get("dimension")) else ""
            yield result, None, f"{line}{result['algorithm']} on {result['function']}{dimension}: {error}"
        else:
            yield result, reference, ""


def _reference_cell(result: _Result, cells_for: Callable[[str], list[CellRow]]) -> CellRow:
    """Return the cell with the result's function, dimension and budget, or raise a ValueError that says why none."""
    cells = cells_for(result["function"])
    dimensions = ", ".join(str(cell["dimension"]) for cell in cells)
    if pd.notna(result.get("dimension")):
        # The papers on CEC'2013 give 1000 for the functions of 905 variables too.
        cells = [cell for cell in cells if result["dimension"] in (cell["dimension"], cell["table_dimension"])]
    elif len(cells) > 1:
        raise ValueError(f"the table has that function at {dimensions}-D; add a dimension column")
    if not cells:
        raise ValueError(f"the table has that function at {dimensions}-D only")
    cell = cells[0]
    if pd.notna(result.get("budget")) and "budget" in cell and result["budget"] != cell["budget"]:
        raise ValueError(f"its budget is {result['budget']:,.0f}, and the table's is {cell['budget']:,}")
    return cell


def _quoted_row(result: _Result, reference: CellRow) -> CellRow:
    row = {key: result.get(key, math.nan) for key in ("runs", "mean", "std", "median")}
    row |= {
        key: reference[key] for key in ("function", "dimension", "budget", "maximize", "tolerance") if key in reference
    }
    row |= {
        "algorithm": f"{result['algorithm']} (quoted)",
        "quoted": True,
        "planned": 0,
        "is_best": False,
        "unstated": listing([key for key in ("budget", "dimension") if pd.isna(result.get(key))]),
    }
    return row | _test_columns(row, reference)


def _test_columns(quoted: CellRow, reference: CellRow) -> dict[str, Any]:
    """Return the columns that `with_verdicts` takes."""
    sides = quoted, reference
    if math.isnan(reference["judged_mean"]) or not all(side["runs"] > 1 for side in sides):
        return UNTESTED
    if reference.get("feasible_runs", math.nan) < reference["runs"]:  # Its mean leaves out its worst runs.
        return UNTESTED
    by_welch = UNTESTED | {"applied_test": "welch"}
    tolerance = reference["tolerance"]
    both_solved = tolerance > 0 and all(abs(side["mean"]) <= tolerance for side in sides)
    same_constant = quoted["mean"] == reference["mean"] and quoted["std"] == reference["std"] == 0
    if both_solved or same_constant:
        return by_welch | {"identical": True}
    sign = -1 if reference.get("maximize") else 1
    return by_welch | vars(welch_from_moments(*((sign * side["mean"], side["std"], side["runs"]) for side in sides)))
