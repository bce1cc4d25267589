"""A Ray worker's peak memory on rotated 1000-D Rastrigin, at two budgets."""

import tempfile

from tests.speed.commands import ccpso
from tests.speed.timing import header, row


def main():
    header("budget", "worker's peak MB (target: under 300)")
    for budget, seeds in ((200_000, 4), (2_000_000, 1)):
        with tempfile.TemporaryDirectory() as out:
            cell = "--algorithm", "ccpso-rg-aw", "--function", "rastrigin-rotated", "--seeds", seeds, "--budget", budget
            row(f"{budget:,}", f"{ccpso('run', 'paper-1000d', *cell, '--workers', 1, '--out', out).worker_peak:.0f}")
