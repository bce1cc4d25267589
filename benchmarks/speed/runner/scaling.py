"""Two workers against one on a grid of about a minute, and what the machine itself allows."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

from benchmarks.speed.commands import run_ccpso, seconds_inside_runs, seconds_spanned_by_runs
from benchmarks.speed.timing import best_time, our_run, print_header, print_measurement
from ccpso import load_results

_SEEDS = 2
_JOBS_WITHOUT_RAY = 12


def _with_ray(workers: int) -> tuple[float, float]:
    """Return the grid's seconds, and the milliseconds that a worker is idle for each job."""
    with tempfile.TemporaryDirectory() as out:
        run_ccpso("run", "paper-500d", "--seeds", _SEEDS, "--workers", workers, "--out", out)
        seconds = seconds_spanned_by_runs(out)
        idle_seconds = seconds * workers - seconds_inside_runs(out)
        return seconds, 1000 * idle_seconds / len(load_results(out, ["seconds"]))


def _job(_: int) -> None:
    our_run("rastrigin-rotated", 500)()


def _seconds_without_ray(processes: int) -> float:
    with ProcessPoolExecutor(processes) as pool:
        return best_time(lambda: list(pool.map(_job, range(_JOBS_WITHOUT_RAY))), rounds=1)


def main() -> None:
    one, _ = _with_ray(workers=1)
    two, idle_ms = _with_ray(workers=2)
    print_header("case", "value", "times")
    case = "1 worker / 2 workers, from the first run's start"
    print_measurement(case, one / two, f"{one:.0f} s / {two:.0f} s")
    speed_up = _seconds_without_ray(1) / _seconds_without_ray(2)
    print_measurement("1 process / 2 processes, without Ray", speed_up)
    print_measurement("ms between a worker's jobs, 2 workers", idle_ms)
