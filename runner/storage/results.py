"""Stored runs as DataFrames."""

import os
import warnings
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from algorithms.names import choose
from experiments.analysis.statistics.settings import all_names
from experiments.errors import at
from experiments.functions import REVISIONS
from experiments.grid import ALGORITHM_ORDER, DISPLAY_NAMES, Experiment
from experiments.traces import CONTEXT, HITS, LABELS, LOG, TRACE, long_logs, long_traces, with_hits
from runner.storage.format.layout import SCHEMAS
from runner.storage.rows.labelling import EXPERIMENT_COLUMNS, JOB_KEY, completed, jobs_of, study_column
from runner.storage.store import Store

_VALUES = {"best_value", "value_at_best_x", "trace_best", "trace_hit_best"}
_MOST_LABELS_CARRIED = 20
"""pandas copies `attrs` at every step, so they must be short."""
_QUALIFIERS = ["maximize", "feasible", "constr_violation", "value_at_best_x"]
"""Without these, an analysis would take values for feasible costs."""


def load_results(
    out: str | os.PathLike[str], columns: Sequence[str] | None = None, *, everything: bool = False
) -> pd.DataFrame:
    """Return a row for each finished run of the folder's latest experiment, in its order and under its labels.

    Args:
        columns: read only these, besides run_id, algorithm, function, dimension and seed. Values come with the
            columns that tables need to judge them, such as `study`, and `feasible` if any run is constrained.
        everything: return every stored run instead, also those of earlier experiments with other settings.
    """
    store = Store(out, lambda message: warnings.warn(message, stacklevel=4))
    wanted = _with_context(columns)
    qualifiers = [name for name in _QUALIFIERS if name not in wanted] if _VALUES & set(wanted) else []
    wanted = [*wanted, *qualifiers]
    runs = _read_everything(store, wanted) if everything else read_runs(store, store.experiment(), wanted)
    if qualifiers and not (runs["maximize"] | ~runs["feasible"] | runs["constr_violation"].notna()).any():
        return runs.drop(columns=qualifiers)
    return runs


def _read_everything(store: Store, columns: list[str]) -> pd.DataFrame:
    stored = store.read("runs", list(dict.fromkeys([*columns, "setting_id"])))
    latest = store.find_experiment() if len(stored) else store.experiment()  # This raises for no results folder.
    runs = completed(stored.to_pandas().drop_duplicates("run_id", ignore_index=True), store.experiments())
    return (runs.assign(study=study_column(latest)) if latest else runs)[columns]


def load_traces(out: str | os.PathLike[str], *, levels: bool = False) -> pd.DataFrame:
    """Return a row for each trace point: run_id, algorithm, function, dimension, seed, evaluations and best_value.

    Args:
        levels: add the evaluations at which a run first reached each 10^(k/5). They differ from run to run.
    """
    if levels:
        return long_traces(with_hits(load_results(out, TRACE + HITS)))
    return long_traces(load_results(out, TRACE))


def load_logs(out: str | os.PathLike[str]) -> pd.DataFrame:
    """Return a row for each point of `search.log`: the run's id and labels, seed, name, evaluations and value."""
    runs = load_results(out, [*LOG, "study"])
    points = long_logs(runs)
    if names := all_names(runs):
        points.attrs[DISPLAY_NAMES] = names
    return points


def read_runs(store: Store, experiment: Experiment, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Return an experiment's finished runs, in its order and under its labels.

    `attrs["left_out"]` counts the stored runs that do not belong to this experiment.
    """
    wanted = _with_context(columns)
    # The experiment's own columns are not read: a folder that is old, or was just pooled, may have others.
    to_read = [name for name in dict.fromkeys([*wanted, *JOB_KEY]) if name not in EXPERIMENT_COLUMNS]
    stored = store.read("runs", to_read)
    # Arrow's copy is freed as pandas' is made, so that a large folder is not in memory twice.
    distinct = stored.to_pandas(self_destruct=True, split_blocks=True).drop_duplicates("run_id")
    del stored
    pa.default_memory_pool().release_unused()
    runs = jobs_of(experiment).merge(distinct, on=JOB_KEY)[wanted]
    runs.attrs["left_out"] = len(distinct) - runs["run_id"].nunique()
    algorithms = list(dict.fromkeys(cell.algorithm for cell in experiment.cells))
    runs.attrs[ALGORITHM_ORDER] = algorithms[:_MOST_LABELS_CARRIED]
    _tell_of_corrected_functions(store, experiment)
    return runs


def _tell_of_corrected_functions(store: Store, experiment: Experiment) -> None:
    sources = {cell.setting.function.source for cell in experiment.cells}
    if outdated := sorted(each.use for each in sources if REVISIONS.get(each.use, each.revision) != each.revision):
        more = f" and {len(outdated) - 1:,} more" if len(outdated) > 1 else ""
        store.tell(
            f"The runs on {outdated[0]}{more} are out of date: the values that are stored for such a function have "
            "since been corrected. Run the experiment again before you use them."
        )


def read_failures(store: Store, experiment: Experiment, runs: pd.DataFrame) -> pd.DataFrame:
    """Return the latest failure of each job that has not succeeded since."""
    stored = store.read("failures", [*JOB_KEY, "run_id", "dimension", "error", "traceback"]).to_pandas()
    standing = stored[~stored["run_id"].isin(runs["run_id"])].drop_duplicates("run_id", keep="last")
    return jobs_of(experiment)[["algorithm", "function", *JOB_KEY]].merge(standing, on=JOB_KEY)


def _with_context(columns: Sequence[str] | None) -> list[str]:
    """Return the columns to read: those that identify a run, the ones asked for, and what their values need."""
    names: list[str] = SCHEMAS["runs"].names
    if columns is None:
        return names
    if isinstance(columns, str):
        columns = [columns]
    with at("columns"):
        chosen = [choose(column, names, "column") for column in columns]
    return list(dict.fromkeys([*LABELS, *chosen, *(CONTEXT if _VALUES & set(chosen) else [])]))
