"""What cc-portfolio reaches on functions that return residuals."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import least_squares, lsq_linear

from ccpso import Outputs, minimize

N = 100
HIDDEN = np.random.default_rng(0).uniform(0.3, 1, N)
BAND = sum(np.eye(N, k=k) for k in (-1, 0, 1)) > 0


def readings(x):
    padded = np.pad(x, 1)
    return (4 + x**2) * x - padded[:-2] - np.sin(padded[2:])


def misfit(x):
    return readings(x) - readings(HIDDEN)


def fit(residuals, budget, bounds=None, x0=np.zeros(N), **keywords):  # noqa: B008
    def function(x):
        return Outputs(residuals=residuals(x))

    return minimize(function, bounds, "cc-portfolio", x0=x0, budget=budget, rng=0, **keywords)


@pytest.mark.parametrize(("is_shuffled", "budget"), [(False, 60), (True, 200)])
def test_broydens_system_takes_far_fewer_evaluations_than_its_1000_variables(is_shuffled, budget):
    order = np.random.default_rng(5).permutation(1000) if is_shuffled else np.arange(1000)

    def broyden(variables):
        x = np.pad(variables[order], 1)
        return (3 - 2 * x[1:-1]) * x[1:-1] - x[:-2] - 2 * x[2:] + 1

    x0 = np.full(1000, -1.0)
    assert fit(broyden, budget, x0=x0, target=1e-8 * np.square(broyden(x0)).sum()).status == 2


def test_the_result_has_the_residuals_and_the_pattern():
    result = fit(misfit, 80)
    assert result.x == pytest.approx(HIDDEN, abs=1e-6) and result.residuals.tolist() == misfit(result.x).tolist()
    assert isinstance(result.pattern, sparse.sparray) and np.array_equal(result.pattern.toarray(), BAND)


def test_a_value_is_minimised_together_with_the_squares():
    def function(x):
        return Outputs(value=np.cosh(x[:2]).sum(), residuals=misfit(x))

    def as_residuals(x):  # cosh(x) = 1 + 2 sinh(x/2)²
        return np.append(misfit(x), 2**0.5 * np.sinh(x[:2] / 2))

    result = minimize(function, x0=np.zeros(N), budget=200, rng=0)
    assert result.x == pytest.approx(least_squares(as_residuals, HIDDEN).x, abs=1e-4) and result.pattern.shape == (N, N)


@pytest.mark.parametrize("coupling", [lambda x: 5 * max(x[10] - 0.2, 0) * x[80], lambda x: 5 * x[10] * x[80]])
def test_a_dependence_that_is_absent_at_the_start_is_found(coupling):
    def residuals(x):
        return misfit(x) + np.eye(N)[50] * (coupling(x) - coupling(HIDDEN))

    result = fit(residuals, 3 * N)
    assert result.fun < 1e-20 and result.pattern.toarray()[50, [10, 80]].all() and result.pattern.nnz <= BAND.sum() + N


@pytest.mark.parametrize(("flaw", "error"), [("noise", 1e-3), ("float32", 1e-5), ("failures", 1e-6), ("dense", 1e-6)])
def test_an_imperfect_simulator_is_fitted_at_the_cost_of_two_plain_jacobians(flaw, error):
    rng = np.random.default_rng(1)
    residuals = {
        "noise": lambda x: misfit(x) + rng.normal(0, 1e-4, N),
        "float32": lambda x: np.float32(readings(x)) - readings(HIDDEN),
        "failures": lambda x: misfit(x) * (np.nan if rng.random() < 0.1 else 1),
        "dense": lambda x: np.append(misfit(x), x @ x - HIDDEN @ HIDDEN),
    }[flaw]
    result = fit(residuals, 2 * N)
    assert result.x == pytest.approx(HIDDEN, abs=error) and (result.noise > 0) == (flaw == "noise")


def test_active_bounds_are_never_crossed_and_give_the_bounded_minimum():
    matrix = BAND + 2 * np.eye(N)

    def residuals(x):
        assert x.min() >= 0 and x.max() <= 0.7
        return matrix @ (x - HIDDEN)

    expected = lsq_linear(matrix, matrix @ HIDDEN, (0, 0.7), method="bvls").x
    assert fit(residuals, N, [(0, 0.7)] * N).x == pytest.approx(expected, abs=1e-5)


def test_integers_are_fitted_beside_reals():
    is_integer = np.arange(N) % 4 == 0
    hidden = np.where(is_integer, np.rint(5 * HIDDEN), HIDDEN)

    def residuals(x):
        assert (x[is_integer] % 1 == 0).all()
        return readings(x) - readings(hidden)

    assert fit(residuals, 2 * N, [(0, 9)] * N, integrality=is_integer).x == pytest.approx(hidden, abs=1e-6)


def test_a_dense_fit_costs_little_more_than_scipys():
    def residuals(x):
        costs.append(np.square(r := np.tanh(matrix @ x) - np.tanh(matrix @ HIDDEN[:30])).sum())
        return r

    costs, matrix = [], np.random.default_rng(2).normal(0, 0.2, (60, 30))
    least_squares(residuals, np.zeros(30))
    scipys = 1 + np.flatnonzero(np.array(costs) < 1e-10)[0]
    assert fit(residuals, int(1.2 * scipys), x0=np.zeros(30), target=1e-10).status == 2


def test_the_portfolio_takes_over_when_gauss_newton_stalls():
    def rastrigin(x):
        z = x - HIDDEN[:10]
        return np.sqrt(1 + z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    result = fit(rastrigin, 3000, [(-4, 6)] * 10, x0=np.full(10, 4.0), target=10.001)
    assert result.status == 2 and result.optimizers["least-squares"]["evaluations"] < 0.9


def test_differences_go_out_as_batches_and_a_checkpoint_resumes_to_the_same_bits(tmp_path):
    def rows(points):
        sizes.append(len(points))
        return np.array([misfit(x) for x in points])

    def interrupt(intermediate_result):
        if intermediate_result.nfev > 20:
            raise KeyboardInterrupt

    sizes = []
    whole = fit(rows, 50, vectorized=True)
    assert max(sizes) >= 3 and sum(sizes) == 50
    with pytest.raises(KeyboardInterrupt):
        fit(lambda x: rows([x])[0], 50, checkpoint=tmp_path / "state", callback=interrupt)
    sizes = []
    resumed = fit(lambda x: rows([x])[0], 50, checkpoint=tmp_path / "state")
    assert resumed.x.tobytes() == whole.x.tobytes() and not (resumed.pattern != whole.pattern).nnz and len(sizes) < 35


def test_a_checkpoint_grows_by_eight_bytes_for_each_output_of_each_evaluation(tmp_path):
    def size(copies):
        fit(lambda x: np.tile(misfit(x), copies), 40, checkpoint=tmp_path / str(copies))
        return sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())

    small = size(1)
    assert size(11) - 2 * small == pytest.approx(8 * 40 * 10 * N, rel=0.05)


TIMES = np.linspace(0, 5e-6, 50)


def discharge(p):
    volts, farads, offset = p
    return volts * np.exp(-TIMES / (1e3 * farads)) + offset


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("truth", "x0", "bounds"),
    [
        pytest.param([5e-3, 1e-9, 2e-4], [1e-3, 3e-9, 0], None, id="tiny"),
        pytest.param([5e-3, 1e-9, 2e-4], [1e-3, 3e-9, 0], [(0, 10), (0, 1), (-1, 1)], id="within wide bounds"),
        pytest.param([4e-16, 1e-9, 2e-17], [0, 3e-9, 0], None, id="from zero"),
        pytest.param([5e-3, 1e-9, 2e-4], [1e-14, 3e-9, 1e-20], None, id="from far too small"),
        pytest.param([3e8, 1e-9, 1e7], [1, 3e-9, 0], None, id="huge"),
    ],
)
def test_a_fit_in_si_units_needs_no_x_scale(truth, x0, bounds):
    result = fit(lambda p: discharge(p) - discharge(truth), 120, bounds, x0)
    assert result.x == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("origin", [0, 2459000.5, 1.7e9])
def test_a_narrow_peak_is_fitted_far_from_zero(origin):
    times = origin + np.linspace(-0.1, 0.1, 100)

    def peak(p):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2) / 2) + p[3]

    truth = [2, origin, 0.02, 1]
    result = fit(lambda p: peak(p) - peak(truth), 80, x0=[1.5, origin + 0.015, 0.03, 0.8])
    assert result.x == pytest.approx(truth, rel=0, abs=1e-5)


def test_differences_are_lengthened_for_a_function_that_is_smooth_only_in_short_pieces():
    rng = np.random.default_rng(0)
    times, mixing, errors = np.linspace(0, 4, 40), rng.normal(size=(40, 3)), rng.normal(0, 0.01, 40)

    def smooth(p):
        return p[0] * np.exp(-p[1] * times) + p[2] - (2 * np.exp(-times) + 0.5) - errors

    def rough(p):  # A sawtooth, like the error of an adaptive solver: tiny, but with slopes of its own.
        return smooth(p) + 1e-5 * ((1e5 * mixing @ p) % 1)

    least = 2 * least_squares(smooth, [2, 1, 0.5]).cost
    assert fit(rough, 80, x0=[1, 3, 1]).fun == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("keywords", [{}, {"integrality": True}, {"integrality": True, "log_scale": True}])
def test_a_fit_repeats_only_the_points_that_test_for_noise(keywords):
    points = []
    fit(lambda x: points.append(tuple(x)) or np.append(x - 7.3, x @ x / 40), 200, [(1, 16)] * 4, None, **keywords)
    assert len(points) - len(set(points)) <= np.log2(len(points))
