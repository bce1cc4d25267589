"""Read the traces in a DataFrame of runs.

A trace is a run's best value at fixed counts of evaluations. Its hits are the evaluations at which it first reached
each of the standard target values.
"""

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from experiments.definition.quantities import read_budget
from experiments.errors import InputError, at

LABELS = ["run_id", "algorithm", "function", "dimension", "seed"]
CONTEXT = ["problem_id", "planned_runs", "study", "optimal_value", "function_source", "noise"]
"""The columns that say how a run is to be judged. Rows without them count as finished runs under the defaults."""
TRACE = ["trace_evaluations", "trace_best"]
HITS = ["trace_hit_evaluations", "trace_hit_best"]
LOG = ["log_names", "log_evaluations", "log_values"]
"""What a method has logged: the names, and for each an array of counts and one of values. Null if it has not."""
TRACE_NOISE = "trace_noise"
"""The column in which `at_budget` gives the noise of each value that is a run's luckiest draw, and no fresh mean."""


def long_traces(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each trace point, as `evaluations` and `best_value`."""
    lengths = [len(trace) for trace in runs["trace_best"]]
    points = runs[LABELS].iloc[np.arange(len(runs)).repeat(lengths)]
    return points.reset_index(drop=True).assign(
        evaluations=np.concatenate([np.empty(0, np.int64), *runs["trace_evaluations"]]),
        best_value=np.concatenate([np.empty(0), *runs["trace_best"]]),
    )


def long_logs(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each run, name and logged point, as `name`, `evaluations` and `value`."""
    series = runs.loc[runs["log_names"].notna(), [*LABELS, *LOG]].explode(LOG)
    lengths = [len(values) for values in series["log_values"]]
    points = series[LABELS].assign(name=series["log_names"].astype(str)).iloc[np.arange(len(series)).repeat(lengths)]
    return points.reset_index(drop=True).assign(
        evaluations=np.concatenate([np.empty(0, np.int64), *series["log_evaluations"]]),
        value=np.concatenate([np.empty(0), *series["log_values"]]),
    )


def logged_names(runs: pd.DataFrame) -> list[str]:
    """Return the names that any of the runs has logged."""
    return list(runs["log_names"].explode().dropna().unique()) if "log_names" in runs else []


def counts_at(rows: pd.DataFrame, evaluations: int | str) -> pd.Series:
    """Return, for each row, a number of evaluations or what a formula such as "50*D" gives at the row's dimension."""
    if not isinstance(evaluations, str):
        return pd.Series(evaluations, rows.index)
    with at("evaluations"):
        formula = read_budget(evaluations)
        counts = {dimension: formula.at(int(dimension)) for dimension in rows["dimension"].unique()}
    return rows["dimension"].map(counts).astype(np.int64)


def at_budget(runs: pd.DataFrame, evaluations: int | str) -> pd.DataFrame:
    """Return the runs as they stood after that many evaluations, which may be a formula such as "50*D".

    `best_value` is that of the last trace point which is not later, and `evaluations` says which point that is.
    Before its end, only whether a run was `feasible` is known: its `constr_violation` is then 0 or infinite. A noisy
    run's value is then its luckiest draw, which the column `trace_noise` tells `summarize`.
    """
    if not isinstance(evaluations, str) and evaluations < 1:
        raise InputError(f"expected at least 1 evaluation, got {evaluations}")
    counts, values = [], []
    asked = counts_at(runs, evaluations).to_numpy()
    for counted, best, count in zip(runs["trace_evaluations"], runs["trace_best"], asked, strict=True):
        point = counted.searchsorted(count, side="right") - 1
        counts.append(counted[point])
        values.append(best[point])
    earlier = runs.drop(columns=["best_x", "value_at_best_x", "seconds"], errors="ignore")
    is_cut_short = pd.Series([counted[-1] for counted in runs["trace_evaluations"]], runs.index, np.int64) > asked
    if "noise" in runs and (runs["noise"] > 0).any():
        earlier[TRACE_NOISE] = runs["noise"].where(is_cut_short, runs.get(TRACE_NOISE, 0.0))
    if "nfailed" in runs:
        earlier["nfailed"] = runs["nfailed"].mask(is_cut_short)
    if "feasible" in runs:
        is_constrained = ~runs["feasible"].astype(bool)
        if "constr_violation" in runs:
            is_constrained |= runs["constr_violation"].notna()
        was_feasible = np.isfinite(values)
        changes = is_constrained & is_cut_short
        earlier["feasible"] = runs["feasible"].mask(changes, was_feasible)
        violations = runs.get("constr_violation", pd.Series(np.nan, runs.index))
        earlier["constr_violation"] = violations.mask(changes, np.where(was_feasible, 0.0, np.inf))
    if "best_value" in runs:  # A whole run keeps its own, which under noise is not the end of its trace.
        values = np.where(is_cut_short, values, runs["best_value"]).tolist()
    return earlier.assign(
        best_value=np.array(values, np.float64),
        evaluations=np.array(counts, np.int64),
        budget=runs["budget"].clip(upper=asked),
    )


def trace_matrix(runs: pd.DataFrame, counts: Floats | None = None) -> tuple[Floats, Floats]:
    """Return evaluation counts (by default the longest trace's), and a row per run of its best value by each count."""
    if counts is None:
        counts = max(runs["trace_evaluations"], key=lambda counted: counted[-1])
    pairs = zip(runs["trace_evaluations"], runs["trace_best"], strict=True)
    return counts, np.array([best[counted.searchsorted(counts, side="right") - 1] for counted, best in pairs])


def with_hits(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with their hits merged into their traces, where hits are stored."""
    all_counts, all_values = [], []
    for counts, values, hit_counts, hit_values in runs[[*TRACE, *HITS]].itertuples(index=False):
        if not has_hits(hit_counts):
            hit_counts, hit_values = np.empty(0, np.int64), np.empty(0)
        merged_counts, positions = np.unique(np.concatenate((counts, hit_counts)), return_index=True)
        all_counts.append(merged_counts)
        all_values.append(np.concatenate((values, hit_values))[positions])
    return runs.assign(
        trace_evaluations=pd.Series(all_counts, runs.index, object),
        trace_best=pd.Series(all_values, runs.index, object),
    )


def has_hits(entry: object) -> bool:
    """Whether this entry of a column in HITS holds hits. Runs stored in format 1 have none."""
    return isinstance(entry, np.ndarray)
