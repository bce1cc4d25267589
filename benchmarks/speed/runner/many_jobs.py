"""The runner's own cost, on jobs of 20 evaluations, now and in the first release."""

import tempfile
from typing import NamedTuple

from benchmarks.speed.commands import FIRST_RELEASE, released_code, run_ccpso, seconds_spanned_by_runs
from benchmarks.speed.timing import print_header, print_row

_JOBS = 10_000
_ROUNDS = 2


class _Cost(NamedTuple):
    ms_per_job: float
    driver_cpu_ms_per_job: float
    driver_peak_megabytes: float


def _measure(code: str | None) -> _Cost:
    with tempfile.TemporaryDirectory() as out:
        cell = "--algorithm", "pso", "--function", "rastrigin", "--budget", 20
        usage = run_ccpso("run", "quick", *cell, "--seeds", _JOBS, "--out", out, code=code)
        seconds = seconds_spanned_by_runs(out)
    return _Cost(1000 * seconds / _JOBS, 1000 * usage.cpu_seconds / _JOBS, usage.peak_megabytes)


def main() -> None:
    print_header(f"{_JOBS:,} jobs", "ms per job", "driver's CPU ms per job", "driver's peak MB")
    with released_code(FIRST_RELEASE) as old_code:
        rounds = [(_measure(old_code), _measure(None)) for _ in range(_ROUNDS)]
    before = min(old for old, _ in rounds)
    now = min(new for _, new in rounds)
    print_row(FIRST_RELEASE, *(f"{value:.3g}" for value in before))
    print_row("now", *(f"{value:.3g}" for value in now))
    ratios = (f"{new / old:.2f}" for old, new in zip(before, now, strict=True))
    print_row("ratio (target: at most 1.1 per job)", *ratios)
