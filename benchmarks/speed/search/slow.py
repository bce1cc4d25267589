"""What `workers=` gains on slow functions."""

import time
from concurrent.futures import ThreadPoolExecutor

from algorithms.arrays import Floats
from benchmarks.speed.timing import best_time, print_header, print_measurement
from ccpso import minimize

_BOUNDS = [(-5, 5)] * 100
_METHODS = ("ccpso-rg", "cc-portfolio")


def _seconds_on_a_sleeping_function(method: str, workers: int = 1) -> float:
    def sleep_for_10_ms(
        x: Floats,
    ) -> float:  # Local, so that workers need not import this file.
        time.sleep(0.01)
        return float(((x[1:] - x[:-1] ** 2) ** 2).sum() + x @ x)

    return best_time(lambda: minimize(sleep_for_10_ms, _BOUNDS, method, budget=4000, rng=0, workers=workers), rounds=1)


def main() -> None:
    print_header("case", "value", "times")
    minimize(sum, _BOUNDS, budget=1)  # So that imports are not timed.
    with ThreadPoolExecutor() as pool:  # They only sleep, so they can do so together.
        with_one_worker = list(pool.map(_seconds_on_a_sleeping_function, _METHODS))
    for method, one in zip(_METHODS, with_one_worker, strict=True):
        four = _seconds_on_a_sleeping_function(method, workers=4)
        case = f"{method}, 10 ms of sleep: 1 worker / 4"
        print_measurement(case, one / four, f"{one:.1f} s / {four:.1f} s")
