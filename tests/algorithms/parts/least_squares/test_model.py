"""The steps of the Gauss-Newton model, against NumPy, SciPy and the conditions of optimality."""

import numpy as np
import pytest
from scipy import optimize, sparse

from algorithms.parts.least_squares.model import Model
from algorithms.parts.least_squares.residuals import Residuals
from ccpso import Outputs
from tests.algorithms.portfolio.support import inside_a_search

RNG = np.random.default_rng(0)
JACOBIAN, START = RNG.normal(size=(9, 4)), RNG.normal(size=9)
UNITS = np.array([1.0, 2, 0.5, 3])


def model_at(x, residuals, jacobian, units, bound=100):
    def body(function):
        fit = Residuals(function.search)
        return Model(fit, fit.best(), sparse.csr_array(jacobian), 0.0, units)

    return inside_a_search(
        body, lambda x: Outputs(residuals=residuals(x)), [(-bound, bound)] * len(x), x0=x, vectorized=False
    )


def linear_model(**keywords):
    return model_at(np.zeros(4), lambda x: START + JACOBIAN @ x, JACOBIAN, UNITS, **keywords)


def test_in_a_wide_region_the_step_is_that_of_lstsq_and_predicts_its_decrease():
    step = linear_model().step(50.0)
    expected, (squares,), *_ = np.linalg.lstsq(JACOBIAN, -START)
    assert step.x == pytest.approx(expected) and step.decrease == pytest.approx(START @ START - squares)


@pytest.mark.parametrize("radius", [0.1, 1e-4])
def test_in_a_narrow_region_the_step_is_the_best_of_its_length(radius):
    step = linear_model().step(radius)
    scaled, slopes = step.x / UNITS, UNITS * (JACOBIAN.T @ (START + JACOBIAN @ step.x))
    assert np.linalg.norm(scaled) == pytest.approx(step.length) == pytest.approx(radius, rel=0.25)
    assert scaled / step.length == pytest.approx(-slopes / np.linalg.norm(slopes))


def test_a_step_that_meets_a_bound_is_that_of_bounded_least_squares():
    bound = 0.7 * np.abs(np.linalg.lstsq(JACOBIAN, -START)[0]).max()
    expected = optimize.lsq_linear(JACOBIAN, -START, (-bound, bound), method="bvls")
    assert linear_model(bound=bound).step(50.0).x == pytest.approx(expected.x)


def test_the_correction_cancels_as_much_of_a_miss_as_lstsq_can():
    model, misses = linear_model(), np.random.default_rng(1).normal(size=9)
    assert model.correction(model.step(50.0), misses) == pytest.approx(np.linalg.lstsq(JACOBIAN, -misses)[0])


def test_the_correction_bends_a_step_back_into_rosenbrocks_valley():
    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    x, jacobian = np.array([-1.2, 1.0]), np.array([[24.0, 10], [-1, 0]])
    model = model_at(x, residuals, jacobian, np.ones(2))
    step = model.step(50.0)
    misses = residuals(step.x) - residuals(x) - jacobian @ (step.x - x)
    assert step.x == pytest.approx([1, -3.84]) and step.x + model.correction(step, misses) == pytest.approx([1, 1])
