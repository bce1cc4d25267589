"""Runs the measurements of docs/benchmarks.md on cc-portfolio-2, and records each run as it ends.

It needs the `bench` and `coco` extras, and the data of the CEC suites. Runs that are recorded are skipped, so an
interrupted command goes on where it was. To measure anew, delete their rows or their file in `runs/`.
"""

import argparse
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import csv_runs
from benchmarks.portfolio import trials
from benchmarks.portfolio.peers import BOX_PEERS
from benchmarks.portfolio.problems import FLAWS, REAL_DEVELOPMENT, REAL_TEST
from benchmarks.portfolio.trials import EARLIER, OURS
from experiments.functions.applied import MAKERS

RUNS = Path(__file__).with_name("runs")
REAL_BUDGETS = (5000, 50_000)
APPLIED_BUDGET, CEC_BUDGET = 100_000, 120_000
BATCH_SIZES = (32, 128)
MORE_WILD_MOST_VARIABLES = 12
"""Moré and Wild's own 53 problems have up to this many variables. optimagic adds a larger one."""
_DEVELOPMENT_SEEDS = range(100, 105)

Run = dict[str, Any]
"""The columns that identify a run, which are the arguments of its trial."""


def _grid(**columns: Iterable[object]) -> Iterator[Run]:
    for values in itertools.product(*columns.values()):
        yield dict(zip(columns, values, strict=True))


def _numbered(suite: str, numbers: Iterable[int], dimension: int | None = None) -> list[str]:
    return [f"{suite}-f{number}" + (f":{dimension}" if dimension else "") for number in numbers]


def _real(solvers: Iterable[str], numbers: Iterable[int]) -> Iterator[Run]:
    problems = [f"cec2011-{number}" for number in numbers]
    return _grid(solver=solvers, problem=problems, budget=REAL_BUDGETS, seed=range(5))


def _bbob(suite: str, dimension: int, multiples: Iterable[int], instances: Iterable[int]) -> Iterator[Run]:
    budgets, seeds = [multiple * dimension for multiple in multiples], [instance - 1 for instance in instances]
    return _grid(solver=[OURS], budget=budgets, seed=seeds, problem=_numbered(suite, range(1, 25), dimension))


def _suites() -> Iterator[Run]:
    yield from _grid(solver=[OURS], problem=_numbered("cec2013", range(1, 16)), budget=[CEC_BUDGET], seed=range(10))
    yield from _grid(solver=[OURS], problem=_numbered("cec2010", range(1, 21)), budget=[CEC_BUDGET], seed=range(5))
    yield from _grid(solver=[OURS], problem=MAKERS, budget=[APPLIED_BUDGET], seed=range(10))
    centred_and_shifted = ["rastrigin-rotated:100", "rastrigin-shifted-rotated:100"]
    yield from _grid(solver=[OURS], problem=centred_and_shifted, budget=[20_000], seed=range(10))


def _blocks() -> Iterator[Run]:
    for n, seeds in ((100, range(5)), (1000, range(3))):
        problems = [f"blocks-{flaw}:{n}" for flaw in FLAWS]
        yield from _grid(solver=[OURS, EARLIER], problem=problems, budget=[200 * n], seed=seeds)


