"""A fit's `jac`, `covariance` and `stderr`, beside those of exact derivatives."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import curve_fit

import ccpso
from ccpso import Outputs

TIMES = np.linspace(0, 4e-6, 40)
TRUTH = np.array([3e-16, 8e5, -2e-17])
X0 = TRUTH * [2, 0.5, 1.5]


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2]


def slopes(p):
    return np.column_stack((np.exp(-p[1] * TIMES), -p[0] * TIMES * np.exp(-p[1] * TIMES), np.ones(40)))


DATA = decay(TRUTH) + 3e-18 * np.random.default_rng(0).standard_normal(40)


def fit(model=decay, x0=X0, data=DATA, **keywords):
    return ccpso.minimize(lambda p: Outputs(residuals=model(p) - data), x0=x0, **{"rng": 0, "budget": 600} | keywords)


def exact_covariance(result, columns=slice(None), rows=slice(None)):
    jacobian = (slopes(result.x) * TRUTH)[rows, columns]
    variance = result.fun / (len(jacobian) - jacobian.shape[1])
    return variance * np.linalg.inv(jacobian.T @ jacobian) * np.outer(TRUTH[columns], TRUTH[columns])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"log_scale": True},
        {"x_scale": np.abs(TRUTH) * 7},
        {"bounds": np.sort(np.outer(TRUTH, [0.01, 100]))},
        {"budget": None},
        {"tol": 1e-6},
        {"batch_size": 4},
        {"constraints": {"type": "ineq", "fun": lambda p: 1e9 - p[1]}},
    ],
)
def test_they_are_in_the_users_variables_whatever_the_transformation(keywords):
    result = fit(**keywords)
    assert result.covariance == pytest.approx(exact_covariance(result), rel=1e-3, abs=0)
    assert result.stderr == pytest.approx(np.sqrt(result.covariance.diagonal()), abs=0)
    assert result.jac * TRUTH == pytest.approx(slopes(result.x) * TRUTH, rel=1e-4, abs=1e-22)


def test_they_are_those_of_curve_fit_and_masked_readings_are_no_degrees_of_freedom():
    is_read = np.arange(40) % 3 > 0
    result = fit(data=np.ma.array(DATA, mask=~is_read))
    _, covariance = curve_fit(lambda _, *u: decay(u * TRUTH)[is_read] * 1e16, TIMES, DATA[is_read] * 1e16, np.ones(3))
    assert result.stderr == pytest.approx(np.sqrt(covariance.diagonal()) * np.abs(TRUTH), rel=1e-3, abs=0)


def test_parameters_that_the_data_does_not_determine_have_an_infinite_error_and_the_others_keep_theirs():
    result = fit(lambda p: decay([p[0] * p[3], p[1], p[2]]), [*X0, 1, 5], names=["a", "rate", "offset", "b", "unused"])
    assert np.isinf(result.stderr[[0, 3, 4]]).all() and result.stderr[1:3] == pytest.approx(fit().stderr[1:], 1e-3, 0)
    assert 'does not determine variable "a", variable "b", variable "unused"' in result.message
    assert "undetermined" in str(result)


@pytest.mark.parametrize("offset", [(0, 1e-16), (0, 0)])
def test_a_parameter_on_a_bound_has_none_and_the_others_are_those_with_it_held(offset):
    result = fit(x0=[*X0[:2], offset[1]], bounds=[(None, None), (None, None), offset])
    assert result.x[2] == 0 and np.isnan(result.stderr[2]) and np.isnan(result.covariance[2]).all()
    assert result.covariance[:2, :2] == pytest.approx(exact_covariance(result, slice(2)), rel=1e-3, abs=0)


def test_an_integer_has_none():
    result = fit(lambda p: decay([p[0], p[1], p[2] * 1e-17]), [*X0[:2], -4], integrality=[0, 0, 1])
    assert result.x[2] == -2 and np.isnan(result.stderr[2]) and np.isfinite(result.stderr[:2]).all()


@pytest.mark.parametrize("roughness", [1e-22, 1e-20, 1e-19])
def test_on_a_rough_simulator_they_are_right_or_unknown(roughness):
    mixing = np.random.default_rng(1).standard_normal((40, 3))
    result = fit(lambda p: decay(p) + roughness * ((1e7 * mixing @ (p / TRUTH)) % 1), budget=2000)
    errors, expected = result.stderr, fit().stderr
    assert (np.isnan(errors) | np.isclose(errors, expected, 0.1, 0)).all()
    assert np.isfinite(errors).all() or roughness > 1e-20


def test_noise_an_active_constraint_and_an_early_end_leave_them_unknown():
    noise = np.random.default_rng(0)
    noisy = fit(lambda p: decay(p) + 1e-18 * noise.standard_normal(40))
    held = fit(constraints={"type": "ineq", "fun": lambda p: 1 - p[1] / 6e5})
    assert held.converged and held.x[1] == pytest.approx(6e5)
    for result in noisy, held, fit(budget=12):
        assert result.covariance is None and np.isnan(result.stderr).all()
    assert "standard errors are unknown" in noisy.message and "standard errors are unknown" in held.message


def test_with_no_more_readings_than_parameters_they_are_unknown():
    result = ccpso.minimize(lambda p: Outputs(residuals=p - [1, 2]), x0=[3, 3], budget=200, rng=0)
    assert result.converged and np.isnan(result.stderr).all()


@pytest.mark.parametrize("seed", range(6))
def test_they_follow_the_best_point_among_minima_with_exchanged_terms(seed):
    times = np.linspace(0, 3, 30)
    data = np.exp(-times) + np.exp(-6 * times) + 1e-3 * np.random.default_rng(0).standard_normal(30)
    result = fit(lambda p: np.exp(-np.outer(times, p)).sum(axis=1), None, data, bounds=[(0, 10)] * 2, rng=seed)
    assert result.stderr[result.x.argmax()] > 5 * result.stderr[result.x.argmin()]


def test_a_large_fit_keeps_its_jacobian_sparse():
    def residuals(x):
        return Outputs(residuals=np.append(x - 1, np.diff(x) - 0.1))

    result = ccpso.minimize(residuals, x0=np.full(3000, 2.0), tol=1e-8, rng=0)
    assert sparse.issparse(result.jac) and result.covariance is None
    assert result.jac[[0, 3000]][:, :2].toarray() == pytest.approx(np.array([[1, 0], [-1, 1]]), abs=1e-5)


def test_a_parameter_far_inside_a_huge_range_does_not_sit_on_its_bound():
    result = fit(x0=None, bounds=[(0, 1e-7), (1e5, 1e7), (-1e-16, 1e-16)], budget=1500)
    assert result.stderr == pytest.approx(fit().stderr, rel=1e-2, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_parameter_that_moves_only_a_solvers_errors_is_undetermined_and_the_others_keep_theirs(seed):
    mixing = np.random.default_rng(seed).standard_normal((40, 4))
    result = fit(lambda p: decay(p) + 1e-22 * ((1e3 * mixing @ (p / [*TRUTH, 1])) % 1), [*X0, 1], budget=2000)
    assert np.isinf(result.stderr[3]) and result.stderr[:3] == pytest.approx(fit().stderr, rel=0.05, abs=0)
