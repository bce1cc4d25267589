"""How long runs take: in evaluations to reach a target, and in seconds."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.trace import LEVELS
from experiments.analysis.statistics.cells import CELL, counted_cells, keys_of
from experiments.analysis.statistics.ordering import any_maximised, costs, feasible_counts, is_maximised, signs
from experiments.analysis.statistics.significance.samples import mean_and_std, median
from experiments.errors import InputError
from experiments.traces import HITS, TRACE, has_hits

COCO_TARGETS = np.array([level for level in LEVELS if 1e-8 <= level <= 100])
_RESAMPLES = 2000
_RESAMPLES_PER_TAIL = 50
"""2.5% of them, for a 95% interval."""


def as_level(target: float) -> float | None:
    """Return the standard target, whose hits are recorded, that equals this one up to rounding; or None."""
    return next((level for level in LEVELS if math.isclose(level, target, rel_tol=1e-12)), None)


def hitting_times(runs: pd.DataFrame, targets: Floats) -> Floats:
    """Return a row per run: the first recorded evaluation whose cost is at or below each target, or infinity.

    Under noise a lucky draw is no hit: a run reaches only the targets that its final, freshly measured value reaches.
    """
    missing = [name for name in TRACE if name not in runs]
    if missing:
        raise InputError(f"running times need the runs' columns {' and '.join(missing)}")
    times = np.full((len(runs), len(targets)), np.inf)
    for counts_column, best_column in (TRACE, HITS):
        if counts_column not in runs:
            continue
        for row, sign, counts, best in zip(times, signs(runs), runs[counts_column], runs[best_column], strict=True):
            if has_hits(counts):
                # The costs fall, and searchsorted needs them to rise.
                firsts = (-np.minimum.accumulate(sign * best)).searchsorted(-targets)
                np.minimum(row, np.append(counts, np.inf)[firsts], out=row)
    if {"noise", "best_value"} <= set(runs):
        is_noisy = runs["noise"].to_numpy(np.float64, na_value=0) > 0
        times[is_noisy[:, None] & (costs(runs)[:, None] > targets)] = np.inf
    return times


def running_times(runs: pd.DataFrame, target: float, *, planned: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a row per cell: `runs`, `planned`, `successes`, and the expected running time `ert` to the target.

    That is the evaluations of all runs, each counted until it hits, per success. `ert_low` and `ert_high` bound its
    95% bootstrap interval. `is_exact` is false where a time is only an upper bound: for runs of format 1, and for a
    target that is not 0 or 10^(k/5).

    Only a feasible point reaches a target. A maximised function reaches it from below; if it has an optimal value,
    the target is the distance from that, in either sign. `planned` is that of `summarize`.
    """
    if not math.isfinite(target):
        raise InputError(f"target: expected a finite number, got {target}")
    times = np.empty(len(runs))
    is_level = np.empty(len(runs), bool)
    cost_targets = _as_costs(target, runs)
    for cost in np.unique(cost_targets).tolist():
        level = as_level(cost)
        own = cost_targets == cost
        times[own] = hitting_times(runs[own], np.array([cost if level is None else level]))[:, 0]
        is_level[own] = level is not None
    succeeded = times < np.inf
    spent = np.where(succeeded, times, runs["evaluations"])
    is_exact = ~succeeded
    if HITS[0] in runs:
        is_exact |= is_level & np.array([has_hits(entry) for entry in runs[HITS[0]]], bool)
    rows = []
    positions = runs.groupby(CELL, observed=True).indices
    cells = counted_cells(runs, planned)
    for key in keys_of(cells):
        own = positions[key]
        own = own[np.lexsort((times[own], spent[own]))]  # So that the resamples do not depend on the runs' order.
        ert_and_interval = _expected_running_time(spent[own], succeeded[own])
        rows.append((*key, len(own), int(succeeded[own].sum()), *ert_and_interval, is_exact[own].all()))
    table = pd.DataFrame(rows, columns=[*CELL, "runs", "successes", "ert", "ert_low", "ert_high", "is_exact"])
    table["planned"] = cells["planned"].to_numpy()
    if any_maximised(runs):
        table["maximize"] = [is_maximised(runs.iloc[positions[key]]).any() for key in keys_of(table)]
    feasible = feasible_counts(runs, CELL)
    if feasible:
        table["feasible_runs"] = [feasible[key][0] if key in feasible else math.nan for key in keys_of(table)]
    table.attrs["target"] = target
    return table


def _as_costs(target: float, runs: pd.DataFrame) -> Floats:
    """Return the cost at which each run reaches the target."""
    has_optimum = runs["optimal_value"].notna().to_numpy() if "optimal_value" in runs else False
    return np.where(is_maximised(runs), np.where(has_optimum, abs(target), -target), target)


def _expected_running_time(spent: Floats, succeeded: NDArray[np.bool_]) -> tuple[float, float, float]:
    """Return the evaluations per success, and the ends of its bootstrap interval."""
    if not succeeded.any():
        return math.inf, math.inf, math.inf
    drawn = np.random.default_rng(0).integers(len(spent), size=(_RESAMPLES, len(spent)), dtype=np.int32)
    with np.errstate(divide="ignore"):
        resampled = np.sort(spent[drawn].sum(axis=1) / succeeded[drawn].sum(axis=1))
    return spent.sum() / succeeded.sum(), resampled[_RESAMPLES_PER_TAIL], resampled[-_RESAMPLES_PER_TAIL]


def seconds_per_run(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row per cell: `runs`, the `mean`, `std` and `median` of their seconds, and each `cpu_model` used."""
    rows = []
    for key, own in runs.groupby(CELL, sort=False, observed=True):
        seconds = own["seconds"].to_numpy()
        cpu_models = "; ".join(sorted(set(own["cpu_model"])))
        rows.append((*key, len(own), *mean_and_std(seconds), median(seconds), cpu_models))
    return pd.DataFrame(rows, columns=[*CELL, "runs", "mean", "std", "median", "cpu_model"])
