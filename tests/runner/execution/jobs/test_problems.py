"""Studies of maximised, mixed-integer, constrained and failing problems, from an experiment file to its report."""

import os
import threading

import numpy as np
import psutil
import pytest

import ccpso
from algorithms.checkpoints.log import Log
from algorithms.registry import AUTO
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing import progress_reporter
from runner.execution.jobs.computing.worker import attempt, execute
from runner.outcome import FIRST_SKIPPED, ResumeState
from runner.storage.checkpoints import CheckpointStore
from runner.storage.folders.local import LocalFolder
from tests import support
from tests.support import GROWING_TIMEOUTS, fill, is_running, wait_for, write

CRASHING_STUDY = """
    algorithms = ["auto", "pso"]
    functions = ["plant"]
    seeds = 2
    budget = 150

    [function.plant]
    use = "plant.py:profit"
    bounds = [[0, 9], [0.01, 100], [-inf, inf]]
    x0 = [[9, 1, 0.5], [8, 1, 0.5], [7, 1, 0.5], [2, 1, 0.5]]
    integrality = [true, false, false]
    log_scale = [false, true, false]
    maximize = true
    on_error = "skip"
    timeout = 60
    """
PLANT = """
    import ctypes, os
    import numpy as np

    def profit(x):
        assert x[0] == int(x[0])
        if x.tolist() == [9, 1, 0.5]:
            os._exit(3)
        if x.tolist() == [8, 1, 0.5]:
            ctypes.string_at(0)
        if x[0] == 7:
            raise ArithmeticError("no convergence")
        return 50 - (x[0] - 3) ** 2 - np.log10(x[1] / 5) ** 2 - np.arcsinh(x[2] - 1) ** 2
    """
CONSTRAINED_STUDY = """
    algorithms = ["auto", "cma-es"]
    functions = ["disc", "impossible", "bbob-constrained-f1"]
    dimensions = 2
    seeds = 2
    budget = 1000
    function.disc = { use = "design.py:disc", x0 = [3, 3], constraints = { A = [[1, -1]], lb = 0, ub = 0 } }
    function.impossible = { use = "design.py:disc", bounds = [2, 3] }
    """
DESIGN = "import ccpso\ndef disc(x): return ccpso.Outputs(x.sum(), inequalities=[x @ x - 2])"


def job_for(function, budget=30, algorithm="pso"):
    grid = {"algorithms": algorithm, "functions": [function], "dimensions": 2, "budget": budget}
    experiment, bundles = load_experiment(grid)
    return Job(experiment.cells[0].setting, 0), bundles


def test_a_mixed_integer_maximised_crashing_study_goes_from_its_file_to_its_report(tmp_path, command):
    file, out = write(tmp_path, mine_toml=CRASHING_STUDY, plant_py=PLANT), tmp_path / "out"
    planned = command("run", file, "--dry-run").out
    assert "maximize = true" in planned and "60 seconds per evaluation" in planned
    said = support.ccpso("run", file, "--out", out, "--workers", 1).stderr
    assert "4 done, 0 failed" in said and "were skipped, the first with TerminatedWorkerError" in said

    runs = ccpso.load_results(out)
    assert runs["algorithm"].tolist() == [AUTO, AUTO, "pso", "pso"] and runs["maximize"].all()
    assert (runs["nfailed"] >= 3).all() and (runs["evaluations"] == 150).all() and runs["constr_violation"].isna().all()
    model = {}
    exec(write(tmp_path, copy_py=PLANT).read_text(), model)
    for run in runs.itertuples():
        assert run.best_value == model["profit"](run.best_x) >= model["profit"](np.array([2, 1, 0.5]))
    traces = ccpso.load_traces(out).groupby("run_id", sort=False)["best_value"]
    assert traces.first().eq(-np.inf).all() and traces.max().tolist() == runs["best_value"].tolist()

    assert f"{runs['nfailed'][:2].sum()} failed evaluations in 2 runs" in command("status", out).out
    replayed = command("replay", out, runs["run_id"][3])
    assert replayed.out.endswith("identical\n") and "exit code 3" in replayed.err and "[9.0, 1.0, 0.5]" in replayed.err
    command("report", out)
    assert "highest" in (out / "report.html").read_text()


def test_a_constrained_study_goes_from_its_file_to_its_report(tmp_path, command):
    out = fill(write(tmp_path, mine_toml=CONSTRAINED_STUDY, design_py=DESIGN), tmp_path / "out")
    runs = ccpso.load_results(out).set_index("function")
    assert runs.loc[["disc", "bbob-constrained-f1"], "feasible"].all()
    assert runs.loc["disc", "best_value"].min() == pytest.approx(-2, abs=1e-2)
    for run in runs.loc["impossible"].itertuples():
        assert not run.feasible and np.isposinf([run.best_value, *run.trace_best]).all()
        assert run.constr_violation == run.best_x @ run.best_x - 2 == pytest.approx(6, abs=0.1)
    status = command("status", out).out
    assert "12 done, 0 failed" in status and "cma-es on impossible, 2-D: 2 runs found no feasible point" in status
    replayed = command("replay", out, runs.loc["impossible", "run_id"].iloc[0])
    assert replayed.out.endswith("identical\n") and "No point was feasible" in replayed.err
    command("report", out)
    assert "feasible" in (out / "report.html").read_text()


