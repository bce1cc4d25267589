"""The estimates of noise and rounding, on errors of a known size."""

import numpy as np
import pytest

from algorithms.parts.derivatives.noise import measure_noise, roughness, rounding_in_digits, scatter
from algorithms.parts.derivatives.steps import Steps
from tests.algorithms.proposing import carry_out, proposing
from tests.algorithms.watched import Watched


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


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_scatter_is_numpys_standard_deviation_in_any_unit(unit):
    repeats = np.random.default_rng(0).normal(100, [1, 5, 0], (4, 3))
    assert scatter(unit * repeats) / unit == pytest.approx(repeats.std(axis=0, ddof=1))


@pytest.mark.parametrize(("points", "degree"), [(3, 1), (7, 3)])
def test_the_roughness_is_an_unbiased_estimate_of_the_variance_around_a_trend(points, degree):
    table = 50.0 * np.arange(points)[:, None] ** degree + np.random.default_rng(0).normal(0, 0.1, (points, 5000))
    assert np.square(roughness(table)).mean() == pytest.approx(0.1**2, rel=0.1)


def measured(spoil):
    """Return the noise of 200 smooth outputs that `spoil` alters, and the evaluations that it took."""
    rng, x = np.random.default_rng(0), np.full(3, 0.5)
    matrix = rng.normal(size=(3, 200))
    function = Watched(lambda points: spoil(np.exp(points) @ matrix))
    steps = Steps(-np.ones(3), np.ones(3), np.ones(3), np.zeros(3, dtype=bool))
    return carry_out(measure_noise(proposing(function), x, function(x[None])[0], steps, rng)), len(function.points) - 1


def test_exact_outputs_are_recognised_at_once():
    noise, evaluations = measured(lambda outputs: outputs)
    assert noise.step < 1e-5 and not noise.deviations.any() and evaluations <= 4


@pytest.mark.parametrize("deviation", [1e-8, 1e-4])
def test_random_noise_is_measured_and_the_step_is_about_its_square_root(deviation):
    rng = np.random.default_rng(1)
    noise, _ = measured(lambda outputs: rng.normal(outputs, deviation))
    assert np.median(noise.deviations) == pytest.approx(deviation, rel=0.3) and 0.3 < noise.step / deviation**0.5 < 10


def test_rounding_is_an_error_but_no_random_noise():
    noise, _ = measured(lambda outputs: outputs.round(6))
    assert np.median(noise.errors) == pytest.approx(1e-6 / 12**0.5, rel=0.6) and not noise.deviations.any()
