"""What cc-portfolio reaches on problems with constraints."""

import itertools

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

from algorithms.parts.sqp.qp.hessian import Hessian
from benchmarks.constraints.classics import CLASSICS
from ccpso import Outputs, minimize

HS71 = CLASSICS["HS71"]


def solve(function, bounds, budget, **keywords):
    result = minimize(function, bounds, "cc-portfolio", budget=budget, rng=0, **keywords)
    assert result.status in (0, 2), result.message
    return result


@pytest.mark.parametrize("name", CLASSICS)
def test_it_solves_the_classic_smooth_problems(name):
    function, x0, bounds, minimum = CLASSICS[name]
    target = minimum + 1e-6 * (abs(minimum) or 1)
    assert solve(function, bounds, 200 * len(x0), x0=x0, target=target).fun <= target


@pytest.mark.parametrize(("of_cost", "of_constraints"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_the_units_of_the_outputs_do_not_matter(of_cost, of_constraints):
    def rescaled(x):
        outputs = HS71.function(x)
        g, h = np.array(outputs.inequalities), np.array(outputs.equalities)
        return Outputs(of_cost * outputs.value, inequalities=of_constraints * g, equalities=of_constraints * h)

    result = solve(rescaled, HS71.bounds, 100, x0=HS71.x0, constraint_tolerance=1e-6 * min(of_constraints, 1))
    assert result.fun / of_cost == pytest.approx(HS71.minimum, rel=1e-6)


@pytest.mark.parametrize(("flaw", "error"), [("float32", 5e-3), ("noise", 0.1), ("failures", 5e-3)])
def test_it_copes_with_an_imperfect_simulator(flaw, error):
    function, x0, _, minimum = CLASSICS["HS100"]
    rng = np.random.default_rng(1)

    def simulate(x):
        value, g = function(x).value, function(x).inequalities
        if flaw == "float32":
            return Outputs(np.float32(value), inequalities=np.float32(g))
        if flaw == "noise":
            return Outputs(value + rng.normal(0, 1e-3), inequalities=g)
        return Outputs(np.nan if rng.random() < 0.1 else value, inequalities=g)

    assert function(solve(simulate, None, 700, x0=x0).x).value == pytest.approx(minimum, abs=error)


def test_residuals_are_fitted_under_constraints_on_a_log_scale():
    times = np.linspace(0, 2000, 20)

    def misfit(x):
        return Outputs(residuals=x[0] * np.exp(-x[1] * times) - 500 * np.exp(-0.002 * times))

    product = {"type": "eq", "fun": lambda x: x[0] * x[1] - 1}
    result = solve(misfit, [(1e-6, 1e6)] * 2, 300, x0=[10, 1e-4], log_scale=True, constraints=product)
    assert result.x == pytest.approx([500, 0.002], rel=1e-5)


def test_kept_constraints_that_are_active_do_not_distort_the_differences():
    wanted = np.linspace(-0.5, 0.5, 12)

    def cost(x):
        assert x.sum() == pytest.approx(1, abs=1e-12) and x[-1] <= x[-2]
        return ((x - wanted) ** 2).sum()

    kept = LinearConstraint([np.ones(12), np.eye(12)[-1] - np.eye(12)[-2]], [1, -np.inf], [1, 0], keep_feasible=True)
    pooled = np.append(wanted[:-2], [wanted[-2:].mean()] * 2)
    expected = np.maximum(pooled - (pooled[-5:].sum() - 1) / 5, 0)
    assert solve(cost, [(0, 1)] * 12, 150, constraints=kept).x == pytest.approx(expected, abs=1e-6)


def test_it_fills_a_knapsack_as_well_as_enumeration():
    values, weights = np.random.default_rng(2).uniform(1, 9, (2, 14))
    every = np.array(list(itertools.product((0, 1), repeat=14)))
    full = LinearConstraint(weights, ub=25)
    result = solve(lambda x: values @ x, [(0, 1)] * 14, 150, integrality=True, maximize=True, constraints=full)
    assert result.fun == pytest.approx((every @ values)[every @ weights <= 25].max())


def test_it_designs_a_pressure_vessel_from_plates_of_whole_sixteenths():
    def vessel(x):
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += shell**2 * (3.1661 * length + 19.84 * radius)
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        return Outputs(cost, inequalities=[0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume])

    result = solve(vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 3000, integrality=[1, 1, 0, 0], target=6059.72)
    assert result.x[:2].tolist() == [13, 7] and result.fun == pytest.approx(6059.714, abs=0.01)


def test_it_leaves_a_local_minimum():
    def rastrigin(x):
        return Outputs((x**2 + 10 - 10 * np.cos(2 * np.pi * x)).sum(), equalities=[x.sum() - 4])

    # The target ends it, after up to 8,000 evaluations, by the seed and the rounding of the linear algebra.
    assert solve(rastrigin, [(-5, 5)] * 4, 30_000, x0=[4, -3, 4, -1], target=4.001).x == pytest.approx(1, abs=0.01)


def test_many_variables_with_sparse_constraints_are_solved_from_batches():
    def chain(x):
        sizes.append(len(x))
        return Outputs(((x - 2) ** 2).sum(axis=1), inequalities=x[:, ::2] ** 2 + x[:, 1::2] ** 2 - 2)

    sizes = []
    level = LinearConstraint(sparse.eye_array(149, 150) - sparse.eye_array(149, 150, k=1), -0.1, 0.1)
    result = solve(chain, [(-3, 3)] * 150, 2500, vectorized=True, constraints=level, target=150 + 1e-5)
    assert result.x == pytest.approx(1, abs=1e-3) and sum(size for size in sizes if size == 150) > 0.9 * result.nfev


def test_a_hanging_chain_does_not_fall_away_from_its_constraints_with_open_bounds():
    def chain(x):
        across, height = np.r_[0, x[:30], 10], np.r_[0, x[30:], 2]
        return Outputs(height.sum(), equalities=np.diff(across) ** 2 + np.diff(height) ** 2 - (15 / 31) ** 2)

    x0 = np.r_[np.linspace(0, 10, 32)[1:-1], np.linspace(0, 2, 32)[1:-1] - 0.1]
    assert solve(chain, None, 6000, x0=x0, target=-59.55).status == 2  # SLSQP ends at -59.559.


def circles(x):
    return Outputs(residuals=x - 2, inequalities=x[:-1] ** 2 + x[1:] ** 2 - 2)


@pytest.mark.parametrize("n", [100, 400])
def test_sparse_outputs_are_solved_by_their_pattern_in_fewer_evaluations_than_variables(n):
    x0 = np.random.default_rng(0).uniform(0.1, 1, n)
    total = LinearConstraint(np.ones(n), ub=2 * n)  # It is dense, but known.
    result = solve(circles, None, n, x0=x0, constraints=total, target=n * (1 + 1e-6))
    assert result.status == 2 and result.x == pytest.approx(1, abs=1e-2)


def test_a_constraints_dependence_behind_a_branch_is_added_to_the_pattern():
    def function(x):
        return Outputs(residuals=x - 2, inequalities=np.append(x[2:] - 1, x[0] + 4 * max(x[1] - 0.5, 0) - 2))

    result = solve(function, None, 100, x0=np.zeros(100))
    assert result.x[:3] == pytest.approx([2 - 6 / 17, 2 - 24 / 17, 1], abs=1e-5)


def test_the_first_descent_is_credited_with_its_gain_also_from_an_infeasible_start():
    def outputs(x):
        return Outputs(np.cosh(x - 1).sum() + x[0] * x[1] / 2, inequalities=[4 - x.sum(), x @ x - 30])

    result = minimize(outputs, [(-5, 5)] * 3, "auto", x0=[-4.0, 4.0, 0.0], budget=300, rng=0)
    assert result.optimizers["sqp"]["gain"] > 0.9


@pytest.mark.parametrize("name", ["HS15", "HS71", "HS100", "HS106", "spring"])
def test_the_result_needs_no_tolerance_on_its_inequalities(name):
    function, x0, bounds, minimum = CLASSICS[name]
    result = solve(function, bounds, 100 * len(x0), x0=x0)
    assert max(function(result.x).inequalities) <= 0
    assert result.fun == function(result.x).value == pytest.approx(minimum, rel=1e-5)


def test_a_wide_tolerance_is_used_where_that_gains_something():
    def function(x):
        return Outputs(x[0], inequalities=[1 - x[0]])

    assert solve(function, [(0, 2)], 20, x0=[0.95], constraint_tolerance=0.1).fun <= 0.95


@pytest.mark.parametrize("integrality", [False, True])
def test_it_repeats_only_the_points_that_test_for_noise(integrality):
    points = []

    def function(x):
        points.append(tuple(x))
        return Outputs(np.square(x - 7.3).sum(), inequalities=[x.sum() - 22])

    assert solve(function, [(1, 16)] * 4, 200, integrality=integrality).fun == pytest.approx(12.96 + integrality)
    assert len(points) - len(set(points)) <= np.log2(len(points))


def test_many_variables_under_few_constraints_need_no_square_matrix(monkeypatch):
    monkeypatch.setattr(Hessian, "dense", None)
    n = 300
    centre = np.linspace(0, 1, n)

    def function(x):
        return Outputs(np.square(x - centre).sum(), inequalities=[x.sum() - 0.2 * n, x @ x - n])

    assert solve(function, [(-1, 1)] * n, 5 * n, x0=np.full(n, 0.5)).fun == pytest.approx(0.3**2 * n)


def test_the_integer_programmes_are_rationed_by_the_evaluations(monkeypatch):
    rng = np.random.default_rng(0)
    matrix, costs = rng.integers(1, 20, (4, 30)), rng.random(30)
    sums, milp, nodes = matrix @ (rng.random(30) < 0.5), optimize.milp, []

    def counted(*arguments, **keywords):
        result = milp(*arguments, **keywords)
        nodes.append(result.mip_node_count)
        return result

    monkeypatch.setattr(optimize, "milp", counted)
    minimize(
        lambda x: Outputs(costs @ x, equalities=matrix @ x - sums), [(0, 1)] * 30, integrality=True, budget=300, rng=0
    )
    assert 0 < sum(nodes) <= 300 + 2 * 200
