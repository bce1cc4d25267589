"""Group runs into cells. A cell is one algorithm on one function at one dimension."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from experiments.analysis.statistics.ordering import PROBLEM, Sample, is_constrained, is_maximised
from experiments.errors import InputError
from experiments.functions.applied import FIT_MAKERS, MAKERS
from experiments.functions.cec.cec2013 import DESIGNS, NOMINAL_DIMENSION
from experiments.grid import Experiment
from experiments.wording import MIXED_DIMENSIONS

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
    """Return the cells that these runs fall into, each counted as finished. Raise if one would mix settings."""
    cells = runs[[name for name in (*CELL, *SETTING, "setting_id") if name in runs]].drop_duplicates()
    mixed = cells[cells.duplicated(CELL)]
    if len(mixed):
        function, dimension, algorithm = mixed.iloc[0][CELL]
        raise InputError(
            f"the runs of {algorithm} on {function}, {dimension}-D differ in budget, parameters or code; "
            "use load_results(folder), which follows the latest experiment, or select one setting_id"
        )
    return cells.merge(runs.groupby(CELL, observed=True).size().rename("planned").reset_index(), on=CELL)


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
