"""What a run stores about its best point, and evaluating that point again."""

import math

import numpy as np
import pytest

import ccpso
from runner.execution.jobs.computing.worker import execute, values_at
from runner.outcome import REMARKS
from tests.runner.execution.jobs.test_problems import job_for


@pytest.mark.parametrize("maximize", [False, True])
def test_an_infeasible_run_has_an_infinite_best_value_and_its_cost_in_a_column_of_its_own(maximize):
    def impossible(x):
        return ccpso.Outputs(x.sum(), inequalities=[x @ x])

    row = execute(*job_for(ccpso.Problem(impossible, [2, 3], optimal_value=1, maximize=maximize)))
    assert row["best_value"] == row["trace_best"][-1] == (-math.inf if maximize else math.inf)
    assert not row["feasible"] and row["value_at_best_x"] == row["best_x"].sum() - 1


@pytest.mark.parametrize(
    "function",
    [
        "rastrigin-shifted",
        "bbob-constrained-f1",
        ccpso.Problem(lambda x: 9 - x @ x, [0.1, 5], log_scale=True, maximize=True, optimal_value=9),
        ccpso.Problem(lambda x: ccpso.Outputs(1.0, residuals=x, inequalities=[1]), [-1, 1], on_error="skip"),
        ccpso.Problem(lambda rows: rows.sum(axis=1), [-1, 1], vectorized=True),
    ],
)
def test_fresh_values_at_the_best_point_are_the_stored_one(function):
    job = job_for(function)
    row = execute(*job)
    assert values_at(*job, row["best_x"].tolist(), 2) == pytest.approx([row["value_at_best_x"]] * 2, rel=1e-12)


def test_a_fresh_value_that_fails_raises_or_is_nan_as_the_problem_says():
    raising, skipping = (job_for(ccpso.Problem(lambda x: {}[1], [0, 1], on_error=how)) for how in ("raise", "skip"))
    assert np.isnan(values_at(*skipping, [0, 0], 1)).all()
    with pytest.raises(KeyError):
        values_at(*raising, [0, 0], 1)


def truth(x):
    return 10 + x @ x


def noisy(x):
    return truth(x) + np.random.standard_normal()  # noqa: NPY002


@pytest.mark.parametrize(("sign", "on_error"), [(1, "raise"), (-1, "raise"), (1, "skip")])
def test_a_noisy_run_stores_a_fresh_mean_and_claims_no_lucky_draw(sign, on_error):
    problem = ccpso.Problem(lambda x: sign * noisy(x), [-5, 5], maximize=sign < 0, on_error=on_error)
    row = execute(*job_for(problem, budget=1000))
    assert row["evaluations"] == 1000 and row["noise"] == pytest.approx(1, abs=0.3)
    assert sign * row["best_value"] == pytest.approx(truth(row["best_x"]), abs=0.4)
    assert row["best_value"] == row["value_at_best_x"] == row["trace_best"][-1]
    assert (np.diff(sign * row["trace_best"]) <= 0).all() and min(sign * row["trace_hit_best"]) > 9.6


def test_a_noisy_trace_follows_the_true_value_of_the_best_point_so_far_also_inside_a_batch():
    def two_plateaus(search, rng):
        search.evaluate(np.repeat([[3.0, 0.0], [0.0, 0.0]], 500, axis=0))

    row = execute(*job_for(ccpso.Problem(noisy, [-5, 5]), budget=1000, algorithm=two_plateaus))
    at = dict(zip(row["trace_evaluations"], row["trace_best"], strict=True))
    assert [at[500], at[600]] == pytest.approx([19, 10], abs=0.8)  # The luckiest draws are 3 lower.
    assert row["trace_hit_evaluations"][row["trace_hit_best"] < 17].min() > 500


