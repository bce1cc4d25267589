"""What `checkpoint=` costs: in time while the search runs, on disk, and in time to resume."""

import tempfile
import time
from functools import partial
from pathlib import Path

from algorithms.arrays import Floats
from benchmarks.speed.timing import BUDGET, best_time, best_times, print_header, print_measurement
from ccpso import minimize

_BOUNDS = [(-5, 5)] * 100
_RESUMED_BUDGETS = (10_000, 100_000)


def _rosenbrock(x: Floats) -> float:
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def _compute_for_1_ms(x: Floats) -> float:
    deadline = time.perf_counter() + 0.001
    value = _rosenbrock(x)
    while time.perf_counter() < deadline:
        pass
    return value


def _slow_search(method: str, *, is_logged: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "state") if is_logged else None
        minimize(_compute_for_1_ms, _BOUNDS, method, budget=4000, rng=0, checkpoint=file)


def _megabytes_at_1000_variables() -> float:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "state")
        minimize(_rosenbrock, [(-5, 5)] * 1000, "ccpso-rg", budget=BUDGET, rng=0, checkpoint=file)
        return file.stat().st_size / 1e6


def _seconds_to_resume(method: str, budget: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        search = partial(minimize, _rosenbrock, _BOUNDS, method, budget=budget, rng=0, checkpoint=Path(folder, "state"))
        search()
        return best_time(search, rounds=2)


def main() -> None:
    print_header("case", "value", "from")
    for method in ("ccpso-rg", "auto"):
        searches = [partial(_slow_search, method, is_logged=is_logged) for is_logged in (False, True)]
        plain, logged = best_times(searches, rounds=3)
        case = f"`{method}` on a function of 1 ms: % that a checkpoint adds"
        print_measurement(case, 100 * (logged / plain - 1), f"{logged:.3f} s / {plain:.3f} s")
    case = f"`ccpso-rg`, {BUDGET:,} evaluations at 1,000 variables: MB"
    print_measurement(case, _megabytes_at_1000_variables(), f"the whole points take {BUDGET * 8000 / 1e6:,.0f}")
    for method in ("ccpso-rg", "auto"):
        short, long = (_seconds_to_resume(method, budget) for budget in _RESUMED_BUDGETS)
        case = "`{}`: time to resume after {:,} evaluations / {:,}".format(method, *reversed(_RESUMED_BUDGETS))
        print_measurement(case, long / short, f"{long:.2f} s / {short:.2f} s")
