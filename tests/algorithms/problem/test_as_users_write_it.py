"""Bounds, starts, constraints and residuals in the forms that users bring: each is read rightly, or refused."""

import ctypes
import os

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.outputs import VectorOutcome
from algorithms.problem.statement import ProblemStatement, pose
from ccpso import Optimizer, Outputs, minimize
from experiments.analysis.search_log import load_search
from experiments.problem import Problem

BOX = [(-5, 5)] * 2
TIMES = np.arange(1.0, 7.0)
READINGS = np.ma.masked_greater([2, 4, 999, 8, 10, 12.0], 100)


def sphere(x):
    return (x**2).sum(axis=-1)


def search(function, bounds=BOX, method="auto", budget=300, **keywords):
    return minimize(function, bounds=bounds, method=method, budget=budget, rng=0, **keywords)


def each_entrance(**keywords):
    yield lambda: minimize(lambda x: pytest.fail("evaluated"), method="auto", **keywords)
    yield lambda: Optimizer(**{"bounds": None} | keywords)
    yield lambda: Problem(sphere, **keywords)


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"bounds": [[-5, -5], [5, 5]]}, r"ambiguous.*\[\(-5, 5\), \(-5, 5\)\].*Bounds\(\[-5, 5\], \[-5, 5\]\)"),
        ({"bounds": [(-5, -5), (5, 5)]}, "ambiguous"),
        ({"bounds": [[0, 0], [1, 2]]}, r"ambiguous.*\[\(0, 1\), \(0, 2\)\].*\[\(0, 0\), \(1, 2\)\]"),
        ({"bounds": ([0, 1], [5, 10])}, "ambiguous"),
        ({"bounds": ([0, 0], [np.inf, np.inf]), "x0": [1, 1]}, r"\[\(0, np.inf\), \(0, np.inf\)\]"),
        ({"bounds": [[-5, -3], [5, 3]]}, r"Bounds\(lower, upper\)"),
        ({"bounds": (np.zeros(3), np.ones(3))}, r"Bounds\(lower, upper\)"),
        ({"bounds": (0, [1, 2, 3])}, r"Bounds\(lower, upper\)"),
        ({"bounds": [1.3, 0.7, 0.8]}, r"x0=\[1.3, 0.7, 0.8\]"),
        ({"x0": np.zeros((3, 1))}, r"ambiguous.*x0.ravel\(\).*\[\(None, None\)\] \* 1"),
        ({"x0": np.zeros((3, 2)), "bounds": (-5, 5)}, r"6 variables.*3 starting points.*\* 2"),
        ({"x0": np.zeros((3, 2)), "bounds": [(-5, 5)]}, "ambiguous"),
        ({"x0": np.zeros((3, 1)), "bounds": Bounds(-5, 5)}, "ambiguous"),
    ],
)
def test_bounds_and_starts_with_another_meaning_are_refused_with_its_spelling(keywords, advice):
    for enter in each_entrance(**keywords):
        with pytest.raises(ValueError, match=advice):
            enter()


def test_a_start_in_the_place_of_the_bounds_is_shown_its_keyword():
    with pytest.raises(ValueError, match=r"x0=\[1.3, 0.7\]"):
        minimize(optimize.rosen, [1.3, 0.7])


