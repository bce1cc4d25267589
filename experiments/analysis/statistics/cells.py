"""Group runs into cells. A cell is one algorithm on one function at one dimension."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.analysis.statistics.ordering import PROBLEM, Sample, is_constrained, is_maximised
from experiments.errors import InputError
from experiments.functions.applied import FIT_MAKERS, MAKERS
from experiments.functions.cec.cec2013 import DESIGNS, NOMINAL_DIMENSION
from experiments.grid import Experiment
from experiments.text.mathematics import plain
from experiments.text.wording import MIXED_DIMENSIONS

CELL = ["function", "dimension", "algorithm"]
SETTING = ["budget", "parameters", "algorithm_source", "function_source"]
NOT_AVAILABLE = "N/A"
SOLVED = 1e-8
"""Errors below this are not told apart."""

CellKey = tuple[str, int, str]
"""A cell's values of the columns in CELL. Its first two name the problem."""
CellRow = dict[str, Any]
"""A cell's row of a DataFrame."""


def planned_cells(experiment: Experiment) -> pd.DataFrame:
    """Return every cell of an experiment, also those without a run, and how many runs are `planned` for each."""
    return pd.DataFrame(
        {"function": cell.function, "algorithm": cell.algorithm, "planned": len(cell.seeds), **cell.setting.columns}
        for cell in experiment.cells
    )


