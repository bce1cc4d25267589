"""Reading the traces in a DataFrame of runs."""

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from experiments.errors import InputError

LABELS = ["run_id", "algorithm", "function", "dimension", "seed"]
TRACE = ["trace_evaluations", "trace_best"]
HITS = ["trace_hit_evaluations", "trace_hit_best"]


def long_traces(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each trace point, as `evaluations` and `best_value`."""
    labels = runs[LABELS]
    points = labels.iloc[np.arange(len(runs)).repeat([len(trace) for trace in runs["trace_best"]])]
    return points.reset_index(drop=True).assign(
        evaluations=np.concatenate([np.empty(0, np.int64), *runs["trace_evaluations"]]),
        best_value=np.concatenate([np.empty(0), *runs["trace_best"]]),
    )


def at_budget(runs: pd.DataFrame, evaluations: int) -> pd.DataFrame:
    """The runs as they stood after that many evaluations.

    `best_value` is that of the last trace point which is not later, and `evaluations` says which point that is.
    """
    if evaluations < 1:
        raise InputError(f"expected at least 1 evaluation, got {evaluations}")
    counts, values = [], []
    for counted, best in zip(runs["trace_evaluations"], runs["trace_best"], strict=True):
        point = counted.searchsorted(evaluations, side="right") - 1
        counts.append(counted[point])
        values.append(best[point])
    earlier = runs.drop(columns=["best_x", "seconds"], errors="ignore")
    return earlier.assign(
        best_value=np.array(values, np.float64),
        evaluations=np.array(counts, np.int64),
        budget=runs["budget"].clip(upper=evaluations),
    )


def trace_matrix(runs: pd.DataFrame, counts: Floats | None = None) -> tuple[Floats, Floats]:
    """Evaluation counts (by default the longest trace's), and a row per run of its best value by then."""
    if counts is None:
        counts = max(runs["trace_evaluations"], key=lambda counted: counted[-1])
    pairs = zip(runs["trace_evaluations"], runs["trace_best"], strict=True)
    return counts, np.array([best[counted.searchsorted(counts, side="right") - 1] for counted, best in pairs])


def with_hits(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with the evaluations at which they reached a level put into their traces, where those are stored."""
    counts, values = [], []
    for run in runs[[*TRACE, *HITS]].itertuples(index=False):
        both = run if has_hits(run[2]) else (*run[:2], np.empty(0, np.int64), np.empty(0))
        merged, first = np.unique(np.concatenate(both[::2]), return_index=True)
        counts.append(merged)
        values.append(np.concatenate(both[1::2])[first])
    return runs.assign(
        **{name: pd.Series(rows, runs.index, object) for name, rows in zip(TRACE, (counts, values), strict=True)}
    )


def has_hits(entry: object) -> bool:
    """Runs of format 1 have none."""
    return isinstance(entry, np.ndarray)
