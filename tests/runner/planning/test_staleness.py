"""Stored runs are reused only while their function still gives the stored values."""

import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

from ccpso import load_results, run
from experiments.grid import Job
from runner.driver import Driver
from runner.errors import RunError
from runner.execution.jobs.computing.rechecking import Recheck
from runner.execution.jobs.computing.worker import attempt
from runner.execution.jobs.pool import Finished
from runner.outcome import OUTPUT_FILES
from tests.support import ROOT, ccpso, stored, values_of, write

FILE = """
    algorithms = ["pso", "de"]
    functions = "cost"
    dimensions = 2
    seeds = 3
    budget = 100
    function.cost = { use = "cost.py:cost", bounds = [-5, 5] }
    """
HEADER = """
import ccpso, numpy as np, pathlib
calls = []
def data(name="data.txt"):
    return float(pathlib.Path({folder!r}, name).read_text())
"""
SHIFTED = "((x - data()) ** 2).sum()"


class PoolInThisProcess:
    """Runs each job as it is submitted, to spare a start of Ray."""

    has_room = True
    journal_tails = None

    def __init__(self, bundles, jobs):
        self.bundles, self.jobs, self.finished = bundles, jobs, []
        self.nodes = type("Nodes", (list,), {"cpus": 1})()

    def __len__(self):
        return len(self.finished)

    def submit(self, cell, seeds):
        self.submit_job(cell, Job(cell.setting, *seeds))

    def submit_job(self, cell, job):
        self.jobs.append(job)
        outcome = attempt(job, self.bundles)
        if isinstance(outcome, dict) and not isinstance(job, Recheck):
            outcome[OUTPUT_FILES] = {"value.txt": repr(outcome["best_value"]).encode()}
        self.finished.append(Finished(cell, job, outcome))

    def collect(self, timeout):
        finished, self.finished = self.finished, []
        return [finished]

    def batch_size(self, cell):
        return 1

    def progress_updates(self):
        return []

    def waiting_for(self):
        return None


class Study:
    def __init__(self, folder):
        self.folder, self.out, self.jobs = folder, folder / "out", []

    def define(self, expression, file=FILE, arguments="x"):
        code = HEADER.format(folder=str(self.folder)) + f"def cost({arguments}):\n    return {expression}\n"
        write(self.folder, main_toml=file, cost_py=code)

    def run(self, data, **keys):
        """Run with this number in the data file, and return how many runs were computed."""
        write(self.folder, data_txt=str(data))
        self.jobs.clear()
        run(self.folder / "main.toml", self.out, **keys)
        return sum(not isinstance(job, Recheck) for job in self.jobs)


@pytest.fixture
def study(tmp_path, monkeypatch):
    study = Study(tmp_path)
    monkeypatch.setattr(
        "runner.planning.callers_state.CallerComparison.check", lambda *_: None
    )  # The workers are the caller.

    @contextmanager
    def workers(driver, *_):
        yield PoolInThisProcess(driver.bundles, study.jobs)

    monkeypatch.setattr(Driver, "_workers", workers)
    return study


def is_all_of_the_shift(runs, shift):
    return runs["best_value"].tolist() == pytest.approx([((x - shift) ** 2).sum() for x in runs["best_x"]])


def test_a_changed_external_program_makes_the_runs_stale_and_only_workers_call_it(tmp_path):
    program = write(tmp_path / "elsewhere", model_sh="echo 1")
    code = f"""
        import subprocess, sys
        def cost(x):
            assert sys.argv[0].endswith("default_worker.py")
            return ((x - float(subprocess.check_output(["sh", {str(program)!r}]))) ** 2).sum()
        """
    file = write(tmp_path / "study", main_toml=FILE.replace("100", "10"), cost_py=code)
    ccpso("run", file, "--out", out := tmp_path / "out", "--workers", 1)
    program.write_text("echo 3")
    said = ccpso("run", file, "--out", out, "--workers", 1, "--seeds", 4).stderr
    assert "cost in 2-D has changed since its runs were stored" in said and "8 done" in said
    assert len(stored(out)) == 8 and is_all_of_the_shift(stored(out), 3)
    assert len(earlier := pd.read_parquet(out / "earlier")) == 6 and is_all_of_the_shift(earlier, 1)


def test_an_unchanged_function_costs_two_rechecks_and_a_built_in_one_costs_nothing(study, monkeypatch):
    study.define(SHIFTED)
    assert (study.run(1), study.run(1), len(study.jobs)) == (6, 0, 2)
    assert study.run(1, functions="ackley") == len(study.jobs) == 6
    monkeypatch.setattr(Driver, "_workers", None)
    assert study.run(1, functions="ackley") == 0


@pytest.mark.parametrize(
    "expression",
    [
        "data() * np.floor(np.abs(x).max() / 2)",
        f"{SHIFTED} * 1e-20",
        "ccpso.Outputs(residuals=x - data())",
        "ccpso.Outputs(x @ x, inequalities=[x[0] - 10 * data()])",
        "ccpso.Outputs(x @ x, inequalities=[x[0] + 10 * data()])",
        "ccpso.Outputs(x @ x, inequalities=[-1] * int(data()))",
        "x @ x + 10 * data() + np.random.default_rng(len(calls.append(1) or calls)).normal()",
    ],
    ids=["same optimum", "tiny", "residuals", "slack constraint", "infeasible", "more constraints", "noisy"],
)
def test_runs_are_kept_while_the_data_is_the_same_and_redone_when_it_changes(expression, study):
    study.define(expression)
    assert [study.run(data) for data in (1, 1, 3, 3)] == [6, 0, 6, 0]


