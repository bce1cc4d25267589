"""The descents, each by itself."""

import numpy as np
import pytest

from algorithms.evaluation.box import Box
from algorithms.parts.local_search.quadratic_model import QuadraticModelSearch
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.parts.local_search.smoothed import SmoothedDescent
from experiments.functions.rotations import random_rotation
from tests.algorithms.proposing import carry_out, incumbent_at, proposing
from tests.algorithms.watched import Watched


def ellipsoid(n, condition, reach):
    rng = np.random.default_rng(0)
    matrix, optimum = random_rotation(n, rng) * np.geomspace(1, condition**0.5, n), rng.uniform(-reach, reach, n)
    return lambda x: np.square((x - optimum) @ matrix).sum(axis=1)


def test_a_descent_that_meets_bounds_solves_a_quadratic_in_about_n_iterations():
    function, rng = ellipsoid(30, 1e6, reach=0.99), np.random.default_rng(0)
    point = incumbent_at(function, rng.uniform(-1, 1, 30))
    descent = QuasiNewton(point.box, np.arange(30))
    for _ in range(34):
        carry_out(descent.iterate(point, rng), function)
    assert point.value < 1e-4


def test_quadratic_models_find_a_minimum_on_the_bounds():
    function = Watched(lambda x: np.square(x - [2, -3, 0.5, 0]).sum(axis=1))
    point = incumbent_at(function, np.zeros(4))
    descent = QuadraticModelSearch(point.box, np.arange(4), radius=0.1, final_resolution=1e-8)
    while not descent.has_stalled and len(function.points) < 60:
        carry_out(descent.iterate(point), function)
    assert point.value == pytest.approx(5)


def test_the_smoothed_descent_sees_through_ripples():
    optimum, rng = np.random.default_rng(1).uniform(-0.8, 0.8, 40), np.random.default_rng(0)

    def rippled(x):
        return ((5 * (x - optimum)) ** 2 - 10 * np.cos(10 * np.pi * (x - optimum))).sum(axis=1)

    descent = SmoothedDescent(Box.cube(-1, 1, 40), -optimum)
    for _ in range(20):
        carry_out(descent.iterate(proposing(rippled), rng))
    assert np.std(descent.centre - optimum) < 0.15  # Ripples are 0.2 apart, and it began 0.9 away.


@pytest.mark.parametrize("distance", [0.07, 0.15, 0.3])
def test_the_first_line_search_ends_at_the_minimum_of_a_quadratic_along_its_line(distance):
    def valley(x):
        return np.square(x.sum(axis=1) / 3 - distance)

    point = incumbent_at(valley, np.zeros(3))
    carry_out(QuasiNewton(point.box, np.arange(3)).iterate(point, np.random.default_rng(0)), valley)
    assert point.x.mean() == pytest.approx(distance, rel=0.02)
