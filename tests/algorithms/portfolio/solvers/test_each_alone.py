"""Each entry of `SOLVERS` takes every turn of a run, so that no other solver can make up for a fault in it."""

import numpy as np
import pytest
from scipy import optimize

from algorithms.portfolio.solvers import SOLVERS
from algorithms.portfolio.solvers.base import Solver, SolverKind
from ccpso import Outputs
from experiments.functions.rotations import random_rotation
from tests.algorithms.portfolio.support import solve_with

KINDS = {kind.name: kind for kind in SOLVERS}
CHALLENGERS = ["coarse-sqp", "restarts", "repaired-de"]
"""They go on from a descent of SQP."""


class Alone(SolverKind):
    """Gives every turn to one kind of solver, after one turn of `opener`."""

    def __init__(self, kind, opener=None):
        self.name, self.keeps_own_points = kind.name, kind.keeps_own_points
        self.works_on_a_copy = kind.works_on_a_copy
        self.kind, self.opener = kind, opener

    def applies_to(self, subproblem, stage):
        return subproblem.is_whole

    def start(self, subproblem, stage):
        return AloneSolver(self, subproblem, stage)


class AloneSolver(Solver):
    is_urgent = True
    _solver = None

    def take_turn(self, turn):
        kind, subproblem, stage = self.kind, self.subproblem, self.stage
        if self._solver is None:
            if kind.opener is not None and stage.learned.constrained is None:
                yield from kind.opener.start(subproblem, stage).take_turn(turn)
            self._solver = kind.kind.start(subproblem, stage)
        evaluations = stage.evaluations
        yield from self._solver.take_turn(turn)
        if stage.evaluations == evaluations:  # It has finished, and the run ends only with the budget.
            yield from turn.incumbent.replaced(subproblem.variables, np.tile(turn.incumbent.x, (turn.length, 1)))

    def finalists(self):
        return self._solver.finalists()


def alone(name, function, n, budget, **keywords):
    opener = KINDS["sqp"] if name in CHALLENGERS else None
    result = solve_with([Alone(KINDS[name], opener)], function, [(-5, 5)] * n, budget, **keywords)
    assert result.optimizers[name]["evaluations"] > 0
    return result


def rastrigin(z):
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=-1)


def rosenbrock(x):
    return optimize.rosen(x.T)


# Functions that return a number

CONDITION_AND_BUDGET = {
    "trust-region": (1e3, 200),
    "quasi-newton": (1e4, 300),
    "parabolas": (4, 400),
    "global-lines": (2, 6000),
    "sparse-moves": (4, 4000),
}
"""For the solvers that are not held to what an evolution strategy can do."""
INEXACT = ("funnel", "noisy-es", "gaussian-process")
"""They leave the last digits to other solvers."""


@pytest.mark.parametrize(
    "name", [kind.name for kind in SOLVERS if not kind.keeps_own_points and kind.name not in INEXACT]
)
def test_it_finds_scipys_minimum_of_a_quadratic_with_an_active_bound(name):
    condition, budget = CONDITION_AND_BUDGET.get(name, (1e4, 4000))
    matrix = np.geomspace(1, condition**0.5, 5)[:, None] * random_rotation(5, np.random.default_rng(0))
    wanted = matrix @ [6, -3, 1, 2, -2]
    expected = optimize.lsq_linear(matrix, wanted, (-5, 5), method="bvls")
    assert expected.active_mask.any()
    result = alone(name, lambda x: np.square(x @ matrix.T - wanted).sum(axis=1), 5, budget)
    assert result.fun == pytest.approx(2 * expected.cost, abs=1e-4) and result.x == pytest.approx(expected.x, abs=0.01)


@pytest.mark.parametrize(("name", "allowance"), [("quasi-newton", 2), ("trust-region", 1.5)])
def test_a_descent_follows_a_curved_valley_at_about_the_cost_of_scipys(name, allowance):
    x0 = np.array([-1.2, 1, 0.5, 1.5])
    scipys = optimize.minimize(optimize.rosen, x0, method="L-BFGS-B")
    result = alone(name, rosenbrock, 4, int(allowance * scipys.nfev), x0=x0)
    assert result.fun < scipys.fun + 1e-6


def test_parabolas_solve_a_separable_quadratic_in_a_few_points_per_variable():
    optimum = np.random.default_rng(0).uniform(-4, 4, 40)
    assert alone("parabolas", lambda x: np.square(x - optimum) @ np.geomspace(1, 1e4, 40), 40, 12 * 40).fun < 1e-12


def test_global_lines_find_the_lowest_of_a_separable_functions_many_minima():
    optimum = np.random.default_rng(0).uniform(-4, 4, 10)
    assert alone("global-lines", lambda x: rastrigin(x - optimum), 10, 1500).x == pytest.approx(optimum, abs=1e-3)


def test_the_gaussian_process_beats_a_random_search_of_ten_times_its_points_on_a_step_function():
    def steps(x):
        return np.square(np.round(x) - [3, -2, 1, 4]).sum(axis=1)

    at_random = steps(np.random.default_rng(0).uniform(-5, 5, (9 * 600, 4))).reshape(9, -1).min(axis=1)
    ours = [alone("gaussian-process", steps, 4, 60, rng=seed).fun for seed in range(5)]
    assert np.median(ours) < np.median(at_random)