@pytest.mark.parametrize(
    ("keywords", "lowest"),
    [
        ({"bounds": Bounds([-5, 5], [-5, 5])}, [-5, 5]),
        ({"bounds": [(0, 0), (1, 2)]}, [0, 1]),
        ({"bounds": ((0, 1), (5, 10))}, [0, 5]),
        ({"bounds": [[0, 1], [5, 10]]}, [0, 5]),
        ({"bounds": [(np.array([1.0]), 2), (3, np.array([4.0]))]}, [1, 3]),
        ({"bounds": [(np.array([1.0]), np.array([2.0]))] * 3}, [1, 1, 1]),
        ({"bounds": [(np.array([1.0]), None)], "x0": [2]}, [1]),
        ({"bounds": [(1, None)], "x0": np.full((3, 1), 2)}, [1]),
        ({"bounds": [(1, 3)] * 3, "x0": np.full((3, 1), 2)}, [1, 1, 1]),
        ({"bounds": [(0.5, 3)] * 2, "integrality": 1}, [1, 1]),
    ],
)
def test_the_plain_spellings_and_those_of_scipy_are_taken(keywords, lowest):
    assert search(sphere, **keywords).x == pytest.approx(lowest, abs=1e-6)
    assert search(Problem(sphere, **keywords), None).x == pytest.approx(lowest, abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"type": "ineq", "fun": lambda x: x - [1, 2], "name": "clearance"},
        lambda: {"type": "ineq", "fun": lambda x, a, b: x - [a, b], "args": np.array([1, 2])},
        lambda: ({"type": "ineq", "fun": lambda x, i=i: x[i] - i - 1} for i in range(2)),
        lambda: {"first": LinearConstraint([1, 0], 1), "second": LinearConstraint([0, 1], 2)}.values(),
        lambda: Bounds([1, 2], np.inf),
    ],
)
def test_constraints_are_taken_as_scipy_takes_them(make):
    options = {"method": minimize, "bounds": BOX, "options": {"budget": 300, "rng": 0}}
    for result in (
        search(sphere, constraints=make()),
        search(Problem(sphere, (-5, 5), constraints=make()), None, x0=[0, 0]),
        optimize.minimize(sphere, [0, 0], constraints=make(), **options),
    ):
        assert result.x == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (sphere, {"constraints": {"type": "ineq", "fun": lambda x: x[0] + x[1] >= 2}}),
        (sphere, {"constraints": {"type": "eq", "fun": lambda x: bool(x[0] == 1)}}),
        (sphere, {"constraints": {"type": "ineq", "fun": lambda x: [x[0] - 1, x[1] > 1]}}),
        (sphere, {"constraints": {"type": "ineq", "fun": lambda x: np.array([x[0] - 1, x[1] > 1], object)}}),
        (sphere, {"constraints": NonlinearConstraint(lambda x: x > 1, [1, 0], np.inf)}),
        (lambda x: Outputs(sphere(x), inequalities=[x[0] - 1, x[1] <= 1]), {}),
        (lambda x: Outputs(sphere(x), equalities=x == 1), {"vectorized": True}),
    ],
)
def test_a_constraint_that_gives_true_or_false_is_refused(function, keywords, on_error):
    with pytest.raises(ValueError, match=r"true or false.*return a - b") as caught:
        search(function, on_error=on_error, **keywords)
    assert caught.value.ccpso_result.nfev == 0


@pytest.mark.parametrize("limits", [(1, 1), (0.5, np.inf)])
def test_limits_that_tell_true_from_false_are_valid(limits):
    result = search(sphere, method="de", constraints=NonlinearConstraint(lambda x: x[0] + x[1] >= 2, *limits))
    assert result.success and result.x.sum() >= 2


def test_true_or_false_is_refused_by_tell_which_then_takes_a_number():
    with Optimizer(BOX, "pso") as optimizer:
        x = optimizer.ask()[0]
        with pytest.raises(ValueError, match="true or false"):
            optimizer.tell(x, Outputs(1.0, inequalities=[x[0] > 0]))
        optimizer.tell(x, Outputs(1.0, inequalities=[-1.0]))


@pytest.mark.parametrize("constraint", [lambda rows: rows[:, 0] - 1, lambda rows: rows.sum(axis=1)])
def test_a_constraint_that_expects_rows_is_told_that_it_gets_points(constraint):
    with pytest.raises(ValueError, match=r"constraints\[0\] expects rows.*Outputs"):
        search(sphere, vectorized=True, constraints={"type": "ineq", "fun": constraint}, on_error="skip")


