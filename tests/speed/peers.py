"""ccpso-rg beside other packages and beside its own floor, at 200,000 evaluations on one core.

pygmo and pyswarms run a plain swarm, which is a different algorithm.
"""

import contextlib
import tempfile
from functools import partial

import numpy as np

from algorithms import minimize
from docs.blocks import rewrite
from experiments.functions.rotations import random_rotation
from tests.speed.timing import BUDGET, against, header, ours, quickest, seconds


def rastrigin(x):
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=-1)


def pygmo_pso(n, particles):
    import pygmo

    def run():
        population = pygmo.population(pygmo.rastrigin(n), particles, seed=0)
        population = pygmo.algorithm(pygmo.pso(gen=BUDGET // particles - 1, seed=0)).evolve(population)
        assert population.problem.get_fevals() == BUDGET

    return seconds(run, repeats=5 if n < 100 else 1)


def pyswarms_pso(objective, n):
    # pyswarms writes a log into the working folder, already on import.
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        from pyswarms.single import GlobalBestPSO

        swarm = GlobalBestPSO(50, n, {"c1": 1.496, "c2": 1.496, "w": 0.7298}, (np.full(n, -5.12), np.full(n, 5.12)))
        return seconds(lambda: swarm.optimize(objective, BUDGET // 50, verbose=False), repeats=1)


def pypop7_ccpso2(function, n, limit, budget, seed, **options):
    from pypop7.optimizers.pso.ccpso2 import CCPSO2

    problem = {"fitness_function": function, "ndim_problem": n}
    problem |= {"lower_boundary": np.full(n, -limit), "upper_boundary": np.full(n, limit)}
    return CCPSO2(
        problem, {"max_function_evaluations": budget, "seed_rng": seed, "verbose": False, **options}
    ).optimize()


def floor(rotation):
    """The products of 100 blocks of 100 variables with their rows of the matrix, and nothing else."""
    blocks, rows, out = np.random.default_rng(0).random((100, 100)), rotation[:100].copy(), np.empty((100, 1000))
    return lambda: [np.matmul(blocks, rows, out=out) for _ in range(BUDGET // 100)]


def main():
    def compare(case, top, bottom, target):
        against(case, top / bottom, target, f"{top:.3g} s / {bottom:.3g} s")

    rotation = random_rotation(1000, np.random.default_rng(0))
    cases = [("rastrigin", 30), ("rastrigin", 1000), ("rastrigin", 10_000), ("rastrigin-rotated", 1000)]
    small, plain, large, rotated, products = quickest([*(ours(*case) for case in cases), floor(rotation)], rounds=4)
    header("case", "ratio", "target", "met", "times")
    compare("Rastrigin 30-D: pygmo / ours", pygmo_pso(30, 20), small, ">= 1")
    compare("Rastrigin 1000-D: pygmo / ours", pygmo := pygmo_pso(1000, 50), plain, ">= 16")
    slow = 20 * seconds(
        partial(pypop7_ccpso2, rastrigin, 1000, 5.12, BUDGET // 20, 0, group_sizes=[100] * 2), repeats=1
    )
    compare("Rastrigin 1000-D: pypop7 (groups of 100; from a twentieth of the budget) / ours", slow, plain, ">= 200")
    slow = pyswarms_pso(lambda x: rastrigin(x @ rotation), 1000)
    compare("rotated Rastrigin 1000-D: pyswarms / ours", slow, rotated, ">= 10")
    compare("rotated Rastrigin 1000-D: ours / floor", rotated, products, "<= 2.8")
    compare("Rastrigin: 10,000-D / 1000-D", large, plain, "<= 1.5")

    def cheap(x):
        return x @ x

    points = np.random.default_rng(0).random((50, 1000))
    calls = seconds(lambda: [[cheap(point) for point in points] for _ in range(BUDGET // 50)])
    mine = seconds(lambda: minimize(cheap, [(-5.12, 5.12)] * 1000, "ccpso-rg", budget=BUDGET, rng=0))
    theirs = pyswarms_pso(lambda rows: np.array([cheap(point) for point in rows]), 1000)
    compare("a one-point function, 1000-D: our overhead / pyswarms'", mine - calls, theirs - calls, "<= 0.5")

    headline = (
        f"{BUDGET:,} evaluations of 1000-D Rastrigin take `ccpso-rg` {plain:.3g} s, in NumPy alone. "
        f"pygmo's C++ swarm, a different algorithm, takes {pygmo / plain:.3g} times as long."
    )
    rewrite("bench", {"headline": lambda: headline})
