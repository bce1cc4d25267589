"""The own time and the peak memory of cc-portfolio beside those of cc-portfolio.

The own time is a run's time without that spent in the function. Each run has a process to itself.
"""

import time

import numpy as np

from algorithms.arrays import Floats
from benchmarks.speed.timing import in_fresh_process, peak_megabytes, print_header, print_row
from ccpso import minimize

_BUDGETS = {100: 50_000, 1000: 120_000, 10_000: 120_000}
_ROUNDS = 2
_BLOCK_SIZE = 10


def _blocks(z: Floats) -> Floats:
    sums = z.reshape(len(z), -1, _BLOCK_SIZE).cumsum(axis=2)
    values: Floats = np.abs(sums).sum(axis=(1, 2)) + np.square(sums).sum(axis=(1, 2))
    return values


def _coupled(z: Floats) -> Floats:
    values: Floats = np.abs(z).sum(axis=1) + np.square(z.sum(axis=1))
    return values


_FUNCTIONS = {"blocks of ten": _blocks, "all coupled": _coupled}
"""Both have kinks, so that no run converges and idles."""


def _cost(method: str, name: str, n: int) -> tuple[float, float]:
    """Return the own microseconds per evaluation, and the peak megabytes."""
    optimum = np.random.default_rng(0).uniform(-4, 4, n)
    in_function = 0.0

    def timed(x: Floats) -> Floats:
        nonlocal in_function
        started = time.perf_counter()
        values = _FUNCTIONS[name](x - optimum)
        in_function += time.perf_counter() - started
        return values

    minimize(np.sum, [(0, 1)] * 3, method, budget=50)  # So that imports are not timed.
    started = time.perf_counter()
    minimize(timed, [(-5, 5)] * n, method, budget=_BUDGETS[n], rng=0, vectorized=True)
    return 1e6 * (time.perf_counter() - started - in_function) / _BUDGETS[n], peak_megabytes()


def main() -> None:
    print_header("function", "variables", "ratio of own times", "µs an evaluation", "ratio of memory", "MB")
    for name in _FUNCTIONS:
        for n in _BUDGETS:
            rounds = [
                [in_fresh_process(_cost, method, name, n) for method in ("cc-portfolio", "cc-portfolio")]
                for _ in range(_ROUNDS)
            ]
            (new_time, new_memory), (old_time, old_memory) = np.min(rounds, axis=0)
            times = f"{new_time / old_time:.2f}", f"{new_time:.1f} / {old_time:.1f}"
            print_row(name, f"{n:,}", *times, f"{new_memory / old_memory:.2f}", f"{new_memory:.0f} / {old_memory:.0f}")