def test_a_hung_evaluation_is_ended_with_its_processes_also_if_the_function_cannot_be_pickled(tmp_path):
    def family(dimension, seed, timeout, on_error):
        lock = threading.Lock()

        def cost(x):
            if not x.any():
                program = psutil.Popen(["sleep", "9999"])
                (tmp_path / "pid").write_text(str(program.pid))
                program.wait()
            with lock:
                return x @ x

        return ccpso.Problem(cost, [-1, 1], x0=[0, 0], timeout=timeout, on_error=on_error)

    for timeout in GROWING_TIMEOUTS:
        row = attempt(*job_for(lambda dimension, seed, limit=timeout: family(dimension, seed, limit, "skip")))
        if isinstance(row, dict) and row["nfailed"] == 1 and (tmp_path / "pid").exists():
            break
    assert (row["nfailed"], row["evaluations"]) == (1, 30) and f"timeout of {timeout} s" in row[FIRST_SKIPPED].error
    wait_for(lambda: not is_running(int((tmp_path / "pid").read_text())))
    failure = attempt(*job_for(lambda dimension, seed: family(dimension, seed, 1, "raise")))
    assert failure.error.startswith("TimeoutError") and 'on_error="skip"' in failure.traceback


def test_skipping_changes_no_result_and_noise_does_not_repeat_after_a_crash(tmp_path):
    plain, skipping = (ccpso.Problem(lambda x: x @ x, [-1, 1], on_error=choice) for choice in ("raise", "skip"))
    assert execute(*job_for(plain))["trace_best"].tolist() == execute(*job_for(skipping))["trace_best"].tolist()

    def noisy(x):
        with (tmp_path / "draws").open("a") as file:
            print(np.random.random(), file=file)  # noqa: NPY002
        return x @ x if x.any() else os._exit(1)

    job = job_for(ccpso.Problem(noisy, [-1, 1], x0=[0, 0], on_error="skip"), budget=5)
    assert execute(*job)["nfailed"] == execute(*job)["nfailed"] == 1
    draws = (tmp_path / "draws").read_text().split()
    assert draws[:6] == draws[6:] and len(set(draws)) == 6


def test_a_run_fails_by_name_if_every_evaluation_does_or_if_its_family_ignores_the_seed():
    always = ccpso.Problem(lambda x: {}["licence"], [0, 1], on_error="skip")
    assert attempt(*job_for(always, budget=10**6)).error == "KeyError: 'licence'"

    def unseeded(dimension, seed):
        return ccpso.Problem(sum, x0=np.random.default_rng().random(dimension), on_error="skip")

    assert "two different problems for one dimension and seed" in attempt(*job_for(unseeded)).error


def test_a_long_run_logs_its_failures_and_outputs_and_resumes_to_the_same_row(tmp_path, monkeypatch):
    def simulate(x):
        with (tmp_path / "calls").open("a") as file:
            file.write(".")
        if x[0] > 0.5:
            raise ValueError("diverged")
        return ccpso.Outputs(5 - x @ x, inequalities=[x[1] - 0.2, -1, -2])

    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    job, bundles = job_for(ccpso.Problem(simulate, [-1, 1], maximize=True, on_error="skip"), budget=60)
    updates, said = [], []
    whole = execute(job, bundles, post=lambda update: not updates.append(update))
    assert whole["nfailed"] > 0 and updates[-1].progress.best == whole["best_value"] > 4

    checkpoints = CheckpointStore(LocalFolder(tmp_path), said.append)
    for update in updates:
        if update.progress.evaluations <= 40:
            checkpoints.add(update)
    checkpoints.flush()
    (segment,) = tmp_path.glob("checkpoints/*")
    segment.write_bytes(segment.read_bytes()[:-130])
    state = CheckpointStore(LocalFolder(tmp_path), said.append).resume_state(job.id)
    assert len(Log(state.log)) == 39 and "keeps the 39 sound evaluations" in said[0]

    (tmp_path / "calls").unlink()
    resumed = execute(job, bundles, resumed=state)
    assert len((tmp_path / "calls").read_text()) == 21 + 3 and resumed["nfailed"] == whole["nfailed"]
    assert resumed["trace_best"].tolist() == whole["trace_best"].tolist()


def test_a_journal_stops_growing_at_its_limit_and_is_still_replayed(monkeypatch):
    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    monkeypatch.setattr(progress_reporter, "_MOST_BYTES", 20_000)
    monkeypatch.setattr(progress_reporter, "_MOST_BYTES_WITH_POINTS", 10_000)
    job, bundles = job_for(ccpso.Problem(lambda x: ccpso.Outputs(residuals=np.tile(x, 50)), [-1, 1]), budget=200)
    updates = []
    whole = execute(job, bundles, post=lambda update: not updates.append(update))
    log = b"".join(update.log for update in updates)
    has_point = [entry.x is not None for entry in Log(log).evaluations()]
    assert 15 < len(has_point) <= 40 and has_point[0] and not has_point[-1]
    assert execute(job, bundles, resumed=ResumeState(log))["trace_best"].tolist() == whole["trace_best"].tolist()
