"""A run on bbob-constrained is stored with what COCO's own observer logs for the same points."""

import cocoex
import numpy as np
import pytest

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.functions import REVISIONS, coco
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute, values_at
from tests.support import fill

NAME = "bbob-constrained-f34"


def job_for(function, algorithm="auto"):
    grid = {"algorithms": algorithm, "functions": [function], "dimensions": 5, "budget": 300}
    experiment, bundles = load_experiment(grid)
    return Job(experiment.cells[0].setting, 0), bundles


def observed_log(points):
    """Return the observer's lowest errors by evaluation: where they reach a target, and at its fixed counts."""
    observer = cocoex.Observer("bbob-constrained", "result_folder: theirs")
    suite = cocoex.Suite("bbob-constrained", "instances: 1", "dimensions: 5")
    problem = suite.get_problem_by_function_dimension_instance(34, 5, 1, observer)
    for x in points:
        problem.constraint(x)
        problem(x)
    problem.free()
    stem = f"{observer.result_folder}/data_f34/bbobexp_f34_DIM5"
    return [dict(np.loadtxt(f"{stem}.{kind}", comments="%", usecols=(0, 2))) for kind in ("dat", "tdat")]


def first_to_reach(target, errors):
    return min((count for count, error in errors.items() if error <= target), default=None)


@pytest.mark.parametrize("algorithm", ["auto", "cma-es"])
def test_the_value_the_trace_and_the_hits_are_the_observers(algorithm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points, outputs = [], coco._CocoProblem.outputs
    monkeypatch.setattr(coco._CocoProblem, "outputs", lambda self, x: (points.extend(x.copy()), outputs(self, x))[1])
    job = job_for(NAME, algorithm)
    row = execute(*job)
    assert len(points) == row["evaluations"] == 300
    at_targets, at_counts = observed_log(points)

    assert row["best_value"] == pytest.approx(at_counts[300], rel=1e-9, abs=0)
    assert values_at(*job, row["best_x"], 1) == [row["best_value"]] == [row["value_at_best_x"]]
    trace = dict(zip(row["trace_evaluations"].tolist(), row["trace_best"], strict=True))
    shared = sorted(trace.keys() & at_counts.keys())
    assert len(shared) > 10
    assert [trace[count] for count in shared] == pytest.approx([at_counts[count] for count in shared], rel=1e-9, abs=0)
    hits = dict(zip(row["trace_hit_evaluations"].tolist(), row["trace_hit_best"], strict=True))
    for target in 10.0 ** np.arange(4, -9, -1):
        assert first_to_reach(target, hits) == first_to_reach(target, at_targets)


def test_a_point_within_the_tolerance_is_charged_for_its_violations():
    function = ccpso.make_function(NAME, 5)
    history = ccpso.minimize(function.as_problem(), budget=2500, rng=0, history=True).history
    is_just_outside = (history["violation"] > 1e-7) & (history["violation"] < 1e-2)
    x = history["x"][is_just_outside][history["fun"][is_just_outside].argmin()]
    assert function(x).value < function.optimal_value
    for stated in (
        NAME,
        function,
        function.as_problem(),
        lambda dimension, seed: ccpso.make_function(NAME, dimension, seed),
    ):
        (error,) = values_at(*job_for(stated), x, 1)
        assert error == pytest.approx(function(x).inequalities.clip(0).sum(), rel=1e-3) and error > 1e-8


def test_runs_that_were_stored_with_the_cost_alone_are_called_out_of_date_and_redone(tmp_path, monkeypatch):
    grid = {"algorithms": "pso", "functions": [NAME, "bbob-mixint-f1"], "dimensions": 5, "seeds": 1, "budget": 20}
    with monkeypatch.context() as patch:
        patch.setitem(REVISIONS, NAME, 1)
        fill(grid, tmp_path)
    with pytest.warns(UserWarning, match=f"runs on {NAME} are out of date"):
        before = ccpso.load_results(tmp_path)
    after = ccpso.load_results(fill(grid, tmp_path))
    assert (before["run_id"] == after["run_id"]).tolist() == [False, True]
