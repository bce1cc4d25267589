"""A banded least-squares problem of 10,000 variables and 30,000 residuals: its evaluations, time and memory."""

import time

import numpy as np

import ccpso
from algorithms.arrays import Floats
from benchmarks.speed.timing import in_fresh_process, peak_megabytes, print_header, print_row

VARIABLES = 10_000
CUT = 1e8
"""The problem is solved when the sum of squares has fallen by this factor."""
BUDGET = 1000


def readings(x: Floats) -> Floats:
    """Return three readings for each variable, each of which depends on it and on neighbours up to two places away."""
    padded = np.pad(x, 2)
    far_left, left, right, far_right = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    return np.concatenate(
        ((3 + x**2) * x - left - right, np.exp(x / 2) * (1 + left / 4), np.sin(far_left + x) - far_right)
    )


def solve(is_shuffled: bool) -> tuple[str, ...]:
    """Fit the readings of a hidden point, starting from zero, and return a row of the table."""
    rng = np.random.default_rng(0)
    order = rng.permutation(VARIABLES) if is_shuffled else np.arange(VARIABLES)
    data = readings(rng.uniform(-1, 1, VARIABLES))
    x0 = np.zeros(VARIABLES)
    first = float(np.square(readings(x0) - data).sum())

    def misfit(x: Floats) -> ccpso.Outputs:
        return ccpso.Outputs(residuals=readings(x[order]) - data)

    started = time.process_time()
    result = ccpso.minimize(misfit, method="cc-portfolio", x0=x0, target=first / CUT, budget=BUDGET, rng=0)
    seconds = time.process_time() - started
    return f"{result.nfev:,}", f"{first / result.fun:.0e}", f"{seconds:.1f}", f"{peak_megabytes():,.0f}"


def main() -> None:
    print_header("variables", "evaluations", "sum of squares cut by", "CPU seconds", "peak memory of the process, MB")
    for name, is_shuffled in (("in order", False), ("shuffled", True)):
        print_row(name, *in_fresh_process(solve, is_shuffled))
