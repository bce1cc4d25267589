"""The columns of a run that its experiment decides, and that change when the experiment does."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from experiments.grid import Cell, Experiment
from experiments.grid.seeds import digest
from runner.storage.format.layout import FORMAT_VERSION

JOB_KEY = ["setting_id", "seed"]
"""The columns that match a stored row to a job of an experiment."""
CELL_COLUMNS = ["algorithm", "function", "problem_id", "planned_runs"]
EXPERIMENT_COLUMNS = [*CELL_COLUMNS, "study"]


def cell_columns(cell: Cell) -> dict[str, Any]:
    """Return the `CELL_COLUMNS` of a cell's runs."""
    values = cell.algorithm, cell.function, cell.setting.problem_id, len(cell.seeds)
    return dict(zip(CELL_COLUMNS, values, strict=True))


def study_column(experiment: Experiment) -> str:
    """Return the column `study` of an experiment's runs."""
    return json.dumps(experiment.analysis_options(), sort_keys=True)


def study_hash(experiment: Experiment) -> str:
    """Return a hash of all that an experiment decides about the stored rows: which are current, and their columns."""
    cells = [(cell.setting.id, cell_columns(cell), list(cell.seeds)) for cell in experiment.cells]
    return digest(FORMAT_VERSION, study_column(experiment), cells)


def jobs_of(experiment: Experiment) -> pd.DataFrame:
    """Return a row for each job of an experiment, with its `JOB_KEY` and its `EXPERIMENT_COLUMNS`."""
    cells = [cell_columns(cell) | {"setting_id": cell.setting.id, "seed": cell.seeds} for cell in experiment.cells]
    return pd.DataFrame(cells).explode("seed").astype({"seed": "int64"}).assign(study=study_column(experiment))


def completed(runs: pd.DataFrame, experiments: Iterable[Experiment]) -> pd.DataFrame:
    """Return runs with the `problem_id` and `planned_runs` that those of format versions 1 to 3 lack.

    They come from the first of `experiments` that has the run's setting, and stay null if none has.
    """
    lacking = [name for name in ("problem_id", "planned_runs") if name in runs and runs[name].isna().any()]
    if not lacking:
        return runs
    cells = {cell.setting.id: cell_columns(cell) for each in reversed(list(experiments)) for cell in each.cells}
    known = {name: runs["setting_id"].map({key: cell[name] for key, cell in cells.items()}) for name in lacking}
    return runs.assign(**{name: runs[name].where(runs[name].notna(), known[name]) for name in lacking})
