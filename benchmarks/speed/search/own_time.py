"""The portfolio's own time for an evaluation: on small problems, and on large ones beside the last release.

The own time is a run's CPU time without that spent in the function. Each run has a process to itself.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.pages import ROOT
from benchmarks.speed.commands import LAST_RELEASE, environment_of, released_code
from benchmarks.speed.timing import print_header, print_row

_SCRIPT = Path(__file__).with_name("timed_search.py")
_SMALL_FUNCTIONS = ("rippled", "steps", "noisy", "residuals", "two constraints", "binaries and 4 equalities")
_SMALL_SIZES = ((10, 120), (10, 1000), (30, 320), (30, 1000))
"""Numbers of variables, with budgets."""
_LARGE_FUNCTIONS = ("blocks of ten", "all coupled")
_LARGE_BUDGETS = {100: 50_000, 1000: 120_000, 10_000: 120_000}
_ROUNDS = 2


def cost(name: str, n: int, budget: int, code: str = str(ROOT)) -> tuple[float, float]:
    """Return the own seconds for an evaluation and the peak megabytes, of the packages in the folder `code`."""
    command = [sys.executable, "-P", str(_SCRIPT), name, str(n), str(budget)]
    seconds, megabytes = json.loads(subprocess.check_output(command, env=environment_of(code)))
    return seconds, megabytes


def _small() -> None:
    print_header("ms an evaluation", *(f"{n} variables, {budget:,} evaluations" for n, budget in _SMALL_SIZES))
    for name in _SMALL_FUNCTIONS:
        print_row(name, *(f"{1e3 * cost(name, n, budget)[0]:.2f}" for n, budget in _SMALL_SIZES))


def _large(old_code: str) -> None:
    print_header("function", "variables", "µs an evaluation", "the last release's", "ratio", "MB", "the last release's")
    for name in _LARGE_FUNCTIONS:
        for n, budget in _LARGE_BUDGETS.items():
            rounds = [(cost(name, n, budget), cost(name, n, budget, old_code)) for _ in range(_ROUNDS)]
            (seconds, memory), (old_seconds, old_memory) = np.min(rounds, axis=0)
            times = f"{1e6 * seconds:.1f}", f"{1e6 * old_seconds:.1f}", f"{seconds / old_seconds:.2f}"
            print_row(name, f"{n:,}", *times, f"{memory:.0f}", f"{old_memory:.0f}")


def main() -> None:
    _small()
    print()
    with released_code(LAST_RELEASE) as old_code:
        _large(old_code)
