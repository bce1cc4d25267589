"""Two workers against one on a grid of a few minutes, and what the machine itself allows."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

from tests.speed.commands import busy_seconds, ccpso
from tests.speed.timing import against, header, ours, row, seconds

JOBS = 280


def alone(_):
    return seconds(ours("rastrigin-rotated", 500), repeats=1)


def without_ray(processes):
    with ProcessPoolExecutor(processes) as pool:
        return seconds(lambda: list(pool.map(alone, range(24))), repeats=2)


def main():
    walls, idle = [], []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            walls.append(ccpso("run", "paper-500d", "--seeds", JOBS // 40, "--workers", workers, "--out", out).seconds)
            busy, span = busy_seconds(out)
            idle.append(1000 * (span * workers - busy) / JOBS)
    header("case", "value", "target", "met", "times")
    against(
        "1 worker / 2 workers, start-up included", walls[0] / walls[1], ">= 1.8", "{:.0f} s / {:.0f} s".format(*walls)
    )
    row("1 process / 2 processes, without Ray", f"{without_ray(1) / without_ray(2):.3g}", "", "", "")
    against("ms between a worker's jobs, 2 workers", idle[1], "<= 5", "")
