"""Compare a table's means with the published ones that come with ccpso."""

import json
import math
from typing import Any

import pandas as pd

from algorithms.registry import ALGORITHMS
from experiments.analysis.statistics.cells import CELL, NOT_AVAILABLE, SETTING, SOLVED, CellRow
from experiments.errors import InputError
from experiments.functions import DIMENSIONS
from experiments.published import published_figures
from experiments.text.wording import listing

COLUMNS = ["published_mean", "published_std", "published_median", "agreement"]
_AGREEING_FACTOR = 10


def agreement(ours: float, published: float) -> str:
    """Return "agrees" for means within a factor of ten or both below 1e-8; else whether ours is "better" or "worse"."""
    if math.isnan(ours):
        return NOT_AVAILABLE
    if max(ours, published) < SOLVED or published / _AGREEING_FACTOR <= ours <= published * _AGREEING_FACTOR:
        return "agrees"
    return "better" if ours < published else "worse"


def beside_published(table: pd.DataFrame) -> pd.DataFrame:
    """Return the result of `summarize` with the published values added where function, dimension and setting match.

    The setting matches at the published budget with default parameters. On the CEC suites, published results
    that match no cell get rows of their own, with no runs.
    """
    missing = [name for name in SETTING if name not in table]
    if missing:
        raise InputError(f"matching published figures needs the runs' columns {', '.join(missing)}")
    published = _published_columns()
    rows = []
    extra_rows = {}
    matched = set()
    for cell in table.to_dict("records"):
        function = cell["function_source"].rpartition("@")[0]
        algorithm = cell["algorithm_source"].rpartition("@")[0]
        by_algorithm = published.get((function, cell["dimension"], cell["budget"]), {})
        if algorithm in by_algorithm and _has_published_setting(algorithm, cell):
            cell |= by_algorithm[algorithm]
            is_finished = cell["runs"] >= cell["planned"]
            cell["agreement"] = agreement(cell["mean"] if is_finished else math.nan, cell["published_mean"])
            matched.add((cell["function"], cell["dimension"], f"{algorithm} (published)"))
        rows.append(cell)
        if function in DIMENSIONS:
            no_runs = {"runs": 0, "planned": 0, "is_best": False, "verdict": "", "budget": cell["budget"]}
            for name, columns in by_algorithm.items():
                key = cell["function"], cell["dimension"], f"{name} (published)"
                extra_rows[key] = dict(zip(CELL, key, strict=True)) | no_runs | columns
    rows += [row for key, row in extra_rows.items() if key not in matched]
    extended = pd.DataFrame(rows, columns=[*table.columns, *COLUMNS, "published_source"])
    extended["agreement"] = extended["agreement"].astype(object).fillna("").astype(str)
    extended.attrs = table.attrs
    return extended


def why_none_match(table: pd.DataFrame) -> str:
    """Return the reason, as a clause, why `beside_published` finds nothing for this table."""
    cells = table.assign(function=table["function_source"].str.rpartition("@")[0])
    candidates = published_figures()
    candidates = candidates[candidates["function"].isin(cells["function"])]
    if not len(candidates):
        return "there are figures only for the paper's unshifted functions and for CEC'2010 and CEC'2013"
    for column, noun in (("dimension", "dimensions"), ("budget", "evaluations")):
        offered = listing([f"{value:,}" for value in sorted(candidates[column].unique())])
        candidates = candidates.merge(cells[["function", column]].drop_duplicates())
        if not len(candidates):
            return f"for these functions they are at {offered} {noun}"
    return f"they are for {listing(list(candidates['algorithm'].unique()))}, with default parameters"


def _published_columns() -> dict[tuple[str, int, int], dict[str, dict[str, Any]]]:
    """Return the columns to add to a cell, by function, dimension and budget, and then by algorithm."""
    published: dict[tuple[str, int, int], dict[str, dict[str, Any]]] = {}
    for row in published_figures().to_dict("records"):
        columns = {f"published_{name}": row[name] for name in ("mean", "std", "median", "source")}
        published.setdefault((row["function"], row["dimension"], row["budget"]), {})[row["algorithm"]] = columns
    return published


def _has_published_setting(algorithm: str, cell: CellRow) -> bool:
    """Whether the cell has default parameters. `start` may differ, since reference codes start at the box's centre."""
    parameters = json.loads(cell["parameters"])
    parameters.pop("log", None)  # It changes no point.
    start = {key: value for key, value in parameters.items() if key == "start"}
    return algorithm in ALGORITHMS and bool(parameters == ALGORITHMS[algorithm].resolve(start, cell["dimension"]))
