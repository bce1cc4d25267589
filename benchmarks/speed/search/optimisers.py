"""The evolution strategies and cc-portfolio beside pycma, and what one `search(x)` costs.

An optimiser's own time is a run's time without that spent in the function.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from benchmarks.speed.timing import best_time, print_header, print_measurement
from ccpso import minimize
from experiments.functions.rotations import random_rotation

_TARGET = 1e-8
_LIMIT = 5
_PYCMA_SIGMA = 3


class _Ellipsoid:
    """A rotated ellipsoid with a condition of 1e6. It takes batches, and adds up the seconds spent in it."""

    def __init__(self, n: int, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._matrix = random_rotation(n, rng) * np.logspace(0, 3, n)
        self._optimum = rng.uniform(-4, 4, n)
        self.bounds = [(-_LIMIT, _LIMIT)] * n
        self.seconds = 0.0

    def __call__(self, x: Floats) -> Floats:
        started = time.perf_counter()
        z = (x - self._optimum) @ self._matrix
        values: Floats = np.vecdot(z, z)
        self.seconds += time.perf_counter() - started
        return values


def _pycma(f: _Ellipsoid, seed: int, budget: int, *, diagonal: bool = False) -> int:
    """Return the evaluations that pycma takes to reach the target or the budget."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    options = {"bounds": [-_LIMIT, _LIMIT], "seed": seed + 1, "verbose": -9, "tolfun": 0, "tolx": 0}
    if diagonal:
        options["CMA_diagonal"] = True
    start = np.random.default_rng(seed).uniform(-_LIMIT, _LIMIT, len(f.bounds))
    strategy = cma.CMAEvolutionStrategy(start, _PYCMA_SIGMA, options)
    while strategy.countevals < budget and not strategy.best.f <= _TARGET:
        points = strategy.ask()
        strategy.tell(points, f(np.array(points)).tolist())
    return int(strategy.countevals)


def _ours(method: str, f: _Ellipsoid, seed: int, budget: int) -> int:
    """Return the evaluations that one of our methods takes to reach the target or the budget."""
    return int(minimize(f, f.bounds, method, budget=budget, rng=seed, vectorized=True, target=_TARGET).nfev)


class _Cost(NamedTuple):
    evaluations: float
    own_microseconds: float
    """For each evaluation."""


def _median_cost(solve: Callable[[_Ellipsoid, int, int], int], n: int, seeds: int, budget: int) -> _Cost:
    solve(_Ellipsoid(3, 0), 0, 50)  # So that imports are not timed.
    costs = []
    for seed in range(seeds):
        f = _Ellipsoid(n, seed)
        started = time.perf_counter()
        evaluations = solve(f, seed, budget)
        own_seconds = time.perf_counter() - started - f.seconds
        costs.append(_Cost(evaluations, 1e6 * own_seconds / evaluations))
    return _Cost(*np.median(costs, axis=0))


def _print_own_time(case: str, ours: _Cost, theirs: _Cost) -> None:
    detail = f"{ours.own_microseconds:.1f} µs / {theirs.own_microseconds:.1f} µs"
    print_measurement(f"{case}: own time", ours.own_microseconds / theirs.own_microseconds, detail)


def _microseconds_per_call() -> float:
    """Return what `search(x)` adds to one call of a user's function."""
    points = list(np.random.default_rng(0).random((50_000, 100)))

    def cheap(x: Floats) -> object:
        return x[0]

    def one_at_a_time(search: Evaluator, rng: Generator) -> None:
        for point in points:
            search(point)

    through_search = best_time(lambda: minimize(cheap, [(0, 1)] * 100, one_at_a_time))
    direct = best_time(lambda: list(map(cheap, points)))
    return 1e6 * (through_search - direct) / len(points)


def main() -> None:
    print_header("case", "value", "ours / theirs")
    for n, seeds in ((10, 9), (30, 3), (100, 1)):
        ours = _median_cost(partial(_ours, "cma-es"), n, seeds, budget=10**6)
        theirs = _median_cost(_pycma, n, seeds, budget=10**6)
        case = f"cma-es / pycma, {n}-D"
        detail = f"{ours.evaluations:,.0f} / {theirs.evaluations:,.0f}"
        print_measurement(f"{case}: evaluations", ours.evaluations / theirs.evaluations, detail)
        _print_own_time(case, ours, theirs)

    ours = _median_cost(partial(_ours, "cc-portfolio"), 1000, seeds=1, budget=120_000)
    theirs = _median_cost(partial(_pycma, diagonal=True), 1000, seeds=1, budget=10_000)
    _print_own_time("cc-portfolio / diagonal pycma, 1000-D", ours, theirs)
    print_measurement("µs of ours per `search(x)`, 100-D", _microseconds_per_call())
