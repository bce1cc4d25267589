"""One descent of SQP, on a problem whose solution and multiplier are known in closed form."""

import numpy as np
import pytest

from algorithms.parts.sqp.descent import SqpDescent
from algorithms.parts.sqp.linearization import Linearizer
from algorithms.parts.sqp.problem import ScaledProblem
from algorithms.portfolio.batches import run_alone
from ccpso import Outputs
from tests.algorithms.portfolio.support import inside_a_search

PRICES = np.array([1.0, -2, 2])
pytestmark = pytest.mark.parametrize("kind", ["inequalities", "equalities"])


def descended(kind, iterations):
    """Return a finished descent of a linear cost on the unit sphere, and its violation before it finished."""

    def body(function):
        problem = ScaledProblem(function.search)
        descent = SqpDescent(problem, Linearizer(problem), problem.best())
        while descent.iterations < iterations and not descent.has_ended:
            run_alone(function, descent.iterate())
        violation = descent.point.violation
        run_alone(function, descent.finish())
        return descent, violation

    def outputs(x):
        return Outputs(PRICES @ x, **{kind: [x @ x - 1]})

    return inside_a_search(body, outputs, [(-2, 2)] * 3, x0=[0.3, 1, -0.8], vectorized=False)


def test_it_converges_to_the_cost_and_the_multiplier_of_the_kkt_conditions(kind):
    descent, _ = descended(kind, iterations=15)
    assert descent.point.cost == pytest.approx(-3) and descent.multipliers == pytest.approx([1.5], rel=1e-4)


def test_a_descent_that_is_cut_short_still_ends_on_the_constraint(kind):
    descent, violation_before = descended(kind, iterations=1)
    assert violation_before > 1e-4 and descent.point.violation <= 1e-6
