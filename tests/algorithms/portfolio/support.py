"""What the tests of the portfolio share."""

import numpy as np

import ccpso
from experiments.functions.rotations import random_rotation


def solve(function, bounds, budget, **keywords):
    keywords = {"method": "auto", "rng": 0} | keywords
    return ccpso.minimize(function, bounds, budget=budget, vectorized=True, **keywords)


def quadratic(n, condition=100.0):
    rng = np.random.default_rng(n)
    matrix, optimum = random_rotation(n, rng) * np.geomspace(1, condition**0.5, n), rng.uniform(-4, 4, n)
    return lambda x: np.square((x - optimum) @ matrix).sum(axis=1)


def as_sets(groups):
    return {frozenset(group.tolist()) for group in groups}
