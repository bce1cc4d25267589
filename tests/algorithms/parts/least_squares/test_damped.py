"""Each way of solving the damped equations, against `np.linalg.lstsq`."""

from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from algorithms.parts.least_squares import damped

RNG = np.random.default_rng(0)
BAND = sum(np.eye(210, 200, k) * RNG.uniform(0.5, 1, 200) for k in (-1, 1)) + 3 * np.eye(210, 200)
CASES = {
    "small": (RNG.normal(size=(30, 8)), "_by_singular_values"),
    "dense": (RNG.normal(size=(300, 200)), "_by_cholesky"),
    "band": (BAND, "_by_sparse_factors"),
    "band with a dense row": (np.vstack((BAND, RNG.normal(size=200))), "_by_sparse_factors"),
    "too large to factorise": (BAND, "_by_conjugate_gradients"),
}


@threadpool_limits.wrap(1)  # On a busy machine, threads make it a hundred times slower.
def by_lstsq(jacobian, residuals, damping):
    n = jacobian.shape[1]
    return np.linalg.lstsq(np.vstack((jacobian, damping**0.5 * np.eye(n))), np.pad(residuals, (0, n)))[0]


@pytest.mark.parametrize("damping", [0.0, 0.3, 1e3])
@pytest.mark.parametrize("case", CASES)
def test_the_solution_is_that_of_the_damped_least_squares_problem(case, damping, monkeypatch):
    jacobian, way = CASES[case]
    if way == "_by_conjugate_gradients":
        monkeypatch.setattr(damped, "_MAX_ENVELOPE", 0)
    residuals = np.random.default_rng(1).normal(size=len(jacobian))
    with mock.patch.object(damped, way, wraps=getattr(damped, way)) as watched:
        solution = damped.damped_equations(sparse.csr_array(jacobian))(damping)(jacobian.T @ residuals)
    assert watched.called and solution == pytest.approx(by_lstsq(jacobian, residuals, damping), abs=1e-7)


@pytest.mark.parametrize("shape", [(4, 9), (20, 9)], ids=["too few residuals", "a repeated column"])
def test_where_many_steps_fit_equally_it_takes_the_shortest(shape):
    rng = np.random.default_rng(2)
    jacobian, residuals = rng.normal(size=shape), rng.normal(size=shape[0])
    jacobian[:, 0] = jacobian[:, 1]
    with np.errstate(divide="ignore"):
        solution = damped.damped_equations(sparse.csr_array(jacobian))(0.0)(jacobian.T @ residuals)
    assert solution == pytest.approx(np.linalg.lstsq(jacobian, residuals)[0])
