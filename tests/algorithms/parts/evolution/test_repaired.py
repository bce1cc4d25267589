"""The population whose points are moved onto the constraints before they are evaluated."""

import numpy as np
import pytest

from algorithms.parts.evolution.repaired import RepairedPopulation
from algorithms.parts.sqp.best_descent import BestDescent
from algorithms.portfolio.batches import run_alone
from ccpso import Outputs
from tests.algorithms.portfolio.support import inside_a_search
from tests.algorithms.watched import Watched


def points_of_a_population(outputs, n, generations):
    """Return the points that a population evaluates after a first descent, and its best member."""
    watched, rng = Watched(outputs), np.random.default_rng(0)

    def body(function):
        best = BestDescent(function.search, lambda: function.remaining)
        run_alone(function, best.begin(rng))
        watched.batches.clear()
        population = RepairedPopulation(best.problem, best.descent, rng)
        run_alone(function, population.populate())
        for _ in range(generations):
            run_alone(function, population.advance())
        return population.best

    leader = inside_a_search(body, watched, [(-5, 5)] * n, x0=np.zeros(n))
    return watched.points, leader


@pytest.mark.parametrize("n", [6, 150], ids=["dense", "sparse"])
def test_its_points_keep_linear_constraints_of_which_it_knows_only_differences(n):
    def outputs(x):
        return Outputs(
            np.square(x - 1).sum(axis=1),
            inequalities=x[:, :1] + x[:, 1:2] - 1,
            equalities=x[:, 2:3] - 2 * x[:, 3:4] + x[:, 4:5] - 1,
        )

    points, _ = points_of_a_population(outputs, n, generations=3)
    found = outputs(points)
    is_feasible = (found.inequalities < 1e-5) & (np.abs(found.equalities) < 1e-5)
    assert is_feasible.mean() > 0.9 and points.std(axis=0).min() > 0.3
    assert (found.inequalities < -0.1).mean() > 0.1  # An inequality that holds is left alone.


def test_it_converges_to_the_projection_onto_a_plane():
    wanted = np.array([1.0, -2, 3])

    def outputs(x):
        return Outputs(np.square(x - wanted).sum(axis=1), equalities=x.sum(axis=1, keepdims=True) - 5)

    points, leader = points_of_a_population(outputs, 3, generations=40)
    assert leader.cost == pytest.approx(3, abs=1e-3) and np.median(points[-20:], axis=0) == pytest.approx(
        wanted + 1, abs=0.05
    )
