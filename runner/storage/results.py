"""Stored runs as DataFrames."""

import os
import warnings
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from algorithms.names import choose
from experiments.errors import at
from experiments.grid import EXPERIMENT, Experiment
from experiments.traces import HITS, LABELS, TRACE, long_traces, with_hits
from runner.storage.layout import SCHEMAS
from runner.storage.store import Store

_JOB_KEY = ["setting_id", "seed"]
"""The columns that match a stored row to a job of an experiment."""


def load_results(
    out: str | os.PathLike[str], columns: Sequence[str] | None = None, *, everything: bool = False
) -> pd.DataFrame:
    """Return a row for each finished run of the folder's latest experiment, in its order and under its labels.

    Args:
        columns: read only these, besides run_id, algorithm, function, dimension and seed. Values come with
            `maximize`, `feasible` and `constr_violation` if any run is maximised or constrained.
        everything: return every stored run instead, also those of earlier experiments with other settings.
    """
    store = Store(out, lambda message: warnings.warn(message, stacklevel=4))
    qualifiers = _missing_qualifiers(columns)
    if qualifiers:
        columns = [*_with_labels(columns), *qualifiers]
    if everything:
        runs = store.read("runs", _with_labels(columns)).to_pandas().drop_duplicates("run_id", ignore_index=True)
        if len(runs) == 0:
            store.experiment()  # Raises if this is no results folder at all.
    else:
        runs = read_runs(store, store.experiment(), columns)
    if qualifiers and not (runs["maximize"] | ~runs["feasible"] | runs["constr_violation"].notna()).any():
        return runs.drop(columns=qualifiers)
    return runs


def _missing_qualifiers(columns: Sequence[str] | None) -> list[str]:
    """Return the further columns without which an analysis would take these values for feasible costs."""
    wanted = _with_labels(columns)
    if not {"best_value", "trace_best", "trace_hit_best"} & set(wanted):
        return []
    return [name for name in ("maximize", "feasible", "constr_violation") if name not in wanted]


def load_traces(out: str | os.PathLike[str], *, levels: bool = False) -> pd.DataFrame:
    """Return a row for each trace point: run_id, algorithm, function, dimension, seed, evaluations and best_value.

    Args:
        levels: add the evaluations at which a run first reached each 10^(k/5). They differ from run to run.
    """
    if levels:
        return long_traces(with_hits(load_results(out, TRACE + HITS)))
    return long_traces(load_results(out, TRACE))


def read_runs(store: Store, experiment: Experiment, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Return an experiment's finished runs, in its order and under its labels.

    `attrs["left_out"]` counts the stored runs that do not belong to this experiment, and `attrs[EXPERIMENT]` has its
    tolerance, test and the like, so that a table of some of these rows follows them too.
    """
    wanted = _with_labels(columns)
    # The labels come from the experiment, since they may have been renamed after the runs were stored.
    to_read = [name for name in dict.fromkeys([*wanted, *_JOB_KEY]) if name not in ("algorithm", "function")]
    stored = store.read("runs", to_read)
    # Arrow's copy is freed as pandas' is made, so that a large folder is not in memory twice.
    distinct = stored.to_pandas(self_destruct=True, split_blocks=True).drop_duplicates("run_id")
    del stored
    pa.default_memory_pool().release_unused()
    runs = _jobs(experiment).merge(distinct, on=_JOB_KEY)[wanted]
    runs.attrs["left_out"] = len(distinct) - runs["run_id"].nunique()
    runs.attrs[EXPERIMENT] = experiment.analysis_options()
    return runs


def read_failures(store: Store, experiment: Experiment, runs: pd.DataFrame) -> pd.DataFrame:
    """Return the latest failure of each job that has not succeeded since."""
    stored = store.read("failures", [*_JOB_KEY, "run_id", "dimension", "error", "traceback"]).to_pandas()
    standing = stored[~stored["run_id"].isin(runs["run_id"])].drop_duplicates("run_id", keep="last")
    return _jobs(experiment).merge(standing, on=_JOB_KEY)


def _with_labels(columns: Sequence[str] | None) -> list[str]:
    """Return the columns to read: those that identify a run, and then the ones asked for."""
    names: list[str] = SCHEMAS["runs"].names
    if columns is None:
        return names
    if isinstance(columns, str):
        columns = [columns]
    with at("columns"):
        chosen = [choose(column, names, "column") for column in columns]
    return list(dict.fromkeys([*LABELS, *chosen]))


def _jobs(experiment: Experiment) -> pd.DataFrame:
    """Return a row for each job of an experiment, with its labels and its `_JOB_KEY`."""
    rows = [(cell.algorithm, cell.function, cell.setting.id, cell.seeds) for cell in experiment.cells]
    return pd.DataFrame(rows, columns=["algorithm", "function", *_JOB_KEY]).explode("seed").astype({"seed": "int64"})