def cells_of(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the cells that these runs fall into, each with its `planned` runs. Raise if they cannot be compared."""
    cells = runs[[name for name in (*CELL, *SETTING, "setting_id") if name in runs]].drop_duplicates()
    if "setting_id" in cells:  # The runs of one setting may name its file differently, since that may be renamed.
        cells = cells[cells["setting_id"].isna() | ~cells.duplicated([*CELL, "setting_id", "budget"], keep="last")]
    mixed = cells[cells.duplicated(CELL)]
    if len(mixed):
        function, dimension, algorithm = map(_in_a_message, mixed.iloc[0][CELL])
        raise InputError(
            f"the runs of {algorithm} on {function}, {dimension}-D differ in budget, parameters or code; "
            "use load_results(folder), which follows the latest experiment, or select one setting_id"
        )
    _check_same_problems(runs)
    _check_each_run_counts_once(runs)
    return cells.merge(_planned_counts(runs).rename("planned").reset_index(), on=CELL)


def _in_a_message(label: object) -> str:
    """The runs of a figure are already under their display names, which may have formulas."""
    return plain(str(label))


def _check_same_problems(runs: pd.DataFrame) -> None:
    if "problem_id" not in runs:
        return
    met = runs[[*CELL, "problem_id"]].dropna().drop_duplicates([*PROBLEM, "problem_id"])
    mixed = met[met.duplicated(PROBLEM, keep=False)]
    if len(mixed):
        mixed = mixed.merge(mixed[PROBLEM].head(1))
        function, dimension, first = map(_in_a_message, mixed.iloc[0][CELL])
        second = _in_a_message(mixed["algorithm"].iloc[1])
        raise InputError(
            f"{first} and {second} met different problems under the name {function}, "
            f"{dimension}-D: its code, data, bounds or parameters differ. Run both in one experiment, or label the "
            "functions apart. If you know the problems to be the same, drop the column problem_id"
        )


def _check_each_run_counts_once(runs: pd.DataFrame) -> None:
    if "seed" not in runs:
        return
    repeated = runs[runs.duplicated([*CELL, "seed"]) & runs["seed"].notna()]
    if len(repeated):
        run = repeated[[*CELL, "seed"]].iloc[0].map(_in_a_message)
        raise InputError(
            f"{run['algorithm']} has seed {run['seed']} twice on {run['function']}, and would count it twice; "
            "drop the duplicates"
        )


def _planned_counts(runs: pd.DataFrame) -> pd.Series:
    """Return how many runs each cell must have to be finished.

    That is its `planned_runs`, once for each experiment that it has runs of. Where a dimension's cells have
    one unbroken range of seeds between them, as after `runs.query("seed < 5")`, only those are asked for. A gap in the
    range is what failed runs leave.
    """
    by_cell = runs.groupby(CELL, observed=True)
    present = by_cell.size()
    if "planned_runs" not in runs:
        return present
    asked = runs[CELL].assign(asked=pd.to_numeric(runs["planned_runs"]).fillna(1).clip(lower=1).astype(int))
    parts = asked.groupby([*CELL, "asked"], observed=True).size()
    planned = (parts + -parts % parts.index.get_level_values("asked").to_numpy()).groupby(CELL, observed=True).sum()
    if "seed" not in runs:
        return planned
    dimensions = planned.index.get_level_values("dimension")
    seeds = runs.groupby("dimension", observed=True)["seed"].agg(["nunique", "min", "max"]).loc[dimensions]
    is_range = (seeds["max"] - seeds["min"] + 1 == seeds["nunique"]).to_numpy(bool)
    in_range = np.maximum(seeds["nunique"].to_numpy(), present[planned.index])
    return planned.mask(is_range & dimensions.duplicated(keep=False), np.minimum(planned, in_range))


def counted_cells(runs: pd.DataFrame, planned: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return the labels of each cell that has runs, with their number `runs` and the number `planned`."""
    cells = cells_of(runs) if planned is None else planned
    return cells[[*CELL, "planned"]].merge(runs.groupby(CELL, observed=True).size().rename("runs").reset_index())


def table_dimension(cells: pd.DataFrame) -> pd.Series:
    """Return the dimension of the printed table to which each row belongs.

    That is its own, except that the CEC'2013 suite stays together, and so do the applied problems.
    """
    if "table_dimension" in cells:  # It was noted before the functions got their display names.
        return cells["table_dimension"]
    functions = cells["function"]
    dimensions = cells["dimension"].mask(functions.isin(DESIGNS), NOMINAL_DIMENSION)
    return dimensions.mask(functions.isin([*MAKERS, *FIT_MAKERS]), MIXED_DIMENSIONS)


def keys_of(cells: pd.DataFrame) -> list[CellKey]:
    """Return the key of each row."""
    return list(cells[CELL].itertuples(index=False, name=None))


def samples_of(runs: pd.DataFrame) -> dict[CellKey, Sample]:
    """Return each cell's outcomes. They are sorted, so that no statistic depends on the order of the runs."""
    outcomes = Sample.of(runs)
    return {key: outcomes.take(rows).sorted() for key, rows in runs.groupby(CELL, observed=True).indices.items()}


def maximised_problems(runs: pd.DataFrame) -> set[tuple[str, int]]:
    """Return the function and dimension of each maximised problem. Raise if other runs minimise one of them."""
    maximised = _problems(runs[PROBLEM][is_maximised(runs)])
    mixed = maximised & _problems(runs[PROBLEM][~is_maximised(runs)])
    if mixed:
        function, dimension = min(mixed)
        raise InputError(f"some runs maximise {function}, {dimension}-D, and others minimise it; label them apart")
    return maximised


def constrained_problems(runs: pd.DataFrame) -> set[tuple[str, int]]:
    """Return the function and dimension of each problem that has constraints."""
    return _problems(runs[PROBLEM][is_constrained(runs)])


def _problems(rows: pd.DataFrame) -> set[tuple[str, int]]:
    return set(rows.drop_duplicates().itertuples(index=False, name=None))


def finished_samples(cells: pd.DataFrame, samples: Mapping[CellKey, Sample]) -> dict[CellKey, Sample]:
    """Return the samples of those cells that have all their planned runs."""
    planned = dict(zip(keys_of(cells), cells["planned"], strict=True))
    return {key: samples[key] for key in planned if len(samples.get(key, ())) >= planned[key]}
