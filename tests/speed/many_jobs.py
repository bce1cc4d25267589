"""The runner's own cost, on jobs of 20 evaluations, now and in the first release."""

import tempfile

from tests.speed.commands import RELEASE, busy_seconds, ccpso, release
from tests.speed.timing import header, row

JOBS = 10_000


def main():
    header(f"{JOBS:,} jobs", "ms per job", "driver's CPU ms per job", "driver's peak MB")
    with release() as old:
        best = {}
        for name, code in ((RELEASE, old), ("now", None)) * 2:
            with tempfile.TemporaryDirectory() as out:
                cell = "--algorithm", "pso", "--function", "rastrigin", "--budget", 20
                seen = ccpso("run", "quick", *cell, "--seeds", JOBS, "--out", out, code=code)
                figures = 1000 * busy_seconds(out)[1] / JOBS, 1000 * seen.cpu / JOBS, seen.peak
                best[name] = min(figures, best.get(name, figures))
    for name, figures in best.items():
        row(name, *(f"{each:.3g}" for each in figures))
    row("ratio (target: at most 1.1 per job)", *(f"{b / a:.2f}" for a, b in zip(*best.values(), strict=True)))
