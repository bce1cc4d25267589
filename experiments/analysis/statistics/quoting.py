"""Another paper's figures beside one's own."""

import math
from typing import Any

import pandas as pd

from algorithms.names import canonical, choose
from experiments.analysis.statistics.cells import CELL, table_of
from experiments.analysis.statistics.samples import welch_from_moments
from experiments.analysis.statistics.summary import with_verdicts


def beside(table: pd.DataFrame, quoted: pd.DataFrame) -> pd.DataFrame:
    """Takes the results of `summarize` and `read_quoted`, and adds a row for each quoted figure that matches a cell.

    They are marked in the column `quoted`, never ranked, and set against the reference by Welch's test, with Holm's
    correction among themselves. `attrs["unmatched"]` names the others, each with the reason.
    """
    references = table[table["algorithm"] == table.attrs["reference"]].to_dict("records")
    rows, unmatched = [], []
    for figure in quoted.to_dict("records"):
        try:
            ours = _counterpart(figure, references)
        except ValueError as error:
            place = f"line {figure['line']}: " if "line" in figure else ""
            unmatched.append(f"{place}{figure['algorithm']} on {figure['function']}, {figure['dimension']}-D: {error}")
            continue
        row = {key: figure.get(key, math.nan) for key in ("runs", "mean", "std", "median")} | {
            "planned": 0,
            "is_best": False,
        }
        row |= {key: ours[key] for key in ("function", "dimension", "budget") if key in ours}
        row |= {"algorithm": f"{figure['algorithm']} (quoted)", "quoted": True}
        row["is_vague"] = pd.isna(figure.get("budget"))
        rows.append(row | _tested(row, ours, table.attrs["tolerance"]))
    extended = table.assign(quoted=False)
    if rows:  # A figure that states this budget wins over one that states none.
        added = pd.DataFrame(rows).sort_values("is_vague", kind="stable").drop_duplicates(CELL).sort_index()
        added = with_verdicts(added.drop(columns="is_vague"))
        extended = pd.concat([extended, added.dropna(axis=1, how="all")], ignore_index=True)
    extended.attrs = table.attrs | {"unmatched": unmatched}
    return extended


def _counterpart(figure: dict[str, Any], cells: list[dict[str, Any]]) -> dict[str, Any]:
    name = choose(figure["function"], [cell["function"] for cell in cells], "function")
    named = [cell for cell in cells if canonical(cell["function"]) == canonical(name)]
    for cell in named:
        # The papers on CEC'2013 give 1000 for the functions of 905 variables too.
        if figure["dimension"] in (cell["dimension"], table_of(pd.DataFrame([cell])).item()):
            if pd.notna(budget := figure.get("budget")) and budget != cell.get("budget", budget):
                raise ValueError(f"its budget is {budget:,.0f}, and the table's is {cell['budget']:,}")
            return cell
    raise ValueError(f"the table has that function at {', '.join(str(cell['dimension']) for cell in named)}-D only")


def _tested(theirs: dict[str, Any], ours: dict[str, Any], tolerance: float | None) -> dict[str, Any]:
    untested = {"p_value": math.nan, "statistic": math.nan, "identical": False}
    if ours["runs"] < ours["planned"] or not min(ours["runs"], theirs["runs"]) > 1 or pd.isna(theirs["runs"]):
        return untested
    both_solved = tolerance is not None and all(abs(each["mean"]) <= tolerance for each in (ours, theirs))
    if both_solved or (ours["mean"] == theirs["mean"] and ours["std"] == theirs["std"] == 0):
        return untested | {"identical": True}
    return untested | vars(welch_from_moments(*((each["mean"], each["std"], each["runs"]) for each in (theirs, ours))))
