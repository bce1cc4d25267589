"""ccpso-rg beside other packages and beside its own floor, at 200,000 evaluations on one core.

pygmo and pyswarms run a plain swarm, which is a different algorithm. The floor is the matrix products that a rotated
function needs, with nothing else.
"""

import contextlib
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Scorer
from benchmarks.pages import rewrite
from benchmarks.speed.timing import BUDGET, Action, best_time, best_times, our_run, print_header, print_measurement
from ccpso import minimize
from experiments.functions.rotations import random_rotation

_LIMIT = 5.12
_SWARM_SIZE = 50
_CONSTRICTION = {"c1": 1.496, "c2": 1.496, "w": 0.7298}
_PYPOP7_SHORTENING = 20
"""pypop7 would take minutes, so it gets the budget divided by this, and its time is multiplied by it."""


def _rastrigin(x: Floats) -> Any:
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=-1)


def _pygmo_seconds(n: int, swarm_size: int, rounds: int) -> float:
    import pygmo

    def run() -> None:
        population = pygmo.population(pygmo.rastrigin(n), swarm_size, seed=0)
        population = pygmo.algorithm(pygmo.pso(gen=BUDGET // swarm_size - 1, seed=0)).evolve(population)
        assert population.problem.get_fevals() == BUDGET

    return best_time(run, rounds)


def _pyswarms_seconds(objective: Scorer, n: int) -> float:
    # pyswarms writes a log into the working folder, already on import.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        from pyswarms.single import GlobalBestPSO

        swarm = GlobalBestPSO(_SWARM_SIZE, n, dict(_CONSTRICTION), (np.full(n, -_LIMIT), np.full(n, _LIMIT)))
        return best_time(lambda: swarm.optimize(objective, BUDGET // _SWARM_SIZE, verbose=False), rounds=1)


def pypop7_ccpso2(
    function: Callable[[Floats], Any], n: int, limit: float, budget: int, seed: int, group_sizes: list[int]
) -> float:
    """Run pypop7's CCPSO2 in the box ±limit, and return the best value."""
    from pypop7.optimizers.pso.ccpso2 import CCPSO2

    problem = {
        "fitness_function": function,
        "ndim_problem": n,
        "lower_boundary": np.full(n, -limit),
        "upper_boundary": np.full(n, limit),
    }
    options = {"max_function_evaluations": budget, "seed_rng": seed, "verbose": False, "group_sizes": group_sizes}
    return float(CCPSO2(problem, options).optimize()["best_so_far_y"])


def _pypop7_seconds() -> float:
    budget = BUDGET // _PYPOP7_SHORTENING
    seconds = best_time(lambda: pypop7_ccpso2(_rastrigin, 1000, _LIMIT, budget, 0, [100, 100]), rounds=1)
    return _PYPOP7_SHORTENING * seconds


def _floor(rotation: Floats) -> Action:
    """Return an action that multiplies batches of 100 blocks of 100 variables with their rows of the matrix."""
    blocks = np.random.default_rng(0).random((100, 100))
    rows = rotation[:100].copy()
    out = np.empty((100, 1000))
    return lambda: [np.matmul(blocks, rows, out=out) for _ in range(BUDGET // 100)]


def _overheads() -> tuple[float, float]:
    """Return the seconds that we and pyswarms add to the calls of a function that takes one point at a time."""

    def cheap(x: Floats) -> Any:
        return x @ x

    points = np.random.default_rng(0).random((_SWARM_SIZE, 1000))
    calls = best_time(lambda: [[cheap(point) for point in points] for _ in range(BUDGET // _SWARM_SIZE)])
    ours = best_time(lambda: minimize(cheap, [(-_LIMIT, _LIMIT)] * 1000, "ccpso-rg", budget=BUDGET, rng=0))
    theirs = _pyswarms_seconds(lambda rows: np.array([cheap(point) for point in rows]), 1000)
    return ours - calls, theirs - calls


def _print_ratio(case: str, numerator: float, denominator: float) -> None:
    print_measurement(case, numerator / denominator, f"{numerator:.3g} s / {denominator:.3g} s")


def main() -> None:
    rotation = random_rotation(1000, np.random.default_rng(0))
    actions = [
        our_run("rastrigin", 30),
        our_run("rastrigin", 1000),
        our_run("rastrigin", 10_000),
        our_run("rastrigin-rotated", 1000),
        _floor(rotation),
        lambda: minimize(_rastrigin, [(-_LIMIT, _LIMIT)] * 1000, "ccpso-rg", budget=BUDGET, rng=0, vectorized=True),
    ]
    at_30, at_1000, at_10_000, rotated, floor, as_users = best_times(actions, rounds=4)

    print_header("case", "ratio", "times")
    pygmo_at_30 = _pygmo_seconds(30, swarm_size=20, rounds=5)
    _print_ratio("Rastrigin 30-D: pygmo / ours", pygmo_at_30, at_30)
    pygmo = _pygmo_seconds(1000, _SWARM_SIZE, rounds=1)
    _print_ratio("Rastrigin 1000-D: pygmo / ours", pygmo, at_1000)
    _print_ratio("Rastrigin 1000-D: pygmo / ours on a user's vectorised function", pygmo, as_users)
    case = "Rastrigin 1000-D: pypop7 (groups of 100; from a twentieth of the budget) / ours"
    _print_ratio(case, _pypop7_seconds(), at_1000)
    pyswarms = _pyswarms_seconds(lambda x: _rastrigin(x @ rotation), 1000)
    _print_ratio("rotated Rastrigin 1000-D: pyswarms / ours", pyswarms, rotated)
    _print_ratio("rotated Rastrigin 1000-D: ours / floor", rotated, floor)
    _print_ratio("Rastrigin: 10,000-D / 1000-D", at_10_000, at_1000)
    _print_ratio("a one-point function, 1000-D: our overhead / pyswarms'", *_overheads())

    headline = (
        f"{BUDGET:,} evaluations of 1000-D Rastrigin take `ccpso-rg` {at_1000:.3g} s with the built-in function, "
        f"which recomputes only the variables that changed. With the same formula as a vectorised function of yours, "
        f"they take {as_users:.2g} s. pygmo's C++ swarm, a different algorithm, takes {pygmo:.3g} s. "
        f"At 30-D it takes {pygmo_at_30 / at_30:.2g} times as long as ours with the built-in function."
    )
    rewrite("bench", {"headline": lambda: headline})
