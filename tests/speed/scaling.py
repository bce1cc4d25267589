"""Two workers against one on a grid of about a minute, and what the machine itself allows."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

from tests.speed.commands import busy_seconds, ccpso
from tests.speed.timing import against, header, ours, row, seconds

JOBS = 80


def alone(_):
    return seconds(ours("rastrigin-rotated", 500), repeats=1)


def without_ray(processes):
    with ProcessPoolExecutor(processes) as pool:
        return seconds(lambda: list(pool.map(alone, range(12))), repeats=1)


def main():
    walls, idle = [], []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            ccpso("run", "paper-500d", "--seeds", JOBS // 40, "--workers", workers, "--out", out)
            busy, span = busy_seconds(out)
            walls.append(span)
            idle.append(1000 * (span * workers - busy) / JOBS)
    header("case", "value", "target", "met", "times")
    against(
        "1 worker / 2 workers, from the first run's start",
        walls[0] / walls[1],
        ">= 1.8",
        "{:.0f} s / {:.0f} s".format(*walls),
    )
    row("1 process / 2 processes, without Ray", f"{without_ray(1) / without_ray(2):.3g}", "", "", "")
    against("ms between a worker's jobs, 2 workers", idle[1], "<= 5", "")
