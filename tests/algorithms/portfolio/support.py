"""What the tests of the portfolio share."""

import warnings
from unittest import mock

import numpy as np

import ccpso
from algorithms.portfolio.function.answers import Function
from experiments.functions.rotations import random_rotation


def solve(function, bounds, budget, **keywords):
    keywords = {"method": "auto", "rng": 0, "vectorized": True} | keywords
    return ccpso.minimize(function, bounds, budget=budget, **keywords)


def quadratic(n, condition=100.0):
    rng = np.random.default_rng(n)
    matrix, optimum = random_rotation(n, rng) * np.geomspace(1, condition**0.5, n), rng.uniform(-4, 4, n)
    return lambda x: np.square((x - optimum) @ matrix).sum(axis=1)


def as_sets(groups):
    return {frozenset(group.tolist()) for group in groups}


def inside_a_search(body, function, bounds, budget=10_000, **keywords):
    """Call `body` with the portfolio's `Function` of a real search that has evaluated one point. Return its result."""
    results = []

    def in_place_of_the_portfolio(search, rng, *_):
        search.evaluate(search.sample(1, rng))
        with np.errstate(all="ignore"):
            results.append(body(Function(search)))

    with (
        mock.patch("algorithms.methods.cc_portfolio.run_portfolio", in_place_of_the_portfolio),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # The search ends early, and perhaps without a feasible point.
        solve(function, bounds, budget, **keywords)
    (result,) = results
    return result


def solve_with(kinds, function, bounds, budget, **keywords):
    """Run the portfolio with these kinds of solver in place of its own."""
    with mock.patch("algorithms.methods.cc_portfolio.SOLVERS", kinds):
        return solve(function, bounds, budget, **keywords)