def _batches() -> Iterator[Run]:
    yield from _grid(solver=[OURS], problem=MAKERS, budget=[APPLIED_BUDGET // 2], seed=range(5), batch_size=[1])
    yield from _grid(solver=[OURS], problem=MAKERS, budget=[APPLIED_BUDGET], seed=range(5), batch_size=BATCH_SIZES)
    small = ["cec2011-21", "cec2011-2", "cec2011-16"]
    yield from _grid(solver=[OURS], problem=small, budget=[20_000], seed=range(5), batch_size=BATCH_SIZES[:1])


def _sums(suite: str, peer: str, gradients: int) -> Iterator[Run]:
    fits = trials.fits_of(suite).values()
    names = [fit.name for fit in fits if suite != "more-wild" or len(fit.x0) <= MORE_WILD_MOST_VARIABLES]
    yield from _grid(solver=[OURS], suite=[suite], problem=names, gradients=[gradients], seed=range(3))
    yield from _grid(solver=[peer], suite=[suite], problem=names, gradients=[gradients], seed=[0])


def _ablation() -> Iterator[Run]:
    """Each component is left out on problems where it is in use, some of which it was not made for."""
    real = [(f"cec2011-{number}", 5000) for number in REAL_DEVELOPMENT]
    rippled = [(name, CEC_BUDGET) for name in _numbered("cec2010", (2, 3, 15, 16))]
    smooth = [(name, CEC_BUDGET) for name in ("cec2010-f14", "cec2013-f4", "cec2013-f8")]
    overlapping = [(name, CEC_BUDGET) for name in _numbered("cec2013", (8, 13))] + [("cec2010-f13", CEC_BUDGET)]
    kinked = [("applied-plateaus", APPLIED_BUDGET), ("applied-minimax", APPLIED_BUDGET)]
    rounded = [("blocks-float32:100", 20_000), ("blocks-six-digits:100", 20_000)]
    cases = {
        "sparse-moves": real + kinked,
        "exchanges": real,
        "funnel": rippled,
        "diagonal scans": rippled,
        "following-es": real + kinked + smooth[1:2],
        "trust-region": [("quadratic:5", 100), ("quadratic:10", 200)],
        "bounds in the model": smooth + real,
        "measuring rounding": rounded,
        "resuming descents": rounded + smooth[1:],
        "retries": [("blocks-failing:100", 20_000)],
        "later analyses": [*smooth[1:], ("weighted:100", 40_000)],
        "smaller sizes": overlapping,
        "larger sizes": overlapping,
    }
    cases["nothing"] = list(dict.fromkeys(itertools.chain(*cases.values())))
    for without, pairs in cases.items():
        for problem, budget in pairs:
            yield from _grid(without=[without], problem=[problem], budget=[budget], seed=_DEVELOPMENT_SEEDS)


Measurement = tuple[str, Callable[..., trials.Results], Callable[[], Iterable[Run]]]
"""The name of a file in `runs/`, a trial, and a function that returns the runs."""

MEASUREMENTS: dict[str, Measurement] = {
    "ablation": ("ablation", trials.ablated, _ablation),
    "real-peers": ("real", trials.in_a_box, lambda: _real([*BOX_PEERS, EARLIER], REAL_DEVELOPMENT + REAL_TEST)),
    "real": ("real", trials.in_a_box, lambda: _real([OURS], REAL_DEVELOPMENT)),
    "suites": ("suites", trials.in_a_box, _suites),
    "largescale": ("bbob", trials.in_a_box, lambda: _bbob("bbob-largescale", 160, (100, 1000), [1])),
    "mixint": ("bbob", trials.in_a_box, lambda: _bbob("bbob-mixint", 80, [500], [1, 2])),
    "cartis-roberts": ("sums", trials.plain_sum, lambda: _sums("cartis-roberts-development", "L-BFGS-B", 100)),
    "more-wild": ("sums", trials.plain_sum, lambda: _sums("more-wild", "COBYQA", 20)),
    "blocks": ("blocks", trials.in_a_box, _blocks),
    "batches": ("batches", trials.in_a_box, _batches),
    # Do not tune a method on these.
    "real-test": ("real", trials.in_a_box, lambda: _real([OURS], REAL_TEST)),
    "largescale-test": ("bbob", trials.in_a_box, lambda: _bbob("bbob-largescale", 320, (100, 1000), [6, 7, 8])),
    "mixint-test": ("bbob", trials.in_a_box, lambda: _bbob("bbob-mixint", 80, [500], [11, 12, 13])),
    "cartis-roberts-test": ("sums", trials.plain_sum, lambda: _sums("cartis-roberts-test", "L-BFGS-B", 100)),
}


def _on_one_thread(trial: Callable[..., trials.Results], run: Run) -> trials.Results:
    with threadpool_limits(1):
        return trial(**run)


def measure(names: Iterable[str], processes: int) -> None:
    """Do the runs of these measurements that are not recorded."""
    with ProcessPoolExecutor(processes) as pool:
        pending = {}
        for name in names:
            stem, trial, runs = MEASUREMENTS[name]
            file = RUNS / f"{stem}.csv"
            rows = csv_runs.read(file)
            for run in runs():
                if not any(csv_runs.is_row_of(run, row) for row in rows):
                    pending[pool.submit(_on_one_thread, trial, run)] = file, run
        try:
            for future in as_completed(pending):
                csv_runs.write(*pending[future], future.result())
        finally:
            pool.shutdown(cancel_futures=True)


def main() -> None:
    """Run what the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=list(MEASUREMENTS), metavar="NAME", help=", ".join(MEASUREMENTS))
    parser.add_argument("--processes", type=int, default=1)
    asked = parser.parse_args()
    measure(asked.names, asked.processes)


if __name__ == "__main__":
    main()
