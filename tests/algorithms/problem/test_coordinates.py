"""The map between the solvers' coordinates, the box and the user's variables."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from algorithms.problem.coordinates import Coordinates
from algorithms.problem.space import Space

VARIABLES = {  # The bounds, whether it is on a log scale, whether it is an integer, and a value.
    "plain": (-5, 5, False, False, 1.25),
    "pinned": (2, 2, False, False, 2),
    "open": (-np.inf, np.inf, False, False, -370.5),
    "half open": (0.1, np.inf, False, False, 42.0),
    "logarithm": (1e-3, 1e3, True, False, 0.02),
    "negative logarithm": (-1e3, -1e-3, True, False, -30.0),
    "integer": (-3, 7, False, True, 4),
    "open integer": (0, np.inf, False, True, 123),
    "integer on a log scale": (1, 1000, True, True, 37),
}
LOWER, UPPER, IS_LOG, IS_INTEGER, USER = map(np.array, zip(*VARIABLES.values(), strict=True))
SPACE = Space(LOWER, UPPER, np.array([[0, 2, 1, 1, 1, -1, 0, 1, 10.0]]), None, IS_LOG, IS_INTEGER)
FREE = LOWER < UPPER


@pytest.fixture(params=["unscaled", "scaled, with whole steps"])
def coordinates(request):
    if request.param == "unscaled":
        return Coordinates(SPACE)
    return Coordinates(SPACE, np.array([4, 0.5, 8, 2, 2, 1, 1, 1]), steps_log_integers=True)


def test_a_users_point_comes_back_by_either_way(coordinates):
    x = coordinates.from_user(USER)
    assert len(x) == FREE.sum() and coordinates.to_user(x) == pytest.approx(USER, rel=1e-12)
    assert coordinates.from_box(SPACE.encode(USER[None]))[0] == pytest.approx(x, rel=1e-12)


def test_a_point_of_the_box_comes_back_as_the_same_variables_of_the_user(coordinates):
    points = np.random.default_rng(0).uniform(SPACE.sample_lower, SPACE.sample_upper, (100, len(USER)))
    again = coordinates.to_box(coordinates.from_box(points))
    assert SPACE.decode(again) == pytest.approx(SPACE.decode(points), rel=1e-12)


def test_the_coordinates_are_the_users_variables_or_their_logarithms():
    expected = [1.25, -370.5, 42, np.log(0.02), -np.log(30), 4, 123, np.log(37)]
    assert Coordinates(SPACE).from_box(SPACE.encode(USER[None]))[0] == pytest.approx(expected)


@pytest.mark.parametrize("overshoot", [0, 3])
def test_the_ends_of_the_coordinates_are_exactly_the_users_bounds(coordinates, overshoot):
    for end, bounds in ((coordinates.lower - overshoot, LOWER), (coordinates.upper + overshoot, UPPER)):
        assert coordinates.to_user(end)[np.isfinite(bounds)].tolist() == bounds[np.isfinite(bounds)].tolist()


def test_the_slopes_are_those_of_differences(coordinates):
    x, is_real = coordinates.from_user(USER), ~IS_INTEGER[FREE]
    expected = approx_fprime(x, lambda x: coordinates.to_user(x)[FREE], 1e-6).diagonal()
    assert coordinates.user_slopes(x)[is_real] == pytest.approx(expected[is_real], rel=1e-4)
