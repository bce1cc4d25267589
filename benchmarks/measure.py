"""`python -m benchmarks.measure NAME ...`: does the runs behind the manual's tables, and records each as it ends.

Recorded runs are skipped, so an interrupted command goes on where it was. `make benchmarks` then rewrites the tables.
"""

import argparse
import sys
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed

from threadpoolctl import threadpool_limits

from benchmarks import csv_runs
from benchmarks.constraints import measurements as constraints
from benchmarks.fitting import measurements as fitting
from benchmarks.measurement import Measurement, Results, Run, is_ours
from benchmarks.portfolio import measurements as portfolio
from benchmarks.workers import measurements as workers

MEASUREMENTS = portfolio.MEASUREMENTS | constraints.MEASUREMENTS | fitting.MEASUREMENTS | workers.MEASUREMENTS


def _timed(trial: Callable[..., Results], run: Run) -> tuple[Results, float]:
    """Do a run on one thread, and return its results and its CPU seconds."""
    started = time.process_time()
    with threadpool_limits(1):
        return trial(**run), time.process_time() - started


def measure(
    measurements: Mapping[str, Measurement], processes: int = 1, *, peers: bool = False, anew: bool = False
) -> int:
    """Do our runs that are not recorded, or with `peers` those of the other packages. Return how many failed.

    With `anew`, their recorded runs are deleted first.
    """
    if anew:
        for each in measurements.values():
            csv_runs.delete(each.file, [run for run in each.runs() if is_ours(run) != peers])
    missing = [(name, run) for name, each in measurements.items() for run in each.missing() if is_ours(run) != peers]
    seconds, failures = dict.fromkeys(measurements, 0.0), 0
    with ProcessPoolExecutor(processes) as pool:
        pending = {pool.submit(_timed, measurements[name].trial, run): (name, run) for name, run in missing}
        try:
            for count, future in enumerate(as_completed(pending), 1):
                name, run = pending[future]
                if error := future.exception():
                    failures += 1
                    print(f"FAILED: {name} {run}: {error!r}", file=sys.stderr, flush=True)
                    continue
                results, cost = future.result()
                csv_runs.append(measurements[name].file, run | results)
                seconds[name] += cost
                print(f"{count}/{len(pending)}", name, *run.values(), *results.values(), flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
    print("CPU seconds:", ", ".join(f"{name} {cost:.0f}" for name, cost in seconds.items()))
    return failures


def main() -> None:
    """Run what the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=list(MEASUREMENTS), metavar="NAME", help=", ".join(MEASUREMENTS))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--peers", action="store_true", help="run the other packages instead of ours")
    parser.add_argument("--anew", action="store_true", help="first delete these runs' recorded rows")
    asked = parser.parse_args()
    chosen = {name: MEASUREMENTS[name] for name in asked.names}
    if failures := measure(chosen, asked.processes, peers=asked.peers, anew=asked.anew):
        sys.exit(f"{failures} runs failed, and are not recorded")


if __name__ == "__main__":
    main()
