"""The runner's own cost, on jobs of 20 evaluations."""

import tempfile
from pathlib import Path

from tests.speed.commands import busy_seconds, ccpso
from tests.speed.timing import header, row


def main():
    header("jobs", "ms per job", "driver's CPU ms per job", "driver's peak MB", "files in runs/")
    for jobs in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as out:
            cell = "--algorithm", "pso", "--function", "rastrigin", "--budget", 20
            seen = ccpso("run", "quick", *cell, "--seeds", jobs, "--out", out)
            costs = (f"{1000 * total / jobs:.2f}" for total in (busy_seconds(out)[1], seen.cpu))
            row(f"{jobs:,}", *costs, f"{seen.peak:.0f}", len(list(Path(out, "runs").iterdir())))
