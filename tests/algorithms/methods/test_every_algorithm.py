"""What holds for every registered algorithm."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from algorithms.parts.grouping import GROUPINGS
from algorithms.registry import ALGORITHMS
from ccpso import make_function, minimize
from tests.algorithms.watched import Watched

pytestmark = pytest.mark.parametrize("method", ALGORITHMS)

BOXES = {
    "symmetric": [(-5, 5)] * 7,
    "asymmetric": [(-1, 9)] * 7,
    "positive": [(2, 3)] * 7,
    "negative": [(-300, -0.1)] * 7,
    "touching zero": [(0, 0.5)] * 7,
    "varied": [(-1e-6, 1e-6), (5, 6), (-1e6, 0), (-3, 8), (0.1, 0.3), (-9, -7), (0, 1)],
    "pinned": [(-5, 5), (2, 2), (-5, 5), (0, 0), (-5, 5), (-0.1, -0.1), (-5, 5)],
    "all pinned": [(1.5, 1.5)] * 7,
    "huge": [(-1e300, 1e300)] * 7,
}


def short_cycles(method):
    """DECC's default cycle is longer than these budgets, and its weighting would never be reached."""
    return {"population_size": 8, "generations": 4, "weight_generations": 3} if "decc" in method else {}


@settings(max_examples=20)
@given(dimension=st.integers(1, 23), budget=st.integers(1, 1500), size=st.integers(1, 30), seed=st.integers(0, 99))
def test_the_budget_is_spent_exactly_and_the_trace_is_the_running_minimum(method, dimension, budget, size, seed):
    watched = Watched()
    sized = {name: size for name in ALGORITHMS[method].parameters if name.startswith("group_size")}
    options = short_cycles(method) | sized
    result = minimize(watched, [(-2, 5)] * dimension, method, budget=budget, rng=seed, vectorized=True, **options)

    values = watched.function(watched.points)
    assert len(values) == result.nfev == budget
    assert result.fun == values.min() == watched.function(result.x[None])[0]
    assert result.trace_evaluations[[0, -1]].tolist() == [1, budget]
    assert result.trace_best.tolist() == np.minimum.accumulate(values)[result.trace_evaluations - 1].tolist()


@pytest.mark.parametrize("box", BOXES)
def test_every_evaluated_point_is_inside_the_box(method, box):
    watched, (lower, upper) = Watched(), np.array(BOXES[box]).T
    minimize(watched, BOXES[box], method, budget=3000, rng=1, vectorized=True, **short_cycles(method))
    assert ((watched.points >= lower) & (watched.points <= upper)).all()


@pytest.mark.parametrize("name", ["rastrigin", "rosenbrock-shifted", "quadric-rotated", "griewank-shifted-rotated"])
def test_on_the_fast_path_the_best_point_has_the_best_value(method, name):
    f = make_function(name, 24, seed=3)
    result = minimize(f, f.bounds, method, budget=8000, rng=0, **short_cycles(method))
    assert result.fun == pytest.approx(f(result.x), rel=1e-9, abs=0)
    assert (np.diff(result.trace_best) <= 0).all()


def test_the_same_seed_gives_the_same_run_and_another_seed_another(method):
    f = make_function("ackley-shifted-rotated", 12)
    first, again, other = (minimize(f, f.bounds, method, budget=2000, rng=seed) for seed in (4, 4, 5))
    assert (first.fun, first.x.tolist()) == (again.fun, again.x.tolist())
    assert first.x.tolist() != other.x.tolist()


def test_it_solves_a_shifted_sphere(method):
    enough = 0.1 if method in ("ccga-1", "ccga-2", "fepcc") else 1e-6  # Sixteen bits; steps that die.
    options = {"budget": 60_000, "rng": 0, "vectorized": True, "target": enough}
    assert minimize(lambda x: ((x - 1.7) ** 2).sum(axis=1), [(-5, 5)] * 8, method, **options).fun < enough


