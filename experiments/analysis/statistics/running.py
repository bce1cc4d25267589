"""How long runs take: in evaluations to reach a target, and in seconds."""

import math
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.evaluation.trace import LEVELS
from experiments.analysis.statistics.cells import CELL, cells_of
from experiments.analysis.statistics.samples import mean_and_std, median
from experiments.errors import InputError
from experiments.traces import HITS, TRACE, has_hits

COCO_TARGETS = np.array([level for level in LEVELS if 1e-8 <= level <= 100])
_RESAMPLES = 2000


def as_level(target: float) -> float | None:
    """The recorded level that a target stands for, if it is one of them to rounding."""
    return next((level for level in LEVELS if math.isclose(level, target, rel_tol=1e-12)), None)


def hitting_times(runs: pd.DataFrame, targets: Floats) -> Floats:
    """A row per run: the first recorded evaluation at or below each target, or infinity."""
    if missing := [name for name in TRACE if name not in runs]:
        raise InputError(f"running times need the runs' columns {' and '.join(missing)}")
    times = np.full((len(runs), len(targets)), np.inf)
    for counts_column, best_column in (pair for pair in (TRACE, HITS) if pair[0] in runs):
        for row, counts, best in zip(times, runs[counts_column], runs[best_column], strict=True):
            if has_hits(counts):
                places = (-np.minimum.accumulate(best)).searchsorted(-targets)
                np.minimum(row, np.append(counts, np.inf)[places], out=row)
    return times


def running_times(runs: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row per cell: `runs`, `successes`, and the expected running time `ert` to a value at or below the target.

    That is the evaluations of all runs, each counted until it hits, per success. `ert_low` and `ert_high` bound its
    95% bootstrap interval. `is_exact` is false where a time is only an upper bound: for runs of format 1, and for a
    target that is not 0 or 10^(k/5).
    """
    if not math.isfinite(target):
        raise InputError(f"target: expected a finite number, got {target}")
    level = as_level(target)
    times = hitting_times(runs, np.array([target if level is None else level]))[:, 0]
    spent = np.where(times < np.inf, times, runs["evaluations"])
    is_exact = np.array(
        [*map(has_hits, runs[HITS[0]])] if HITS[0] in runs and level is not None else [False] * len(runs), bool
    )
    cells, rows = cells_of(runs), []
    places = runs.groupby(CELL, observed=True).indices
    for cell in cells[CELL].itertuples(index=False, name=None):
        own = places[cell][np.lexsort((times[places[cell]], spent[places[cell]]))]
        rows.append(
            (*cell, len(own), *_expected(spent[own], times[own] < np.inf), (is_exact | (times == np.inf))[own].all())
        )
    table = pd.DataFrame(rows, columns=[*CELL, "runs", "successes", "ert", "ert_low", "ert_high", "is_exact"])
    table.attrs["target"] = target
    return table


def _expected(spent: Floats, hit: Any) -> tuple[int, float, float, float]:
    if not hit.any():
        return 0, math.inf, math.inf, math.inf
    drawn = np.random.default_rng(0).integers(len(spent), size=(_RESAMPLES, len(spent)), dtype=np.int32)
    with np.errstate(divide="ignore"):
        resampled = np.sort(spent[drawn].sum(axis=1) / hit[drawn].sum(axis=1))
    return int(hit.sum()), spent.sum() / hit.sum(), resampled[_RESAMPLES // 40], resampled[-_RESAMPLES // 40]


def seconds_per_run(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per cell: `runs`, the `mean`, `std` and `median` of their seconds, and the kinds of `cpu_model` used."""
    rows = []
    for cell, own in runs.groupby(CELL, sort=False, observed=True):
        seconds = own["seconds"].to_numpy()
        rows.append(
            (*cell, len(own), *mean_and_std(seconds), median(seconds), "; ".join(sorted(set(own["cpu_model"]))))
        )
    return pd.DataFrame(rows, columns=[*CELL, "runs", "mean", "std", "median", "cpu_model"])
