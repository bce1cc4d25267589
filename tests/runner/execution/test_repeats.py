"""What a run stores about its best point, and evaluating that point again."""

import math

import numpy as np
import pytest

import ccpso
from runner.execution.worker import execute, values_at
from tests.runner.execution.test_problems import job_for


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
