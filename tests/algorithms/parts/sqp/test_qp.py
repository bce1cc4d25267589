"""The solvers of the quadratic programme, against the KKT conditions and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from algorithms.parts.sqp.qp.exact import QuadraticProgram, solve_exactly
from algorithms.parts.sqp.qp.hessian import Hessian, quasi_newton
from algorithms.parts.sqp.qp.interior_point import _DenseNewton, _SparseNewton, solve_elastic

N, M = 12, 7
SOLVERS = {
    "exact": solve_exactly,
    "interior point, dense": lambda qp: solve_elastic(qp, 100.0),
    "interior point, sparse": lambda qp: solve_elastic(replace(qp, jacobian=sparse.csr_array(qp.jacobian)), 100.0),
}


def random_programme(seed):
    """Return a feasible one whose Hessian is far from its diagonal, with updates of both signs."""
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(4, N)) * [[2], [0.15], [2], [0.15]]
    hessian = Hessian(rng.uniform(1, 3, N), vectors, np.array([1.0, -1, 1, -1]))
    jacobian = rng.normal(size=(M, N)) * (rng.random((M, N)) < 0.4) + np.eye(M, N)
    jacobian /= np.linalg.norm(jacobian, axis=1, keepdims=True)
    is_equality = np.arange(M) >= M - 2
    constraints = -jacobian @ rng.uniform(-0.3, 0.3, N) - ~is_equality * rng.uniform(0, 0.3, M)
    return QuadraticProgram(
        hessian, 3 * rng.normal(size=N), constraints, jacobian, is_equality, np.full(N, -0.5), np.full(N, 0.7)
    )


def written_out(hessian):
    return np.diag(hessian.diagonal) + sum(
        sign * np.outer(v, v) for sign, v in zip(hessian.signs, hessian.vectors, strict=True)
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_step_and_the_multipliers_meet_the_kkt_conditions(solver, seed):
    qp = random_programme(seed)
    step, multipliers = SOLVERS[solver](qp)
    values, is_inequality = qp.constraints + qp.jacobian @ step, ~qp.is_equality
    slopes = written_out(qp.hessian) @ step + qp.gradient + multipliers @ qp.jacobian
    assert (step - slopes).clip(qp.lower, qp.upper) == pytest.approx(step, abs=1e-6)
    assert values[qp.is_equality] == pytest.approx(0, abs=1e-7) and values.max() < 1e-7
    assert multipliers[is_inequality].min() > -1e-7 and multipliers * values == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_step_is_scipys_also_if_a_constraint_is_given_twice(solver):
    qp = random_programme(0)
    matrix = written_out(qp.hessian)
    rows = optimize.LinearConstraint(qp.jacobian, np.where(qp.is_equality, -qp.constraints, -np.inf), -qp.constraints)
    bounds = optimize.Bounds(qp.lower, qp.upper)
    with pytest.warns(optimize.OptimizeWarning, match="Equality and inequality"):
        expected = optimize.minimize(
            lambda d: qp.gradient @ d + d @ matrix @ d / 2,
            np.zeros(N),
            method="SLSQP",
            bounds=bounds,
            constraints=rows,
            tol=1e-12,
        )
    twice = [*range(M), 0, M - 1]
    qp = replace(qp, constraints=qp.constraints[twice], jacobian=qp.jacobian[twice], is_equality=qp.is_equality[twice])
    assert SOLVERS[solver](qp).step == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_contradicting_constraints_have_no_exact_solution_and_an_elastic_one_between_them(solver):
    rows, none = np.array([[1.0, 0], [-1, 0]]), np.zeros(2, dtype=bool)  # d[0] <= -0.2 and d[0] >= 0.3
    qp = QuadraticProgram(
        Hessian.of_diagonal(np.ones(2)), np.array([-2, 0.5]), np.array([0.2, 0.3]), rows, none, -np.ones(2), np.ones(2)
    )
    solution = SOLVERS[solver](qp)
    assert solution is None if solver == "exact" else solution.step == pytest.approx([0.3, -0.5], abs=1e-6)


@pytest.mark.parametrize(("newton", "form"), [(_DenseNewton, np.asarray), (_SparseNewton, sparse.csr_array)])
def test_the_newton_equations_are_solved_as_numpy_does(newton, form):
    qp, rng = random_programme(0), np.random.default_rng(1)
    factorise = newton(qp.hessian, form(qp.jacobian))
    for _ in range(2):  # One object serves all iterations.
        primal, dual, right = rng.uniform(0.01, 1, N), rng.uniform(0.01, 1, M), rng.normal(size=N + M)
        matrix = np.block([[written_out(qp.hessian) + np.diag(primal), qp.jacobian.T], [qp.jacobian, -np.diag(dual)]])
        assert np.concatenate(factorise(primal, dual)(right[:N], right[N:])) == pytest.approx(
            np.linalg.solve(matrix, right)
        )


def test_the_hessian_is_that_of_scipys_damped_bfgs_also_after_a_step_of_negative_curvature():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(6, N))
    changes = steps @ written_out(random_programme(0).hessian)
    changes[3] *= -1
    hessian = quasi_newton(steps, changes, None, least=1e-3)
    expected = optimize.BFGS("damp_update", init_scale=hessian.diagonal[0])
    expected.initialize(N, "hess")
    for step, change in zip(steps, changes, strict=True):
        expected.update(step, change)
    assert hessian.dense == pytest.approx(expected.get_matrix())
    assert hessian.times(3) @ steps[0] == pytest.approx(3 * expected.dot(steps[0]))
