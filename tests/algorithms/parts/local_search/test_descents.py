"""The descents, each by itself."""

import numpy as np
import pytest
from scipy import optimize

from algorithms.evaluation.box import Box
from algorithms.parts.local_search.brent_step import BrentStep
from algorithms.parts.local_search.dense_bfgs import DenseBFGS, minimum_within_bounds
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
    descent = QuadraticModelSearch(point.box, np.arange(4), np.zeros(4, bool), radius=0.1, final_resolution=1e-8)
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


@pytest.mark.parametrize("condition", [1e2, 1e6])
def test_dense_bfgs_solves_a_quadratic_in_no_more_evaluations_than_scipys_bfgs(condition):
    function, rng = Watched(ellipsoid(10, condition, reach=0.9)), np.random.default_rng(1)
    x0 = rng.uniform(-1, 1, 10)
    scipys = optimize.minimize(lambda x: function.function(x[None])[0], x0, method="BFGS")
    point = incumbent_at(function, x0)
    descent = DenseBFGS(point.box, np.arange(10))
    while point.value > 1e-6 and not descent.has_stalled:
        carry_out(descent.iterate(point, rng), function)
    assert point.value <= 1e-6 and len(function.points) <= scipys.nfev


@pytest.mark.parametrize("seed", range(20))
def test_the_step_within_bounds_is_that_of_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.standard_normal((9, 6)), 3 * rng.standard_normal(9)
    lower, upper = -rng.random(6) * (rng.random(6) < 0.7), rng.random(6)
    expected = optimize.lsq_linear(matrix, wanted, (lower, upper), method="bvls").x
    assert minimum_within_bounds(-matrix.T @ wanted, matrix.T @ matrix, lower, upper) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_lines_that_are_kept_between_visits_converge_as_fast_as_scipys_brent(seed):
    rng = np.random.default_rng(seed)
    optimum = rng.uniform(-0.8, 0.8, 6)

    def term(z):  # Its curvature never settles, so that each line needs many visits.
        return z**2 * np.exp(np.sin(np.log(np.abs(z) + 1e-300)) / 2)

    brent = [
        optimize.minimize_scalar(lambda x, at=at: term(x - at), bounds=(-1, 1), options={"xatol": 1e-7})
        for at in optimum
    ]
    function = Watched(lambda x: term(x - optimum).sum(axis=1))
    point = incumbent_at(function, rng.uniform(-1, 1, 6))
    lines = BrentStep(np.arange(6), np.zeros(6, bool), depth=1, lines_at_once=1, grid_points=0, is_separable=True)
    while len(function.points) < 1.5 * sum(each.nfev for each in brent):
        carry_out(lines.iterate(point, rng), function)
    assert point.x == pytest.approx(optimum, abs=1e-6)
