"""Stored runs as DataFrames."""

import os
import warnings
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from algorithms.names import choose
from experiments.errors import at
from experiments.grid import Experiment
from experiments.traces import HITS, LABELS, TRACE, long_traces, with_hits
from runner.storage.layout import SCHEMAS
from runner.storage.store import Store

_KEY = ["setting_id", "seed"]


def load_results(
    out: str | os.PathLike[str], columns: Sequence[str] | None = None, *, everything: bool = False
) -> pd.DataFrame:
    """A row for each finished run of the folder's latest experiment, in its order and under its labels.

    Args:
        columns: read only these, besides run_id, algorithm, function, dimension and seed.
        everything: return every stored run instead, also those of earlier experiments with other settings.
    """
    store = Store(out, lambda message: warnings.warn(message, stacklevel=4))
    if not everything:
        return read_runs(store, store.experiment(), columns)
    if not len(runs := store.read("runs", _with_labels(columns)).to_pandas()):
        store.experiment()
    return runs.drop_duplicates("run_id", ignore_index=True)


def load_traces(out: str | os.PathLike[str], *, levels: bool = False) -> pd.DataFrame:
    """A row for each trace point: run_id, algorithm, function, dimension, seed, evaluations and best_value.

    Args:
        levels: add the evaluations at which a run first reached each 10^(k/5). They differ from run to run.
    """
    runs = load_results(out, TRACE + HITS * levels)
    return long_traces(with_hits(runs) if levels else runs)


def read_runs(store: Store, experiment: Experiment, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """`attrs["left_out"]` counts the stored runs that are no part of this experiment."""
    wanted = _with_labels(columns)
    stored = store.read("runs", [name for name in dict.fromkeys([*wanted, *_KEY]) if name not in LABELS[1:3]])
    distinct = stored.to_pandas(self_destruct=True, split_blocks=True).drop_duplicates("run_id")
    del stored
    pa.default_memory_pool().release_unused()
    runs = _jobs(experiment).merge(distinct, on=_KEY)[wanted]
    runs.attrs["left_out"] = len(distinct) - runs["run_id"].nunique()
    return runs


def read_failures(store: Store, experiment: Experiment, runs: pd.DataFrame) -> pd.DataFrame:
    """The latest failure of each job that has not succeeded since."""
    stored = store.read("failures", [*_KEY, "run_id", "dimension", "error", "traceback"]).to_pandas()
    standing = stored[~stored["run_id"].isin(runs["run_id"])].drop_duplicates("run_id", keep="last")
    return _jobs(experiment).merge(standing, on=_KEY)


def _with_labels(columns: Sequence[str] | None) -> list[str]:
    names: list[str] = SCHEMAS["runs"].names
    if columns is None:
        return names
    with at("columns"):
        chosen = [choose(column, names, "column") for column in ([columns] if isinstance(columns, str) else columns)]
    return list(dict.fromkeys([*LABELS, *chosen]))


def _jobs(experiment: Experiment) -> pd.DataFrame:
    rows = [(cell.algorithm, cell.function, cell.setting.id, cell.seeds) for cell in experiment.cells]
    return pd.DataFrame(rows, columns=["algorithm", "function", *_KEY]).explode("seed").astype({"seed": "int64"})