@pytest.mark.parametrize("method", ["auto", "de"])
@pytest.mark.parametrize("constraint", [LinearConstraint([1, 0], 5e-9), {"type": "ineq", "fun": lambda x: x[0] - 5e-9}])
def test_a_tiny_constraint_holds_beside_one_of_ordinary_size(constraint, method):
    both = [constraint, {"type": "ineq", "fun": lambda x: x[1] ** 2 - 2}]
    result = search(lambda x: 1e8 * x[0] + x[1], [(0, 1e-8), (0, 5)], method, 3000, constraints=both)
    assert result.success and result.fun == result.trace_best[-1]
    assert result.x[0] >= 5e-9 * (1 - 1e-5)
    assert result.x / [5e-9, 2**0.5] == pytest.approx([1, 1], rel=1e-5 if method == "auto" else 0.1)


@pytest.mark.parametrize("keywords", [{"bounds": [(1e-12, 1)], "log_scale": True}, {"bounds": [(0, None)], "x0": [1]}])
@pytest.mark.parametrize("constraint", [LinearConstraint([1], 5e-9), NonlinearConstraint(sum, 5e-9, np.inf)])
def test_a_tiny_limit_holds_in_a_wide_range(constraint, keywords):
    result = search(sum, constraints=constraint, **keywords)
    assert result.success and result.x[0] == pytest.approx(5e-9, rel=1e-3, abs=0)


def test_each_point_keeps_its_own_cost_while_the_tolerances_change():
    ledger = Ledger(pose(ProblemStatement(sum, [(0, 1e-8)])), 4)
    points = np.array([[6e-9], [7e-9], [9e-9], [1e-9]])
    outcomes = [VectorOutcome(x[0], (np.empty(0), 5e-9 - x, np.empty(0))) for x in points]
    assert [*map(ledger.value_of, map(ledger.add, points, points, outcomes))] == [6e-9, 7e-9, 9e-9, np.inf]


@pytest.mark.parametrize("method", ["auto", "de"])
def test_a_tiny_limit_inside_a_function_holds_on_a_wide_range(method):
    limit = {"type": "ineq", "fun": lambda x: x[0] - 5e-9}
    result = search(sum, [(1e-12, 1)], method, log_scale=True, constraints=limit)
    assert result.status == 0 and 4.99e-9 < result.x[0] < 6e-9


def test_a_tolerance_that_is_given_holds_as_it_stands():
    result = search(sum, [(0, 1e-8)], "de", constraints=LinearConstraint([1], 5e-9), constraint_tolerance=1e-6)
    assert result.success and result.x[0] < 1e-9


def test_an_equality_that_only_rounding_ever_violates_holds():
    result = search(lambda x: Outputs(sphere(x - 1.2), equalities=np.sin(x) ** 2 + np.cos(x) ** 2 - 1), history=True)
    assert result.history["violation"].max() > 0 and result.fun == result.history["fun"].min()


def test_a_start_that_is_nearly_feasible_counts_once_the_range_of_its_constraint_has_shown():
    result = search(lambda x: Outputs(x[0], inequalities=1 - x[0]), method="pso", x0=[[1 - 3e-7, 0], [0, 0]], budget=2)
    assert result.success and result.fun == result.trace_best[-1] == 1 - 3e-7


