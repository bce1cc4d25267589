"""`python -m benchmarks.portfolio.quick`: does a change to the portfolio lose anything? It takes a few minutes.

It runs a few development problems of each kind, and compares their errors with the recorded ones. After a change that
is kept, `--record` replaces those. It needs the `bench` and `coco` extras.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu
from threadpoolctl import threadpool_limits

import ccpso
from benchmarks import csv_runs
from benchmarks.portfolio import problems
from benchmarks.portfolio.trials import INFEASIBLE
from experiments.functions.applied import FIT_MAKERS

_FILE = Path(__file__).with_name("runs") / "quick.csv"
_SEEDS = range(100, 107)
_SOLVED = 1e-8
"""Errors below this count as equal."""
_DIGITS = 6
"""Errors that agree to this many digits count as equal."""
_SIGNIFICANCE = 0.02

_CASES: dict[str, list[tuple[str, int, int]]] = {
    "real": [(f"cec2011-{number}", 3000, 1) for number in (2, 5, 11, 16, 18, 21)],
    "flaws": [(f"blocks-{flaw}:40", 3000, 1) for flaw in problems.FLAWS],
    "landscapes": [
        ("quadratic:10", 120, 1),
        ("weighted:100", 10_000, 1),
        ("rastrigin-shifted:100", 5000, 1),
        ("rastrigin-shifted-rotated:40", 8000, 1),
        ("ackley-shifted-rotated:60", 4000, 1),
        ("rosenbrock-shifted:50", 5000, 1),
        ("applied-plateaus", 8000, 1),
        ("applied-minimax", 8000, 1),
        ("applied-noisy", 8000, 1),
    ],
    "integers": [(f"bbob-mixint-f{number}:20", 3000, 1) for number in (2, 8, 15)],
    "fits": [(name, 100, 1) for name in FIT_MAKERS],
    "constraints": [
        *((f"constrained-{family}:50", 3000, 1) for family in ("truss", "dispatch", "trajectory", "packing")),
        *((f"bbob-constrained-f{number}:10", 1000, 1) for number in (9, 22, 34, 45, 51)),
    ],
    "batches": [("blocks-exact:60", 6000, 16), ("cec2011-21", 5000, 8)],
}
"""For each kind of problem: their names, their budgets and their sizes of batch."""


def _error(problem: str, budget: int, batch_size: int, seed: int) -> float:
    instance = problems.make(problem, seed)
    keywords = {
        "budget": budget,
        "rng": seed,
        "vectorized": True,
        "batch_size": batch_size,
        **(instance.keywords or {}),
    }
    with threadpool_limits(1):
        result = ccpso.minimize(instance.function, instance.bounds, "auto", **keywords)
    value = result.fun if instance.noise_free is None else instance.noise_free(result.x[None]).item()
    return float(f"{value - instance.minimum:.{_DIGITS}g}") if result.status != INFEASIBLE else np.inf


def _verdict(now: list[float], recorded: list[float]) -> str:
    samples = [[0.0 if abs(error) < _SOLVED else error for error in errors] for errors in (now, recorded)]
    if not recorded or not mannwhitneyu(*samples).pvalue < _SIGNIFICANCE:
        return ""
    return "better" if mannwhitneyu(*samples).statistic < len(now) * len(recorded) / 2 else "WORSE"


def main() -> None:
    """Print a line for each problem: the median error now, the recorded one, and whether they differ beyond noise."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"some of {', '.join(_CASES)}; by default all")
    parser.add_argument("--record", action="store_true", help="replace the recorded errors")
    parser.add_argument("--processes", type=int, default=1)
    asked = parser.parse_args()
    rows = csv_runs.read(_FILE)
    with ProcessPoolExecutor(asked.processes) as pool:
        for problem, budget, batch_size in (case for kind in asked.kinds or _CASES for case in _CASES[kind]):
            case = {"problem": problem, "budget": budget, "batch_size": batch_size}
            errors = list(pool.map(partial(_error, problem, budget, batch_size), _SEEDS))
            recorded = [float(row["error"]) for row in rows if csv_runs.is_row_of(case, row)]
            medians = f"{np.median(errors):13.6g} {np.median(recorded or np.nan):13.6g}"
            print(f"{problem:32} {budget:6} {batch_size:3} {medians} {_verdict(errors, recorded)}", flush=True)
            if asked.record:
                for seed, error in zip(_SEEDS, errors, strict=True):
                    csv_runs.write(_FILE, case | {"seed": seed}, {"error": error})


if __name__ == "__main__":
    main()