@pytest.mark.parametrize(
    "expression",
    [
        "(x @ x) * (1 + 1e-13 * data())",
        "x @ x + np.random.default_rng([int(data()), len(calls.append(1) or calls)]).normal()",
        "x @ x + np.random.default_rng([int(data()), len(calls.append(1) or calls)]).standard_cauchy()",
    ],
    ids=["rounding", "noise", "outliers"],
)
def test_rounding_and_noise_make_no_run_stale(expression, study):
    study.define(expression)
    assert [study.run(data) for data in range(6)] == [6, 0, 0, 0, 0, 0]


def test_stale_runs_and_their_files_come_back_with_their_data(study):
    study.define(SHIFTED)
    results = {}
    for data, computed in [(1, 6), (3, 6), (1, 0), (3, 0), (1, 0)]:
        assert study.run(data) == computed
        runs = stored(study.out)
        assert values_of(runs) == results.setdefault(data, values_of(runs)) and is_all_of_the_shift(runs, data)
        for each in runs.itertuples():
            assert float((study.out / "outputs" / each.run_id / "value.txt").read_text()) == each.best_value


def test_runs_that_the_command_does_not_ask_for_are_stale_too(study):
    study.define(SHIFTED)
    study.run(1, budget=50), study.run(1, algorithms="cso")
    assert study.run(3) == 6 and is_all_of_the_shift(stored(study.out), 3)
    assert study.run(3, budget=50) == 6


def test_a_change_in_the_middle_of_a_study_redoes_only_the_runs_before_it(study, monkeypatch):
    study.define(SHIFTED)
    study.run(1, seeds=1)
    with monkeypatch.context() as patch:
        patch.setattr("runner.planning.staleness.StalenessCheck.is_needed", False)
        study.run(3)
    assert study.run(3) == 2 and is_all_of_the_shift(stored(study.out), 3)


def test_each_instance_of_a_family_is_checked_by_itself(study):
    family = FILE.replace('use = "cost.py:cost", bounds = [-5, 5]', 'make = "cost.py:cost"')
    study.define("ccpso.Problem(lambda x: x @ x + (data() if seed == 1 else seed), [-5, 5])", family, "dimension, seed")
    assert [study.run(1), study.run(3)] == [6, 2]


@pytest.mark.parametrize("name", ["bbob-constrained-f1", "applied-noisy", "rosenbrock-shifted-rotated"])
def test_a_family_that_returns_a_built_in_function_keeps_its_runs(name, study):
    family = FILE.replace('use = "cost.py:cost", bounds = [-5, 5]', 'make = "cost.py:cost"')
    study.define(f"ccpso.make_function({name!r}, dimension, seed)", family, "dimension, seed")
    assert [study.run(1, seeds=1, dimensions=100 if "noisy" in name else 2) for _ in range(2)] == [2, 0]


def test_runs_that_saw_no_finite_value_are_redone_once_the_data_is_mended(study):
    study.define(SHIFTED)
    with pytest.warns(UserWarning, match="6 runs failed"):
        assert [study.run("nan"), study.run("nan")] == [6, 0]
    assert study.run(1) == 6


def test_a_function_that_now_fails_is_refused_and_its_runs_stay(study):
    study.define(SHIFTED)
    study.run(1)
    with pytest.raises(RunError, match=r"cost in 2-D now fails .*ValueError: could not convert.*ccpso discard"):
        study.run("no licence", seeds=4)
    assert len(stored(study.out)) == 6 and study.run(1) == 0


def test_a_function_that_remembers_its_calls_is_redone_only_once(study):
    study.define(f"{SHIFTED} + min(len(calls.append(1) or calls), 50) // 50")
    assert [study.run(1), study.run(1), study.run(1), study.run(1, seeds=4), study.run(1, seeds=4)] == [6, 6, 0, 2, 0]
    assert study.run(3) == 6


def test_an_older_copy_of_the_folder_brings_no_stale_run_back(study):
    study.define(SHIFTED)
    study.run(1)
    copy = shutil.copytree(study.out, study.folder / "copy")
    study.run(3)
    shutil.copytree(copy, study.out, dirs_exist_ok=True)
    assert is_all_of_the_shift(load_results(study.out), 3)
    assert study.run(3) == 0 and len(stored(study.out)) == 6


def test_the_luckiest_draws_that_an_earlier_release_stored_are_redone_once(study, monkeypatch):
    def as_released(job, bundles, real=attempt):
        return real(job, bundles) | dict.fromkeys(["noise", "early_x", "value_at_early_x"])

    study.define("x @ x + np.random.normal()")
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "attempt", as_released)
        assert study.run(0) == 6
    assert [study.run(0), study.run(0)] == [6, 0]


def test_the_runs_of_earlier_releases_are_checked_and_kept(study):
    shutil.copytree(ROOT / "tests" / "fixtures" / "formats-mixed", old := study.folder / "old")
    before = values_of(load_results(old / "results").query("algorithm != 'cc-portfolio'"))  # That one has changed.
    with pytest.warns(UserWarning, match="failed"):
        after = values_of(run(old / "mine.toml", old / "results"))
    assert before.items() <= after.items() and any(isinstance(job, Recheck) for job in study.jobs)
    assert not list(old.glob("results/earlier/stale-*"))
