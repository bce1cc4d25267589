"""Finite differences, against analytic derivatives."""

import numpy as np
import pytest

from algorithms.parts.derivatives.differences import differentiate
from algorithms.parts.derivatives.stencil import curvature_factors, first_offsets, second_offsets
from algorithms.parts.derivatives.steps import Steps
from tests.algorithms.proposing import carry_out, proposing
from tests.algorithms.watched import Watched

X = np.array([-1, -0.99999, 0.3, 0.99999, 1])
LOWER, UPPER = np.full(5, -1.0), np.ones(5)
MATRIX = np.random.default_rng(0).normal(size=(5, 3))


def exponentials(points):
    return np.exp(2 * points) @ MATRIX


def differentiated(function, length, *, central):
    steps, offsets = (
        Steps(LOWER, UPPER, np.ones(5), np.zeros(5, dtype=bool)),
        first_offsets(X, np.full(5, length), UPPER),
    )
    return carry_out(differentiate(proposing(function), X, exponentials(X), offsets, steps, central=central))


def test_the_stencil_stays_within_the_bounds_and_is_exact_for_a_parabola():
    first = first_offsets(X, np.full(5, 0.1), UPPER)
    second = second_offsets(X, first, LOWER, UPPER)
    assert np.abs([X + first, X + second]).max() <= 1 and second[2] == -first[2]
    quotients = [np.diff(np.polyval([3, -2, 1], [X, X + offsets]), axis=0)[0] / offsets for offsets in (first, second)]
    assert (quotients[0] - quotients[1]) * curvature_factors(first, second) == pytest.approx(6)


def test_points_that_coincide_give_no_curvature():
    assert curvature_factors(np.array([0, 0.1, 0.1]), np.array([0.1, 0, 0.1])).tolist() == [0, 0, 0]


@pytest.mark.parametrize(("central", "error", "cost"), [(False, 3e-4, 5), (True, 1e-7, 10)])
def test_slopes_have_the_order_of_their_differences_also_at_the_bounds(central, error, cost):
    watched = Watched(exponentials)
    found = differentiated(watched, 1e-4, central=central)
    assert found.slopes.toarray() == pytest.approx(2 * np.exp(2 * X) * MATRIX.T, rel=error)
    assert len(watched.points) == cost and np.abs(watched.points).max() <= 1


def test_central_differences_give_the_second_derivatives():
    found = differentiated(exponentials, 1e-4, central=True)
    assert found.curvatures.toarray() == pytest.approx(4 * np.exp(2 * X) * MATRIX.T, rel=1e-3)


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize(("fails", "factor"), [(np.greater, 1), (np.less, 1), (np.not_equal, 0)])
def test_a_side_that_fails_is_replaced_by_the_other_and_two_give_a_zero_column(fails, factor, central):
    found = differentiated(lambda x: np.where(fails(x[:, 2:3], X[2]), np.nan, exponentials(x)), 1e-4, central=central)
    assert found.slopes.toarray() == pytest.approx(2 * np.exp(2 * X) * MATRIX.T * [1, 1, factor, 1, 1], rel=3e-4)
