"""Our means beside published ones."""

import json
import math
from typing import Any

import pandas as pd

from algorithms.registry import ALGORITHMS
from experiments.analysis.statistics.cells import CELL, NOT_AVAILABLE, SETTING, SOLVED
from experiments.errors import InputError
from experiments.functions import DIMENSIONS
from experiments.published import published_figures
from experiments.wording import listing

COLUMNS = ["published_mean", "published_std", "published_median", "agreement"]


def agreement(ours: float, published: float) -> str:
    """Means agree if they lie within a factor of ten, or are both below 1e-8."""
    if math.isnan(ours):
        return NOT_AVAILABLE
    if max(ours, published) < SOLVED or published / 10 <= ours <= published * 10:
        return "agrees"
    return "better" if ours < published else "worse"


def beside_published(table: pd.DataFrame) -> pd.DataFrame:
    """Takes the result of `summarize`, and adds published figures where function, dimension and setting match.

    The setting matches at the published budget with default parameters. On the CEC suites, published figures
    that match no cell get rows of their own, with no runs.
    """
    if missing := [name for name in SETTING if name not in table]:
        raise InputError(f"matching published figures needs the runs' columns {', '.join(missing)}")
    figures: dict[tuple[str, int, int], dict[str, dict[str, object]]] = {}
    for each in published_figures().to_dict("records"):
        numbers = {f"published_{name}": each[name] for name in ("mean", "std", "median", "source")}
        figures.setdefault((each["function"], each["dimension"], each["budget"]), {})[each["algorithm"]] = numbers

    rows, outsiders, matched = [], {}, set()
    for cell in table.to_dict("records"):
        function, algorithm = (cell[name].rpartition("@")[0] for name in ("function_source", "algorithm_source"))
        known = figures.get((function, cell["dimension"], cell["budget"]), {})
        if algorithm in known and _has_published_setting(algorithm, cell):
            cell |= known[algorithm]
            finished = cell["runs"] >= cell["planned"]
            cell["agreement"] = agreement(cell["mean"] if finished else math.nan, cell["published_mean"])
            matched.add((cell["function"], cell["dimension"], f"{algorithm} (published)"))
        rows.append(cell)
        for name in known if function in DIMENSIONS else ():
            key = cell["function"], cell["dimension"], f"{name} (published)"
            blank = {"runs": 0, "planned": 0, "is_best": False, "verdict": "", "budget": cell["budget"]}
            outsiders[key] = dict(zip(CELL, key, strict=True)) | blank | known[name]
    outsiders = {key: row for key, row in outsiders.items() if key not in matched}
    extended = pd.DataFrame([*rows, *outsiders.values()], columns=[*table.columns, *COLUMNS, "published_source"])
    extended["agreement"] = extended["agreement"].astype(object).fillna("").astype(str)
    extended.attrs = table.attrs
    return extended


def _has_published_setting(algorithm: str, cell: dict[str, Any]) -> bool:
    """References start at the box's centre where ours start at random; either will do."""
    given = json.loads(cell["parameters"])
    start = {key: value for key, value in given.items() if key == "start"}
    return algorithm in ALGORITHMS and bool(given == ALGORITHMS[algorithm].resolve(start, cell["dimension"]))


def why_none_match(table: pd.DataFrame) -> str:
    """For a table in which `beside_published` found nothing."""
    cells = table.assign(function=table["function_source"].str.rpartition("@")[0])
    figures = published_figures()
    if not len(figures := figures[figures["function"].isin(cells["function"])]):
        return "there are figures only for the paper's unshifted functions and for the CEC suites"
    for column, noun in (("dimension", "dimensions"), ("budget", "evaluations")):
        offered = listing([f"{value:,}" for value in sorted(figures[column].unique())])
        if not len(figures := figures.merge(cells[["function", column]].drop_duplicates())):
            return f"for these functions they are at {offered} {noun}"
    return f"they are for {listing(list(figures['algorithm'].unique()))}, with default parameters"
