"""Every method on each kind of problem, and on all kinds at once."""

import numpy as np
import pytest
from scipy import optimize

from algorithms.registry import ALGORITHMS
from ccpso import Outputs, minimize

pytestmark = pytest.mark.filterwarnings("ignore:the function failed")


def own_method(search, rng):
    search.evaluate(search.sample(10, rng))
    while True:
        step = (search.upper - search.lower) * 10 ** rng.uniform(-4, -0.5)
        search(search.best_x + step * rng.standard_normal(search.dimension) * (rng.random(search.dimension) < 0.5))


every_method = pytest.mark.parametrize("method", [*ALGORITHMS, own_method])


class Watched:
    def __init__(self, function):
        self.function, self.points, self.values = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(np.nan)
        self.values[-1] = self.function(x)
        return self.values[-1]


def searched(function, method, bounds=None, **options):
    """The result and the points that the function saw, once what must hold of every search has been checked."""
    watched = Watched(function)
    result = minimize(watched, bounds, method, budget=600, rng=0, history=True, **options)
    best = np.nanmax if options.get("maximize") else np.nanmin
    assert result.nfev == len(watched.points) <= 600 and result.success
    assert result.fun == best(watched.values) == function(result.x) == result.trace_best[-1]
    np.testing.assert_array_equal(result.history["x"], watched.points)
    np.testing.assert_array_equal(result.history["fun"], watched.values)
    assert result.nfailed == result.history["failed"].sum() == np.isnan(watched.values).sum()
    return result, np.array(watched.points)


@every_method
def test_open_bounds(method):
    result, points = searched(lambda x: ((x - [30, -2]) ** 2).sum(), method, [(0, None), (-np.inf, np.inf)], x0=[9, 1])
    assert points[0].tolist() == [9, 1] and points[:, 0].min() >= 0 and result.fun < 450 / 4


@every_method
def test_a_log_scale(method):
    bounds = [(1e-8, 1e4), (-1e4, -1e-8)]
    result, points = searched(lambda x: (np.log10(x / [1e-5, -1e-3]) ** 2).sum(), method, bounds, log_scale=True)
    assert (np.abs(points) >= 1e-8).all() and (np.abs(points) <= 1e4).all() and result.fun < 1


@every_method
def test_integers(method):
    bounds = [(-2.5, 3.7), (0, 1), (-1, 1)]
    result, points = searched(lambda x: ((x - [3, 0, 0.3]) ** 2).sum(), method, bounds, integrality=[1, 1, 0])
    assert set(points[:, 0]) <= {-2, -1, 0, 1, 2, 3} and set(points[:, 1]) <= {0, 1}
    assert result.x[:2].tolist() == [3, 0] and not np.signbit(points[:, 1]).any()


@every_method
def test_maximising_is_minimising_the_negative(method):
    result, _ = searched(lambda x: 7 - ((x - 1) ** 2).sum(), method, [(-5, 5)] * 3, maximize=True)
    plain = minimize(lambda x: -(7 - ((x - 1) ** 2).sum()), [(-5, 5)] * 3, method, budget=600, rng=0)
    assert (result.fun, result.x.tolist()) == (-plain.fun, plain.x.tolist())


@every_method
def test_a_skipped_exception_is_like_a_nan(method):
    def cost(x):
        return ((x - 1) ** 2).sum() + 0 * int(1 / int(x[0] > -2 and x[1] < 1.1))

    result, _ = searched(cost, method, [(-5, 5)] * 3, on_error="skip")
    plain = minimize(
        lambda x: cost(x) if x[0] > -2 and x[1] < 1.1 else np.nan, [(-5, 5)] * 3, method, budget=600, rng=0
    )
    assert (result.fun, result.nfailed) == (plain.fun, plain.nfailed) and result.nfailed > 0


@every_method
def test_no_result_is_worse_than_the_best_of_several_starts(method):
    starts = [[4.0, 4.0], [0.1234, 2.5], [-3.0, 1.0]]
    options = {"start": "centre"} if "start" in getattr(ALGORITHMS.get(method), "parameters", ()) else {}
    for x0 in (starts, starts[1]):
        result, _ = searched(lambda x: float(x.tolist() != starts[1]), method, [(-5, 5)] * 2, x0=x0, **options)
        assert result.fun == 0


@every_method
def test_all_kinds_at_once(method):
    def profit(x):
        if 0.2 < x[3] % 0.5 < 0.25:
            raise RuntimeError("no convergence")
        return 10 - np.log10(x[0] / 1e-3) ** 2 - (x[1] - 4) ** 2 - np.log2(x[2] / 64) ** 2 - (x[3] + 3) ** 2

    x0 = [[1.0, 0, 3, 0.1], [10.0, -2, 900, 0.21]]
    bounds = [(1e-8, 1e4), (None, None), (1, 4096), (None, 1)]
    masks = {"log_scale": [1, 0, 1, 0], "integrality": [False, True, True, False]}
    result, points = searched(profit, method, bounds, x0=x0, maximize=True, on_error="skip", patience=590, **masks)
    assert points[:2].tolist() == x0 and (points[:, 1:3] % 1 == 0).all() and points[:, 3].max() <= 1
    assert result.fun > profit(np.array(x0[0])) + 20 and result.failures[0]["x"].tolist() == x0[1]


@every_method
def test_constraints_in_either_form(method):
    def cost(x):
        return ((x - 1) ** 2).sum()

    given = [optimize.LinearConstraint([1, 1, 0], ub=1), {"type": "eq", "fun": lambda x: x[2] ** 2 - 4}]
    options = {"bounds": [(-4, 5), (-4, 5), (0, 5)], "method": method, "budget": 2000, "rng": 0}
    for result in (
        minimize(cost, constraints=given, **options),
        minimize(lambda x: Outputs(cost(x), inequalities=x[0] + x[1] - 1, equalities=[x[2] ** 2 - 4]), **options),
    ):
        violation = max(result.x[0] + result.x[1] - 1, abs(result.x[2] ** 2 - 4))
        assert result.success and result.constr_violation == pytest.approx(violation, abs=1e-15) and violation <= 1e-6
        assert 1.5 - 1e-5 < result.fun == cost(result.x) < 1.7 and result.trace_best[-1] == result.fun


@every_method
def test_every_method_minimises_a_value_plus_squared_residuals(method):
    result = minimize(lambda x: Outputs(value=x[0], residuals=x - 1), [(-5, 5)] * 2, method, budget=600, rng=0)
    assert result.residuals.tolist() == (result.x - 1).tolist()
    assert result.fun == pytest.approx(result.x[0] + ((result.x - 1) ** 2).sum()) and result.fun < 1.2


@every_method
def test_pinning_every_variable_costs_one_call(method):
    result = minimize(function := Watched(sum), [(1, 1), (2.5, 2.5), (3, 3)], method)
    assert (len(function.points), result.nfev, result.fun, result.success) == (1, 1, 6.5, True)