def test_a_region_without_values_is_avoided(method):
    bad = np.array([np.nan, np.inf, -np.inf])
    watched = Watched(lambda x: np.where(x[:, 0] < 3, bad[(x[:, 1:3] > 0).sum(axis=1)], ((x - 4) ** 2).sum(axis=1)))
    result = minimize(watched, [(-5, 5)] * 4, method, budget=12_000, rng=0, vectorized=True)
    assert result.success
    assert result.fun < 0.1
    assert np.isfinite(watched.points).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_without_any_finite_value_the_result_says_it_failed(method, bad):
    result = minimize(lambda x: bad, [(-1, 2)] * 6, method, budget=1500, rng=0, **short_cycles(method))
    assert (result.success, result.fun, result.nfev) == (False, np.inf, 1500)
    assert "no finite value" in result.message
    assert ((result.x >= -1) & (result.x <= 2)).all()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_overwrite_its_input_and_reuse_its_output(method, vectorized):
    buffer = np.empty(1000)

    def tidy(x):
        return (x * x).sum(axis=-1)

    def careless(x):
        out = buffer[: len(x) if vectorized else 1]
        out[:] = tidy(x)
        x[:] = np.nan
        return out

    options = {"budget": 1500, "rng": 2, "vectorized": vectorized} | short_cycles(method)
    expected, result = (minimize(f, [(-3, 4)] * 9, method, **options) for f in (tidy, careless))
    assert (result.fun, result.x.tolist()) == (expected.fun, expected.x.tolist())


def test_x0_is_the_first_point_evaluated(method):
    watched = Watched()
    result = minimize(watched, [(-5, 5)] * 6, method, x0=[0.3] * 6, budget=300, rng=0, vectorized=True)
    assert watched.points[0].tolist() == [0.3] * 6
    assert result.fun == 0


def test_every_grouping_can_be_given_to_a_cooperative_algorithm(method):
    if "grouping" not in ALGORITHMS[method].parameters:
        with pytest.raises(ValueError, match='no parameter "grouping"'):
            minimize(sum, [(0, 1)], method, grouping="random")
        return
    f = make_function("rosenbrock-shifted", 11)
    for grouping in GROUPINGS:
        result = minimize(f, f.bounds, method, budget=2500, rng=0, grouping=grouping, **short_cycles(method))
        assert result.nfev == 2500
        assert result.fun == pytest.approx(f(result.x), rel=1e-9)


def test_memory_is_flat_in_the_budget(method):
    f, peaks = make_function("rastrigin-shifted", 100), []
    for budget in (100, 4000, 20_000):
        tracemalloc.start()
        minimize(f, f.bounds, method, budget=budget, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 400_000


def test_a_finished_run_frees_its_function_without_waiting_for_the_collector(method):
    f = make_function("rastrigin-rotated", 40)
    gc.disable()
    try:
        minimize(f, f.bounds, method, budget=3000, rng=0, **short_cycles(method))
        watched, f = weakref.ref(f), None
        assert watched() is None
    finally:
        gc.enable()


def test_ioh_counts_the_same_evaluations_and_the_same_best_value(method):
    ioh = pytest.importorskip("ioh")
    for number in (1, 8, 15, 21):
        problem = ioh.get_problem(number, instance=2, dimension=10)
        result = minimize(problem, problem.bounds, method, budget=1777, rng=number, **short_cycles(method))
        assert problem.state.evaluations == result.nfev == 1777
        assert problem.state.current_best.y == result.fun


@pytest.mark.parametrize("dimension", [1, 3])
def test_a_long_run_after_convergence_stays_in_the_box_and_warns_of_nothing(method, dimension):
    watched = Watched(lambda x: ((x - np.array([0.3, 0, 5])[:dimension]) ** 2).sum(axis=1))
    budget = 2000 if method == "l-bfgs-b" else 30_000  # It forgets all at each restart, and that is hundreds of them.
    result = minimize(watched, [(-2, 5)] * dimension, method, budget=budget, rng=0, vectorized=True)
    assert result.nfev == budget and result.fun < 1e-2 and (np.abs(watched.points - 1.5) <= 3.5).all()


def test_it_does_not_start_at_the_centre(method):
    first_points = []
    for seed in range(12):
        flat = Watched(lambda x: np.zeros(len(x)))  # Nothing draws the search anywhere.
        minimize(flat, [(2, 12)] * 9, method, budget=120, rng=seed, vectorized=True)
        assert np.abs(flat.points - 7).max(axis=1).min() > 0.5
        first_points.append(flat.points[0])
    assert stats.kstest(np.ravel(first_points), stats.uniform(2, 10).cdf).pvalue > 0.001
