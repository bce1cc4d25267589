"""The runs behind the manual's tables on workers. Do not tune a method on those of `workers-test`."""

from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks import csv_runs
from benchmarks.measurement import Measurement, Results, Run, grid
from benchmarks.workers.clock import DURATIONS, SleepingWorkers, Workers
from benchmarks.workers.problems import PROBLEMS, costs_and_violations, make
from benchmarks.workers.solvers import ASYNCHRONOUS, BASELINE, BY_DEFAULT, PEERS, SOLVERS
from ccpso import minimize

_FOLDER = Path(__file__).with_name("runs")
_MINIMA, _TIMES = _FOLDER / "minima.csv", _FOLDER / "times.csv"
WORKERS = (8, 32)
DEVELOPMENT_SEEDS, TEST_SEEDS = range(5), range(100, 105)
_PEER_SEEDS = 2
_PEER_TIME_LIMIT = 2500.0
_SLEPT_ON = ("rosenbrock-5", "deblur-100", "spectrum-9", "reactions-60", "hs100-7", "dispatch-40")
BUDGET = 20_000
_BUDGET_FOR_MINIMA = 30_000


def time_limit(workers: int) -> float:
    """Return the time in which workers that never wait spend the budget. A search that misses its target took that."""
    return BUDGET * float(np.mean(DURATIONS)) / workers


def lowest_value(problem: str, seed: int) -> Results:
    """Return the minimum, or where that is unknown what a long search with one worker finds."""
    task = make(problem, seed)
    if task.minimum is not None:
        return {"minimum": task.minimum}
    found = minimize(task.outputs, task.bounds, x0=task.x0, vectorized=True, budget=_BUDGET_FOR_MINIMA, rng=0)
    return {"minimum": f"{found.fun:.10g}"}


@cache
def target_of(problem: str, seed: int) -> float:
    """Return the value that solves a problem. Under constraints the start may cost less than the minimum."""
    task, entry = make(problem, seed), PROBLEMS[problem]
    run = {"problem": problem, "seed": seed}
    (minimum,) = (float(row["minimum"]) for row in csv_runs.read(_MINIMA) if csv_runs.is_row_of(run, row))
    first = costs_and_violations(task.outputs(task.x0[None]))[0].item()
    return minimum + entry.share_left * (abs(minimum) if entry.kind == "constrained" else first - minimum)


def trial(optimizer: str, problem: str, workers: int, seed: int, clock: type[Workers] = Workers) -> Results:
    """Run one search, by default on the simulated clock.

    A peer is stopped at the time of our asynchronous run or at a limit, since Optuna's own time grows with the square
    of its evaluations. Its budget is what it can evaluate until then.
    """
    task, limit = make(problem, seed), time_limit(workers)
    if optimizer in PEERS:
        ours = {"optimizer": ASYNCHRONOUS, "problem": problem, "workers": workers, "seed": seed}
        (limit,) = (float(row["time"]) for row in csv_runs.read(_TIMES) if csv_runs.is_row_of(ours, row))
        limit = min(limit, _PEER_TIME_LIMIT)
    budget = round(BUDGET * limit / time_limit(workers)) + workers * (optimizer in PEERS)
    pool = clock(workers, task, target_of(problem, seed), limit, seed)
    timing = SOLVERS[optimizer](pool, task, workers, budget, seed)
    return timing._asdict() | {"time": f"{timing.time:.1f}", "busy": f"{timing.busy:.3f}"}


def _runs(optimizers: tuple[str, ...], seeds: range) -> list[Run]:
    return grid(optimizer=optimizers, problem=PROBLEMS, workers=WORKERS, seed=seeds)


_OURS = (BY_DEFAULT, ASYNCHRONOUS)
MEASUREMENTS = {
    "workers-minima": Measurement(
        _MINIMA, lowest_value, partial(grid, problem=PROBLEMS, seed=[*DEVELOPMENT_SEEDS, *TEST_SEEDS])
    ),
    "workers-baseline": Measurement(_TIMES, trial, partial(_runs, (BASELINE,), DEVELOPMENT_SEEDS)),
    "workers": Measurement(_TIMES, trial, partial(_runs, _OURS, DEVELOPMENT_SEEDS)),
    "workers-test-baseline": Measurement(_TIMES, trial, partial(_runs, (BASELINE,), TEST_SEEDS)),
    "workers-test": Measurement(_TIMES, trial, partial(_runs, _OURS, TEST_SEEDS)),
    "workers-test-peers": Measurement(
        _TIMES,
        trial,
        partial(grid, seed=TEST_SEEDS[:_PEER_SEEDS], optimizer=PEERS, problem=PROBLEMS, workers=WORKERS[:1]),
    ),
    "workers-sleeping": Measurement(
        _FOLDER / "sleeping.csv",
        partial(trial, clock=SleepingWorkers),
        partial(grid, optimizer=(BASELINE, *_OURS), problem=_SLEPT_ON, workers=WORKERS[:1], seed=TEST_SEEDS[:2]),
    ),
}
"""In the order in which they must be run."""
