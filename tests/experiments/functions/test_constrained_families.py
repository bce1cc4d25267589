"""The four applied families with constraints."""

import numpy as np
import pytest

from ccpso import minimize
from experiments.errors import InputError
from experiments.functions import make_function
from experiments.functions.applied.constrained import MAKERS

COUNTS = {"truss": (2160, 0), "dispatch": (1980, 100), "trajectory": (400, 603), "packing": (3478, 0)}


@pytest.mark.parametrize("family", COUNTS)
def test_the_largest_instance_has_the_documented_constraints_and_a_batch_agrees_with_its_points(family):
    function = make_function(f"constrained-{family}", 1000)
    points = np.vstack((function.keywords["x0"], function.box.sample(1, np.random.default_rng(0))))
    batch, single = function(points), function(points[1])
    assert np.array_equal(function.box.clip(points.copy()), points)
    assert (len(single.inequalities), 0 if single.equalities is None else len(single.equalities)) == COUNTS[family]
    assert single.value == batch.value[1] and single.inequalities == pytest.approx(batch.inequalities[1])


@pytest.mark.parametrize("name", MAKERS)
def test_a_family_depends_on_its_seed_and_has_feasible_points(name):
    first, again, other = (make_function(name, 50, seed) for seed in (0, 0, 1))
    guess = first.keywords["x0"]
    assert np.array_equal(first(guess).inequalities, again(guess).inequalities)
    assert not np.array_equal(first(guess).inequalities, other(guess).inequalities)
    assert minimize(first.as_problem(), method="auto", budget=600, rng=0).constr_violation <= 1e-6


def test_doubling_every_bar_of_the_truss_doubles_its_weight_and_halves_its_stresses():
    truss = make_function("constrained-truss", 50)
    thin, thick = truss(np.ones(50)), truss(np.full(50, 2.0))
    assert thick.value == 2 * thin.value and thick.inequalities + 1 == pytest.approx((thin.inequalities + 1) / 2)


@pytest.mark.parametrize("dimension", [40, 55, 1010])
def test_another_dimension_is_refused(dimension):
    with pytest.raises(InputError, match=r"takes 50, 60, \.\.\. or 1,000 dimensions"):
        make_function("constrained-packing", dimension)
