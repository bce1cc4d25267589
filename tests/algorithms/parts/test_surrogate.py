"""Quadratic regression, and the evolution strategy that it assists."""

import numpy as np
import pytest
from scipy import optimize

from algorithms.evaluation.box import Box
from algorithms.parts.evolution.covariance import FullCovariance
from algorithms.parts.evolution.strategy import EvolutionStrategy
from algorithms.parts.evolution.surrogate import SurrogateAssisted
from algorithms.parts.regression import Quadratic, Terms, fit


def random_quadratic(n, rng):
    matrix = rng.standard_normal((n, n))
    return Quadratic(3.0, rng.standard_normal(n), matrix + matrix.T)


def batches_until(target, function, n, batch_size=1, most=3000):
    """Run the assisted strategy in [-5, 5]^n until a value is below the target, and return the batches' sizes."""
    box, rng = Box(np.full(n, -5.0), np.full(n, 5.0)), np.random.default_rng(1)
    assisted = SurrogateAssisted(EvolutionStrategy(box, box.sample(1, rng)[0], FullCovariance), batch_size)
    sizes, values = [], [np.inf]

    def score(points):
        assert (np.abs(points) <= 5).all()
        sizes.append(len(points))
        values.extend(map(function, points))
        yield
        return np.array(values[-len(points) :])

    while min(values) > target and sum(sizes) < most:
        list(assisted.generation(score, rng))
    assert min(values) <= target
    return sizes


@pytest.mark.parametrize("terms", Terms)
def test_a_weighted_fit_predicts_what_numpy_s_least_squares_does(terms):
    rng = np.random.default_rng(0)
    points, values, weights = rng.standard_normal((40, 3)), rng.standard_normal(40), rng.uniform(1, 20, 40)
    a, b, c = points.T
    columns = np.column_stack((a**0, a, b, c, a * a, b * b, c * c, a * b, a * c, b * c))[:, : terms.count(3)]
    expected = columns @ np.linalg.lstsq(columns * weights[:, None], values * weights)[0]
    assert fit(points, values, terms, weights)(points) == pytest.approx(expected)


@pytest.mark.parametrize("shift", [0, 10])
@pytest.mark.parametrize("radius", [0.01, 2.0])
def test_the_minimiser_within_a_radius_is_as_low_as_slsqp_s(shift, radius):
    indefinite = random_quadratic(4, np.random.default_rng(2))
    model = Quadratic(0.0, indefinite.gradient, indefinite.hessian + shift * np.eye(4))
    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x / radius**2}
    expected = optimize.minimize(model, np.zeros(4), method="SLSQP", constraints=inside, tol=1e-12)
    step = model.minimiser(radius)
    assert np.linalg.norm(step) <= radius * (1 + 1e-12)
    assert model(step) <= expected.fun + 1e-8


def test_a_rotated_ellipsoid_takes_a_few_times_as_many_evaluations_as_it_has_coefficients():
    rotation = np.linalg.qr(np.random.default_rng(3).standard_normal((6, 6)))[0]
    sizes = batches_until(1e-8, lambda x: np.logspace(0, 6, 6) @ (rotation @ (x - 2)) ** 2, 6)
    assert sum(sizes) < 4 * Terms.PRODUCTS.count(6)


def test_it_follows_rosenbrock_s_valley():
    assert sum(batches_until(1e-8, optimize.rosen, 4)) < 700


def test_it_reaches_a_minimum_on_the_bounds_beside_points_that_fail():
    batches_until(9 + 1e-6, lambda x: np.inf if x[1] > 2 else (x[0] - 8) ** 2 + ((x[1:] - 1) ** 2).sum(), 4)


def test_offspring_are_evaluated_in_whole_batches():
    assert set(batches_until(1e-8, lambda x: ((x - 2) ** 2).sum(), 4, batch_size=4)) == {4}