def test_sparse_moves_reach_the_optimum_of_a_linear_programme_that_is_posed_by_a_penalty():
    prices = np.linspace(1, 2, 8)
    expected = optimize.linprog(prices, A_eq=[np.ones(8)], b_eq=[7], bounds=(-5, 5))
    result = alone("sparse-moves", lambda x: x @ prices + 100 * np.abs(x.sum(axis=1) - 7), 8, 5000)
    assert result.fun == pytest.approx(expected.fun, abs=0.01)


@pytest.mark.parametrize(
    ("name", "n", "budget"), [("funnel", 20, 3000), ("exploring-es", 3, 12_000), ("quasi-newton", 2, 5000)]
)
def test_it_finds_the_bottom_of_a_rotated_funnel_with_ripples(name, n, budget):
    rng = np.random.default_rng(0)
    rotation, optimum = random_rotation(n, rng), rng.uniform(-3, 3, n)

    def rippled(x):
        z = (x - optimum) @ rotation
        return (z**2 + 1 - np.cos(2 * np.pi * z)).sum(axis=1)

    assert alone(name, rippled, n, budget, target=1e-3).x == pytest.approx(optimum, abs=0.01)


def test_the_following_strategy_goes_on_where_another_solver_has_found_a_better_point(monkeypatch):
    def two_basins(x):
        return np.minimum(np.square(x + 3).sum(axis=1), 100 * np.square(x - 3).sum(axis=1) - 10)

    def take_turn(self, turn, own_turn=AloneSolver.take_turn):
        if self.stage.evaluations > 200 and turn.incumbent.value >= 0:
            yield from turn.incumbent.improve(np.arange(4), np.full((1, 4), 3.1))
        yield from own_turn(self, turn)

    monkeypatch.setattr(AloneSolver, "take_turn", take_turn)
    assert alone("following-es", two_basins, 4, 600, x0=np.full(4, -2.0)).fun < -9.9


def test_the_strategy_for_noise_comes_far_closer_than_single_values_can_show():
    rng = np.random.default_rng(0)
    result = alone("noisy-es", lambda x: np.square(x - 1).sum(axis=1) + rng.standard_normal(len(x)), 5, 6000)
    assert np.square(result.x - 1).sum() < 0.15 and result.fun == pytest.approx(0, abs=0.5)


# Residuals


def test_least_squares_finds_scipys_fit_of_data_with_errors_at_about_its_cost():
    times = np.linspace(0, 3, 30)
    data = 3 * np.exp(-1.3 * times) + 0.5 + np.random.default_rng(0).normal(0, 0.05, 30)
    calls = []

    def misfit(x):
        calls.append(x)
        return x[..., :1] * np.exp(-x[..., 1:2] * times) + x[..., 2:] - data

    expected = optimize.least_squares(misfit, np.ones(3), bounds=(-5, 5))
    result = alone("least-squares", lambda x: Outputs(residuals=misfit(x)), 3, 2 * len(calls), x0=np.ones(3))
    assert result.fun == pytest.approx(2 * expected.cost, rel=1e-7) and result.x == pytest.approx(expected.x, abs=1e-3)


# Constraints


def test_sqp_finds_the_point_of_slsqp_at_about_its_cost():
    def cost(x):
        return np.cosh(x - [2, -1, 1, 3]).sum(axis=-1) + x[..., 0] * x[..., 1]

    constraints = [{"type": "ineq", "fun": lambda x: 4 - x @ x}, {"type": "eq", "fun": lambda x: x[0] * x[2] - 0.3}]
    expected = optimize.minimize(cost, np.ones(4), method="SLSQP", constraints=constraints, tol=1e-10)

    def outputs(x):
        return Outputs(
            cost(x), inequalities=np.square(x).sum(axis=1, keepdims=True) - 4, equalities=x[:, :1] * x[:, 2:3] - 0.3
        )

    result = alone("sqp", outputs, 4, 2 * expected.nfev, x0=np.ones(4))
    assert result.success and result.x == pytest.approx(expected.x, abs=1e-3)
    assert result.fun == pytest.approx(expected.fun, abs=1e-5)


def ripples_on_a_plane(x):
    """Its lowest point is (1, 1, 1)."""
    cost = (np.square(x - 1) + 2 - 2 * np.cos(2 * np.pi * x)).sum(axis=1)
    return Outputs(cost + x.sum(axis=1), equalities=x.sum(axis=1, keepdims=True) - 3)


NEAR_A_POOR_MINIMUM = [3.9, -2.9, 2]


def test_sqp_stays_in_the_poor_minimum_that_its_challengers_must_leave():
    assert alone("sqp", ripples_on_a_plane, 3, 500, x0=NEAR_A_POOR_MINIMUM).fun > 4


@pytest.mark.parametrize("name", CHALLENGERS)
def test_a_challenger_leaves_a_poor_minimum_for_the_lowest(name):
    result = alone(name, ripples_on_a_plane, 3, 8000, x0=NEAR_A_POOR_MINIMUM, target=3 + 1e-4)
    assert result.success and result.x == pytest.approx(1, abs=0.01)


def test_every_solver_for_residuals_or_constraints_has_its_test_above():
    assert {kind.name for kind in SOLVERS if kind.keeps_own_points} == {"least-squares", "sqp", *CHALLENGERS}
