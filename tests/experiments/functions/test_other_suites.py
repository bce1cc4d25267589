"""COCO's suite and the applied problems."""

import pickle
import re
import sys

import cocoex
import ioh
import numpy as np
import pytest

import ccpso
from experiments.functions.applied import DIMENSIONS
from tests.support import fill


def test_stored_errors_equal_cocos_own_on_all_functions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = ccpso.load_results(fill("bbob-largescale", "out", algorithms="pso", dimensions=80, seeds=[2], budget=60))
    observer = cocoex.Observer("bbob", "result_folder: theirs")
    suite = cocoex.Suite("bbob-largescale", "instances: 3", "dimensions: 80")
    assert len(runs) == 24
    for number, run in enumerate(runs.itertuples(), 1):
        problem = suite.get_problem_by_function_dimension_instance(number, 80, 3, observer)
        assert problem(run.best_x.copy()) - run.optimal_value == run.best_value
        problem.free()
        logged = next(tmp_path.glob(f"exdata/theirs/data_f{number}/*.dat")).read_text().splitlines()[-1].split()[2]
        assert run.best_value == pytest.approx(float(logged), rel=1e-9)


@pytest.mark.parametrize(("suite", "size"), [("bbob-mixint", 24), ("bbob-constrained", 54)])
def test_errors_on_integers_and_under_constraints_equal_cocos_own(tmp_path, monkeypatch, suite, size):
    monkeypatch.chdir(tmp_path)
    grid = {"algorithms": "pso", "functions": f"{suite}-f*", "dimensions": 10, "seeds": [2], "budget": 60}
    runs = ccpso.load_results(fill(grid, "out"))
    assert len(runs) == size and runs["feasible"].all() and [path.name for path in tmp_path.iterdir()] == ["out"]
    observer = cocoex.Observer("bbob", "result_folder: theirs")
    problems = cocoex.Suite(suite, "instances: 3", "dimensions: 10")
    for number, run in enumerate(runs.itertuples(), 1):
        problem = problems.get_problem_by_function_dimension_instance(number, 10, 3, observer)
        if suite == "bbob-mixint":
            assert (run.best_x[:8] % 1 == 0).all() and (run.best_x[8:] % 1).any()
        else:
            assert run.constr_violation == max(problem.constraint(run.best_x.copy()).max(), 0)
        problem(run.best_x.copy())
        problem.free()
        log = next(tmp_path.glob(f"exdata/theirs/data_f{number}/*.dat")).read_text()
        assert run.optimal_value == pytest.approx(float(re.search(r"Fopt \((.*?)\)", log)[1]), rel=1e-11)
        assert run.best_value == pytest.approx(float(log.splitlines()[-1].split()[2]), rel=1e-9)


@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (5, 100), (20, 3)])
def test_plain_bbob_has_the_values_and_optima_of_iohs_independent_implementation(dimension, seed):
    points = np.random.default_rng(0).uniform(-5, 5, (4, dimension))
    for number in range(1, 25):
        f = pickle.loads(pickle.dumps(ccpso.make_function(f"bbob-f{number}", dimension, seed)))
        theirs = ioh.get_problem(number, seed + 1, dimension)
        assert f(points) == pytest.approx(theirs(points), rel=1e-9)
        assert f.optimal_value == theirs.optimum.y == pytest.approx(f(f.optimum), abs=1e-9)
        assert np.array_equal(f.bounds, [(-5, 5)] * dimension)


def test_a_study_on_plain_bbob_stores_errors(tmp_path):
    grid = {"algorithms": "pso", "functions": "bbob-f*", "dimensions": 5, "seeds": [2], "budget": 60}
    runs = ccpso.load_results(fill(grid, tmp_path))
    assert len(runs) == 24
    for number, run in enumerate(runs.itertuples(), 1):
        problem = cocoex.BareProblem("bbob", number, 5, 3)
        assert run.best_value == problem(run.best_x.copy()) - problem.best_value()


def test_a_constrained_function_starts_from_cocos_feasible_point_and_can_be_pickled():
    f = pickle.loads(pickle.dumps(ccpso.make_function("bbob-constrained-f6", 5, seed=1)))
    start = f(f.keywords["x0"])
    assert start.inequalities.shape == (31,) and start.inequalities.max() < 0 < start.value - f.optimal_value
    assert ccpso.minimize(f.as_problem(), method="pso", budget=1).fun == start.value
    assert ccpso.minimize(f, f.bounds, "pso", budget=5, rng=0).constr_violation > 0


def test_what_coco_lacks_is_said_before_any_run(command, monkeypatch):
    assert "320, 640 dimensions, not 1,000" in command("run", "bbob-largescale", "--dimension", 1000, status=2).err
    monkeypatch.setitem(sys.modules, "cocoex", None)
    assert "needs the package coco-experiment" in command("run", "bbob-largescale", status=2).err


@pytest.mark.parametrize("name", DIMENSIONS)
def test_an_applied_problem_comes_from_its_seed_and_has_its_optimum_off_centre(name):
    f, again, other = (ccpso.make_function(name, seed=seed) for seed in (1, 1, 2))
    points = f.box.sample(200, np.random.default_rng(0))
    values = f(points)
    assert 100 <= f.dimension <= 1000 and np.isfinite(values).any()
    assert [again(point) for point in points] == pytest.approx(values, rel=1e-10, nan_ok=True)
    assert not np.allclose(other(points), values, equal_nan=True)
    exact = getattr(f.function, "noise_free", f).values
    if f.optimum is None:
        best = ccpso.minimize(f, f.bounds, "ccpso2", budget=20_000, rng=0).fun
    else:
        assert (best := exact(f.optimum[None])[0]) == pytest.approx(f.optimal_value, abs=1e-12)
        assert (f.box.clip(f.optimum.copy()) == f.optimum).all()
    assert not (exact(f.box.clip(np.array([f.box.lower + f.box.width / 2, np.zeros(f.dimension)]))) <= best).any()


def test_a_noisy_run_stores_the_noise_free_value_of_the_point_that_it_returns(tmp_path):
    grid = {"algorithms": "cso", "functions": "applied-noisy", "seeds": 2, "budget": 20_000}
    runs, again = (ccpso.load_results(fill("applied", tmp_path / name, **grid)) for name in "ab")
    for run in runs.itertuples():
        f = ccpso.make_function(run.function, seed=run.seed)
        assert run.best_value == run.trace_best[-1] == pytest.approx(f.function.noise_free.value(run.best_x), rel=1e-12)
        assert f(run.best_x) != f(run.best_x)
    assert runs["best_value"].equals(again["best_value"])
    assert ccpso.table(tmp_path / "a").startswith("Applied problems, 20,000 evaluations")
