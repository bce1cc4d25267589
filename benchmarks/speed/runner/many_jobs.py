"""The runner's own cost, on jobs of 20 evaluations."""

import tempfile
from typing import NamedTuple

from benchmarks.speed.commands import run_ccpso, seconds_spanned_by_runs
from benchmarks.speed.timing import print_header, print_row

_JOBS = 10_000
_ROUNDS = 2


class _Cost(NamedTuple):
    ms_per_job: float
    driver_cpu_ms_per_job: float
    driver_peak_megabytes: float


def _measure() -> _Cost:
    with tempfile.TemporaryDirectory() as out:
        cell = "--algorithm", "pso", "--function", "rastrigin", "--budget", 20
        usage = run_ccpso("run", "quick", *cell, "--seeds", _JOBS, "--out", out)
        seconds = seconds_spanned_by_runs(out)
    return _Cost(1000 * seconds / _JOBS, 1000 * usage.cpu_seconds / _JOBS, usage.peak_megabytes)


def main() -> None:
    print_header("jobs", "ms per job", "driver's CPU ms per job", "driver's peak MB")
    print_row(f"{_JOBS:,}", *(f"{value:.3g}" for value in min(_measure() for _ in range(_ROUNDS))))
