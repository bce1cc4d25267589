"""The estimates of noise and rounding, on errors of a known size."""

import numpy as np
import pytest

from algorithms.parts.derivatives.noise import rounding_in_digits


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
