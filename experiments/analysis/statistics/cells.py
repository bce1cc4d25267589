"""A cell is one algorithm on one function at one dimension. Which cells there are, and which runs fall into each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from experiments.errors import InputError
from experiments.functions.applied import MAKERS
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Experiment
from experiments.wording import MIXED_DIMENSIONS

CELL = ["function", "dimension", "algorithm"]
SETTING = ["budget", "parameters", "algorithm_source", "function_source"]
NOT_AVAILABLE = "N/A"
SOLVED = 1e-8
"""Errors below this are not told apart."""


def planned_cells(experiment: Experiment) -> pd.DataFrame:
    """Every cell of an experiment, also those without a run, and how many runs each is to have."""
    return pd.DataFrame(
        {"function": cell.function, "algorithm": cell.algorithm, "planned": len(cell.seeds), **cell.setting.columns}
        for cell in experiment.cells
    )


def cells_of(runs: pd.DataFrame) -> pd.DataFrame:
    """The cells that these runs fall into. Runs of different settings must not share one."""
    cells = runs[[name for name in (*CELL, *SETTING, "setting_id") if name in runs]].drop_duplicates()
    if len(mixed := cells[cells.duplicated(CELL)]):
        function, dimension, algorithm = mixed.iloc[0][CELL]
        raise InputError(
            f"the runs of {algorithm} on {function}, {dimension}-D differ in budget, parameters or code; "
            "use load_results(folder), which follows the latest experiment, or select one setting_id"
        )
    return cells.merge(runs.groupby(CELL, observed=True).size().rename("planned").reset_index(), on=CELL)


def table_of(cells: pd.DataFrame) -> pd.Series:
    """The dimension under which each row is tabled: the CEC'2013 suite stays together, at its nominal 1000.

    So do the applied problems, under 0, which stands for various dimensions.
    """
    functions = cells["function"]
    return cells["dimension"].mask(functions.isin(DESIGNS), 1000).mask(functions.isin(MAKERS), MIXED_DIMENSIONS)


def samples_of(runs: pd.DataFrame) -> dict[Any, Floats]:
    """Sorted, so that no statistic depends on the order in which the runs finished."""
    values = runs["best_value"].to_numpy(np.float64)
    values = np.where(np.isnan(values), np.inf, values)
    return {cell: np.sort(values[rows]) for cell, rows in runs.groupby(CELL, observed=True).indices.items()}


def finished_samples(cells: pd.DataFrame, samples: Mapping[Any, Floats]) -> dict[Any, Floats]:
    wanted = zip(cells[CELL].itertuples(index=False, name=None), cells["planned"], strict=True)
    return {key: samples[key] for key, planned in wanted if len(samples.get(key, ())) >= planned}