@pytest.mark.parametrize("size", [1e-12, 1e-9, 1.0, 1e15])
def test_an_equality_with_keep_feasible_holds_at_any_size(size):
    sums = []

    def cost(x):
        sums.append(x.sum() / size)
        return sphere(x / size - [0.9, 0.5, 0.2])

    result = search(cost, [(0, size)] * 3, constraints=LinearConstraint([1, 1, 1], size, size, keep_feasible=True))
    assert sums == pytest.approx([1] * len(sums), abs=1e-12)
    assert result.success and result.x / size == pytest.approx([0.7, 0.3, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("residuals", "vectorized"),
    [
        (lambda x: x[0] * TIMES - READINGS, False),
        (lambda x: [x[0] * TIMES - READINGS] * 2, False),
        (lambda x: [x[0] * time - reading for time, reading in zip(TIMES, READINGS, strict=True)], False),
        (lambda rows: [x[0] * TIMES - READINGS for x in rows], True),
        (lambda x: (x[0] * TIMES - READINGS) * (1 + 2j), False),
    ],
)
def test_masked_readings_are_left_out(residuals, vectorized):
    result = search(lambda x: Outputs(residuals=residuals(x)), [(0, 100)], vectorized=vectorized, budget=50)
    assert result.x == pytest.approx([2]) and result.fun < 1e-12 and np.abs(result.residuals).max() < 1e-6


def test_a_point_does_not_win_by_masking_more():
    def fit(x):
        return Outputs(residuals=np.ma.sqrt(x[0] - TIMES) - READINGS)

    result = search(fit, [(0, 7)], "de", x0=[6.5])
    assert result.x == pytest.approx([7], abs=0.1) and result.nfailed
    with pytest.raises(ValueError, match=r"residuals\[5\] was masked at first"):
        search(fit, [(0, 7)], "de", x0=[5.5])


def test_a_missing_reading_ends_the_search_early_and_is_named():
    with pytest.raises(ValueError, match=r"residuals\[2\] has been NaN.*masked_invalid") as caught:
        search(lambda x: Outputs(residuals=x[0] * TIMES - READINGS.filled(np.nan)), budget=10**5)
    assert caught.value.ccpso_result.nfev < 100


def test_a_missing_reading_is_named_after_a_short_search_and_in_a_checkpoint(tmp_path):
    def fit(x):
        return Outputs(residuals=x[0] * TIMES - READINGS.filled(np.nan))

    assert "residuals[2] has been NaN" in search(fit, budget=9).message
    with pytest.raises(ValueError, match="masked_invalid"):
        search(fit, checkpoint=tmp_path / "state")
    assert "residuals[2]" in load_search(tmp_path / "state")["error"].iloc[-1]


@pytest.mark.parametrize("keywords", [{"bounds": [(0, 0), (1, 2)]}, {"bounds": [(1, 2)], "x0": np.ones((3, 1))}])
def test_a_checkpoint_is_read_with_the_meaning_that_its_call_had(keywords, tmp_path):
    result = search(sphere, budget=9, checkpoint=tmp_path / "state", **keywords)
    assert load_search(tmp_path / "state")["fun"].min() == result.fun


def test_a_model_that_is_undefined_in_most_of_the_box_is_still_fitted():
    result = search(lambda x: Outputs(residuals=x - 4.95 if x[0] > 4.9 else x * np.nan), method="de", budget=3000)
    assert result.nfailed > 50 and result.fun < 0.1


@pytest.mark.parametrize("vectorized", [False, True])
def test_complex_residuals_are_fitted_as_their_two_parts(vectorized):
    def impedance(x):
        return x[..., :1] + 1j * TIMES * x[..., 1:]

    measured = impedance(np.array([3, 0.5])) + 0.1j * (TIMES == 1)
    result = search(lambda x: Outputs(residuals=impedance(x) - measured), vectorized=vectorized, budget=60)
    assert result.x == pytest.approx([3, 0.5 + 0.1 / (TIMES @ TIMES)])
    assert result.residuals.view(complex) == pytest.approx(impedance(result.x) - measured)


@pytest.mark.parametrize(("bounds", "x0"), [([(0, 10)], 1), ([(-10, 0)], -1)])
def test_a_log_scale_that_runs_to_zero_may_be_unbounded(bounds, x0):
    result = search(lambda x: np.log(abs(x[0])), bounds, x0=[x0], log_scale=True)
    assert abs(result.x[0]) < 1e-29 and "unbounded" in result.message


def test_the_integer_solver_prints_nothing_and_other_output_is_kept(capfd, monkeypatch):
    libc, milp = ctypes.CDLL(None), optimize.milp

    def talkative(*args, **keywords):  # HiGHS prints in about one call of 500, and which depends on the CPU.
        libc.puts(b"HiGHS")
        os.write(1, b"another thread\n")
        return milp(*args, **keywords)

    monkeypatch.setattr(optimize, "milp", talkative)
    search(sphere, integrality=True, constraints=LinearConstraint([1, 2], 3.5), budget=60)
    libc.puts(b"the simulator")
    libc.fflush(None)
    assert set(capfd.readouterr().out.splitlines()) == {"another thread", "the simulator"}
