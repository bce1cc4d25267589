"""The compact L-BFGS model, against SciPy's two-loop recursion and bounded least squares."""

import numpy as np
import pytest
from scipy import optimize

from algorithms.parts.local_search.inverse_hessian import InverseHessian

N = 8
RNG = np.random.default_rng(0)
STEPS, GRADIENT, DIAGONAL = RNG.normal(size=(N, N)), RNG.normal(size=N), RNG.uniform(0.5, 2, N)
FACTOR = RNG.normal(size=(2 * N, N))
ALL = np.ones(N, dtype=bool)


def model_of(steps, changes):
    model = InverseHessian(N, memory=2 * N)
    for step, change in zip(steps, changes, strict=True):
        model.add_pair(step, change)
    return model


def test_on_pairs_of_no_quadratic_the_step_is_that_of_scipys_l_bfgs():
    steps = STEPS[:4]
    changes = steps * np.random.default_rng(1).uniform(0.2, 5, steps.shape)
    scale = steps[-1] @ changes[-1] / (changes[-1] @ changes[-1])  # SciPy's first matrix is the identity.
    expected = -scale * optimize.LbfgsInvHessProduct(steps, scale * changes).matvec(GRADIENT)
    assert model_of(steps, changes).newton_step(GRADIENT, np.ones(N), ALL) == pytest.approx(expected)


def test_any_n_pairs_of_a_quadratic_give_its_newton_step():
    model = model_of(STEPS, STEPS @ FACTOR.T @ FACTOR)
    assert model.newton_step(GRADIENT, DIAGONAL, ALL) == pytest.approx(-np.linalg.solve(FACTOR.T @ FACTOR, GRADIENT))


@pytest.mark.parametrize("seed", range(8))
def test_the_step_within_bounds_is_that_of_bounded_least_squares(seed):
    wanted = np.random.default_rng(seed).normal(size=2 * N)
    expected = optimize.lsq_linear(FACTOR, wanted, (-0.15, 0.2), method="bvls")
    model = model_of(STEPS, STEPS @ FACTOR.T @ FACTOR)
    step = model.step_within(-wanted @ FACTOR, DIAGONAL, np.full(N, -0.15), np.full(N, 0.2), most=N)
    assert expected.active_mask.any() and step == pytest.approx(expected.x)
