"""The one value that solvers see at a point with constraints, against Deb's rule."""

import numpy as np
import pytest

from algorithms.parts.proposals import Incumbent, Replaced
from ccpso import Outputs
from tests.algorithms.portfolio.support import inside_a_search


def values(points, x0, ignores_constraints=False):
    """The cost is x[0], and a point is feasible where x[1] <= 0 and x[2] == 0. It fails where x[0] > 4.5."""

    def outputs(x):
        return Outputs(np.where(x[:, 0] > 4.5, np.nan, x[:, 0]), inequalities=x[:, 1:2], equalities=x[:, 2:])

    def body(function):
        incumbent = Incumbent(function.search.box, *function.best(), ignores_constraints=ignores_constraints)
        return function.answer(Replaced(incumbent, np.arange(3), np.array(points, dtype=float)))

    return inside_a_search(body, outputs, [(-5, 5)] * 3, x0=x0)


FEASIBLE, INFEASIBLE = [1.0, -1, 0], [1.0, 2, 0]


def test_a_feasible_point_has_its_cost_and_a_failed_one_infinity():
    assert values([[-3, -1, 0], [4, 0, 0], [2, 1e-9, -1e-9], [5, -1, 0]], FEASIBLE).tolist() == [-3, 4, 2, np.inf]


def test_no_infeasible_point_beats_the_incumbent_or_its_own_cost():
    points = np.random.default_rng(0).uniform(-4, 4, (200, 3))
    assert (values(points, FEASIBLE) > np.maximum(points[:, 0], 1)).all()


@pytest.mark.parametrize("direction", [[0, 1, 0], [0, 0, 1], [0, 0, -1]])
def test_more_violation_is_worse(direction):
    assert (np.diff(values(np.outer([0.01, 0.1, 1, 4], direction) - np.array([2, 0, 0]), FEASIBLE)) > 0).all()


def test_until_a_point_is_feasible_only_the_violation_counts():
    assert values([[-4, 3, 0], [4, 1, 0], [0, -1, -2], [5, 0, 0]], INFEASIBLE).tolist() == [3, 1, 2, np.inf]


def test_a_point_may_ignore_the_constraints():
    (ignored,), (penalised,) = (values([[-4, 3, 0]], FEASIBLE, ignores) for ignores in (True, False))
    assert ignored == -4 and penalised > 1
