"""The manual's tables on workers. A ratio is the time of commit 484141f over ours, so above 1 is sooner."""

import numpy as np
import pandas as pd

from benchmarks.measurement import measured_blocks
from benchmarks.pages import markdown_table
from benchmarks.workers.measurements import MEASUREMENTS, WORKERS
from benchmarks.workers.problems import PROBLEMS
from benchmarks.workers.solvers import ASYNCHRONOUS, BASELINE, BY_DEFAULT, PEERS

KIND = "workers"
_MODES = (BY_DEFAULT, ASYNCHRONOUS)


def _runs(*names: str) -> pd.DataFrame:
    runs = pd.concat([MEASUREMENTS[name].recorded() for name in names])
    return runs.assign(kind=[PROBLEMS[problem].kind for problem in runs["problem"]])


def _time(runs: pd.DataFrame, optimizer: str) -> float:
    """Return the geometric mean of an optimiser's times."""
    return float(np.exp(np.log(runs.loc[runs["optimizer"] == optimizer, "time"]).mean()))


def _ratio(runs: pd.DataFrame, optimizer: str) -> str:
    return f"{_time(runs, BASELINE) / _time(runs, optimizer):.2f}"


def _busy(runs: pd.DataFrame, optimizer: str) -> str:
    return f"{runs.loc[runs['optimizer'] == optimizer, 'busy'].mean():.0%}"


def summary() -> str:
    """Return how much sooner each mode is in each kind of problem, and how busy the workers are."""
    test, development = _runs("workers-test", "workers-test-baseline"), _runs("workers", "workers-baseline")
    rows = []
    for kind, runs in test.groupby("kind", sort=False):
        for mode in _MODES:
            by_count = [_ratio(runs[runs["workers"] == count], mode) for count in WORKERS]
            developed = _ratio(development[development["kind"] == kind], mode)
            busy = f"{_busy(runs, mode)} ({_busy(runs, BASELINE)})"
            rows.append([kind, mode, f"**{_ratio(runs, mode)}**", *by_count, developed, busy])
    counts = [f"{count} workers" for count in WORKERS]
    return markdown_table(["problems", "mode", "times sooner", *counts, "development seeds", "busy (484141f)"], rows)


def by_problem() -> str:
    """Return each problem's times, with the number of runs that missed the target."""

    def entry(runs: pd.DataFrame, optimizer: str) -> str:
        missed = (~runs.loc[runs["optimizer"] == optimizer, "is_solved"]).sum()
        return f"{_time(runs, optimizer):,.0f}" + (f" ({missed} missed)" if missed else "")

    optimizers, all_runs = (BASELINE, *_MODES), _runs("workers-test", "workers-test-baseline")
    rows = [
        [problem, *(entry(runs[runs["workers"] == count], each) for count in WORKERS for each in optimizers)]
        for problem, runs in all_runs.groupby("problem", sort=False)
    ]
    return markdown_table(["problem", *(f"{each}, {count}" for count in WORKERS for each in optimizers)], rows)


def peers() -> str:
    """Return on how many problems ours is sooner: it reaches the target first in most of the runs."""
    keys = ["problem", "workers", "seed"]
    ours = _runs("workers-test").query(f"optimizer == {ASYNCHRONOUS!r}")[[*keys, "time"]]
    pairs = _runs("workers-test-peers").merge(ours, on=keys, suffixes=("", "_by_us"))
    pairs["is_won"] = (pairs["time_by_us"] <= pairs["time"]) & ~pairs["is_solved"]
    rows = []
    for peer in PEERS:
        runs = pairs[pairs["optimizer"] == peer]
        shares = runs.groupby("problem", sort=False)["is_won"].mean()
        others = ", ".join(shares.index[shares <= 1 / 2]) or "none"
        rows.append(
            [peer, f"{(shares > 1 / 2).sum()} of {len(shares)}", others, f"{runs['is_solved'].sum()} of {len(runs)}"]
        )
    return markdown_table(["beside", "ours is sooner on", "not on", "runs in which the peer is first"], rows)


def sleeping() -> str:
    """Return the ratios with workers that really sleep, beside those of the same runs on the simulated clock."""
    real = _runs("workers-sleeping")
    simulated = _runs("workers-test", "workers-test-baseline").merge(real[["optimizer", "problem", "workers", "seed"]])
    rows = [[mode, _ratio(real, mode), _ratio(simulated, mode), _busy(real, mode)] for mode in _MODES]
    return markdown_table(["mode", "times sooner, sleeping", "simulated", "busy, sleeping"], rows)


BLOCKS = measured_blocks({"summary": summary, "by-problem": by_problem, "peers": peers, "sleeping": sleeping})
