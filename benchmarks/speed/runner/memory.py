"""A Ray worker's peak memory on rotated 1000-D Rastrigin, at two budgets."""

import tempfile

from benchmarks.speed.commands import run_ccpso
from benchmarks.speed.timing import print_header, print_row


def main() -> None:
    print_header("budget", "worker's peak MB")
    for budget, seeds in ((200_000, 4), (2_000_000, 1)):
        with tempfile.TemporaryDirectory() as out:
            cell = "--algorithm", "ccpso-rg-aw", "--function", "rastrigin-rotated", "--seeds", seeds, "--budget", budget
            usage = run_ccpso("run", "paper-1000d", *cell, "--workers", 1, "--out", out)
        print_row(f"{budget:,}", f"{usage.worker_peak_megabytes:.0f}")
