"""The descents that the second portfolio adds, each by itself."""

import numpy as np
import pytest
from algorithms.portfolio.second.precision import rounding_in_digits

import ccpso
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.local_search.quadratic_model import QuadraticModelSearch
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.parts.local_search.smoothed import SmoothedDescent
from experiments.functions.rotations import random_rotation


def lowest(method, function, n, budget):
    with np.errstate(all="ignore"):
        return ccpso.minimize(function, [(-1, 1)] * n, method, budget=budget, rng=0, vectorized=True).fun


def ellipsoid(n, condition, reach):
    rng = np.random.default_rng(0)
    matrix, optimum = random_rotation(n, rng) * np.geomspace(1, condition**0.5, n), rng.uniform(-reach, reach, n)
    return lambda x: np.square((x - optimum) @ matrix).sum(axis=1)


@pytest.mark.parametrize("models_bounds", [True, False])
def test_a_descent_that_meets_bounds_solves_a_quadratic_in_n_iterations_only_if_it_models_them(models_bounds):
    def descend(search, rng):
        point = ContextVector(search, search.sample(1, rng)[0])
        descent = QuasiNewton(search.box, np.arange(30), models_bounds=models_bounds)
        for _ in range(34):
            descent.iterate(point, rng)

    assert (lowest(descend, ellipsoid(30, 1e6, reach=0.99), 30, 10_000) < 1e-4) == models_bounds


def test_quadratic_models_find_a_minimum_on_the_bounds():
    def descend(search, rng):
        point = ContextVector(search, np.zeros(4))
        descent = QuadraticModelSearch(search.box, np.arange(4), radius=0.1, final_resolution=1e-8)
        while not descent.has_stalled:
            descent.iterate(point)

    assert lowest(descend, lambda x: np.square(x - [2, -3, 0.5, 0]).sum(axis=1), 4, 60) == pytest.approx(5)


def test_the_smoothed_descent_sees_through_ripples():
    optimum = np.random.default_rng(1).uniform(-0.8, 0.8, 40)

    def descend(search, rng):
        descent = SmoothedDescent(search.box, -optimum)
        for _ in range(20):
            descent.iterate(search.evaluate, rng)
        distances.append(np.std(descent.centre - optimum))

    distances = []
    lowest(
        descend, lambda x: ((5 * (x - optimum)) ** 2 - 10 * np.cos(10 * np.pi * (x - optimum))).sum(axis=1), 40, 5000
    )
    assert distances[0] < 0.15  # Ripples are 0.2 apart, and it began 0.9 away.


@pytest.mark.parametrize(
    ("rounded", "error"),
    [(float, 0), (lambda v: float(np.float32(v)), 2**-24), (lambda v: float(f"{v:.6g}"), 5e-6)],
    ids=["exact", "float32", "six digits"],
)
def test_rounding_shows_in_the_digits(rounded, error):
    values = np.array([rounded(value) for value in np.random.default_rng(0).uniform(1, 1000, 7)])
    assert rounding_in_digits(values) == pytest.approx(error)


def test_float32_is_recognised_also_where_it_has_few_digits():
    assert rounding_in_digits(1077141.125 - 0.625 * np.arange(7)) == 2**-24