def test_a_point_that_met_a_noisy_constraint_by_luck_is_infeasible():
    def lucky(x):
        return ccpso.Outputs(x.sum(), inequalities=[noisy(x) - 8.5])

    row = execute(*job_for(ccpso.Problem(lucky, [-0.1, 0.1]), budget=1000))
    assert not row["feasible"] and row["constr_violation"] == pytest.approx(1.5, abs=0.4)
    assert np.isposinf(row["trace_best"]).all() and not len(row["trace_hit_best"])
    assert (row["value_at_best_x"], row["noise"]) == (row["best_x"].sum(), 0)


def test_small_noise_on_a_large_optimum_or_after_a_huge_penalty_is_seen():
    offset = ccpso.Problem(lambda x: 1e9 + noisy(x) / 100, [-1, 1], optimal_value=1e9)
    penalised = ccpso.Problem(lambda x: noisy(x) / 100 if x.any() else 1e30, [-1, 1], x0=[0, 0])
    for problem in (offset, penalised):
        assert execute(*job_for(problem, budget=300))["noise"] == pytest.approx(0.01, rel=0.5)


def test_a_lucky_value_of_discrete_noise_that_repeats_once_is_not_taken_for_exact(tmp_path):
    def sometimes_lucky(x, call):
        return 10.0 - 5 * (call in (7, 601))

    row = execute(*job_for(ccpso.Problem(counted(sometimes_lucky, tmp_path / "calls"), [-1, 1]), budget=600))
    assert row["best_value"] > 9.5 and row["noise"] > 0


def counted(function, file):
    """Returns a function that passes `function` the number of its call, which it keeps in `file`."""

    def count_and_call(x):
        with file.open("a") as calls:
            calls.write(".")
        return function(x, file.stat().st_size)

    return count_and_call


@pytest.mark.parametrize(("function", "extra"), [(lambda x, call: x @ x, 1), (lambda x, call: noisy(x), 5 + 8)])
def test_a_short_run_costs_few_calls_beyond_its_budget(function, extra, tmp_path):
    row = execute(*job_for(ccpso.Problem(counted(function, tmp_path / "calls"), [-1, 1]), budget=30))
    assert 30 < (tmp_path / "calls").stat().st_size <= 30 + extra and row["evaluations"] == 30


def test_rounding_in_a_batch_of_another_size_is_no_noise():
    def rounding(rows):
        return (rows**2).sum(axis=1) + (len(rows) == 1) * 1e-16

    row = execute(*job_for(ccpso.Problem(rounding, [-5, 5], vectorized=True), budget=3000, algorithm="cma-es"))
    assert row["noise"] == 0 and row["best_value"] == (row["best_x"] ** 2).sum() < 1e-12


def test_failed_repeats_are_left_out_and_never_cost_the_run(tmp_path):
    flaky = counted(lambda x, call: 1 / (call <= 30 or call % 2 == 0) * (5 if call > 30 else 1), tmp_path / "flaky")
    row = execute(*job_for(ccpso.Problem(flaky, [-1, 1])))
    assert (row["best_value"], row["nfailed"]) == (5, 0)

    limited = counted(lambda x, call: x @ x if call <= 30 else {}["quota"], tmp_path / "limited")
    row = execute(*job_for(ccpso.Problem(limited, [-1, 1])))
    assert row["best_value"] == row["best_x"] @ row["best_x"] and "noise" not in row
    assert "KeyError: 'quota'" in row[REMARKS][0]


def test_each_repeat_has_the_whole_timeout():
    clock = []
    execute(*job_for(ccpso.Problem(noisy, [-1, 1]), budget=1), set_clock=clock.append)
    assert clock == [0] * 5


@pytest.mark.parametrize("limit", [1, -1])
def test_a_run_keeps_an_early_point_with_its_value_feasible_or_not(limit):
    def function(x):
        return ccpso.Outputs(-x @ x, inequalities=[-limit])

    row = execute(*job_for(ccpso.Problem(function, [0.1, 5], log_scale=True, maximize=True, optimal_value=2), 300))
    assert row["value_at_early_x"] == -row["early_x"] @ row["early_x"] - 2 != row["value_at_best_x"]
