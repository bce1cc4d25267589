"""A long run goes on from its journal."""

import os
import signal
import time

import numpy as np

from algorithms.checkpoints.log import Log
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from experiments.problem import Problem
from runner.execution.jobs.computing import progress_reporter
from runner.execution.jobs.computing.worker import attempt, execute
from runner.outcome import WHY_SET_ASIDE, ResumeState
from runner.storage.checkpoints import CheckpointStore
from runner.storage.folders.local import LocalFolder
from tests.support import HANG, ccpso, computed_here, is_running, start, stored, values_of, wait_for, write

PROBLEM = """
    import os, pathlib, time
    here = pathlib.Path("HERE")
    def cost(x):
        if len(x) == 2:
            return 0
        with (here / "calls").open("a") as calls:
            calls.write(f"{os.getpid()}\\n")
        time.sleep(0 if (here / "hurry").exists() else 0.5)
        return x @ x
    """
GRID = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 3\nseeds = 1\nbudget = 900\n'
GRID += 'function.f = { use = "problem.py:cost", bounds = [-1, 2] }'


def test_a_lost_worker_and_then_a_killed_driver_cost_only_the_last_seconds(tmp_path, command):
    # A quick job waits behind the long one. Ray keeps that order only among the jobs of one entry.
    grid = GRID.replace("dimensions = 3", "dimensions = [3, 2]")
    file, out = write(tmp_path, mine_toml=grid, problem_py=PROBLEM.replace("HERE", str(tmp_path))), tmp_path / "out"
    driver = start("run", file, "--out", out, "--workers", 1, cwd=tmp_path)

    def calls():
        return (tmp_path / "calls").read_text().split()

    def logged():
        return int(command("status", out).out.partition("seed 0: at ")[2].partition(" of 900")[0] or 0)

    wait_for(lambda: list(out.glob("checkpoints/*")))
    time.sleep(5)
    assert stored(out).empty  # The other job has not been lent the one CPU while the first sent its update.
    first = logged()
    os.kill(int(calls()[-1]), signal.SIGKILL)
    wait_for(lambda: logged() > first)
    wait_for(lambda: "1 long run at" in (tmp_path / "log").read_text())
    driver.kill()
    driver.wait()
    second = logged()
    assert calls().count(calls()[-1]) < second  # The new worker did not begin again.

    (tmp_path / "hurry").touch()
    wait_for(lambda: not is_running(int(calls()[-1])))
    (tmp_path / "calls").unlink()
    ccpso("run", file, "--out", out, "--workers", 1)
    assert len(calls()) == 900 - second + 6 and not list(out.glob("checkpoints/*"))
    assert 0.5 * second < stored(out)["seconds"].max() and values_of(stored(out)) == computed_here(file)


def test_a_journal_survives_many_files_and_one_that_does_not_fit_is_set_aside(tmp_path, monkeypatch):
    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    monkeypatch.setattr("runner.storage.checkpoints._SEGMENT_BYTES", 1000)
    (experiment, bundles), _ = (
        load_experiment(write(tmp_path, mine_toml=GRID, problem_py=PROBLEM.replace("HERE", str(tmp_path)))),
        (tmp_path / "hurry").touch(),
    )
    job, other = (Job(experiment.cells[0].setting, seed) for seed in (0, 1))
    checkpoints = CheckpointStore(folder := LocalFolder(tmp_path / "out"), print)
    whole = execute(
        job, bundles, post=lambda update: update.progress.evaluations <= 500 and not checkpoints.add(update)
    )
    checkpoints.flush()
    log = CheckpointStore(folder, print).resume_state(job.id).log
    assert len(Log(log)) == 500 and len(folder.names_in("checkpoints")) > 8

    (tmp_path / "calls").unlink()
    resumed = execute(job, bundles, resumed=ResumeState(log, 1000.0))
    assert len((tmp_path / "calls").read_text().split()) == 400 + 6  # Two check the log, and four the result.
    assert resumed["best_value"] == whole["best_value"] and 1000 < resumed["seconds"] < 1100
    anew = execute(other, bundles, resumed=ResumeState(log, 1000.0))
    assert anew["best_value"] == execute(other, bundles)["best_value"] and anew["seconds"] < 100
    assert "evaluation 1 is of another point" in anew[WHY_SET_ASIDE]


def test_a_run_whose_data_has_changed_begins_again(tmp_path, monkeypatch):
    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    (data := tmp_path / "centre").write_text("1")
    problem = Problem(lambda x: np.square(x - float(data.read_text())).sum(), [-5, 5])
    experiment, bundles = load_experiment({"algorithms": "pso", "functions": [problem], "dimensions": 2, "budget": 200})
    job, updates = Job(experiment.cells[0].setting, 0), []
    execute(job, bundles, post=lambda update: not updates.append(update))
    data.write_text("3")
    record = execute(job, bundles, resumed=ResumeState(b"".join(update.log for update in updates[:100])))
    assert record["best_value"] == execute(job, bundles)["best_value"] and "where the log has" in record[WHY_SET_ASIDE]


def test_a_timeout_counts_what_a_run_took_at_first_but_not_its_replay_nor_a_dropped_journal(tmp_path, monkeypatch):
    def note(event):
        with (tmp_path / "events").open("a") as events:
            print(event, file=events)

    def search(search, rng, pause):
        """Two pauses: one inside the journal, and one after its end."""
        for evaluations in (1, 4, 5):
            if search.evaluations:
                note("pause")
                time.sleep(pause)
            search.evaluate(search.sample(evaluations, rng))

    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    grid = {"algorithms": "mine", "algorithm": {"mine": {"use": search, "pause": 0.3}}, "dimensions": 2, "budget": 10}
    experiment, bundles = load_experiment(grid | {"functions": [Problem(lambda x: x @ x, [-1, 1])]})
    job, other = (Job(experiment.cells[0].setting, seed) for seed in (0, 1))
    updates = []
    whole = execute(job, bundles, post=lambda update: not updates.append(update))
    log = b"".join(update.log for update in updates if update.progress.evaluations <= 5)

    (tmp_path / "events").unlink()
    assert execute(job, bundles, resumed=ResumeState(log, 99.0), set_clock=note)["best_value"] == whole["best_value"]
    assert (tmp_path / "events").read_text().split()[:3] == ["pause", "99.0", "pause"]
    assert attempt(job, bundles, 100.0, resumed=ResumeState(log, 99.9)).error.startswith("JobTimeout")
    assert attempt(other, bundles, HANG, resumed=ResumeState(log, HANG - 0.1))["evaluations"] == 10


def test_a_run_that_is_about_as_quick_as_its_replay_stops_logging(monkeypatch):
    monkeypatch.setattr(progress_reporter, "_QUICK_EVALUATION_SECONDS", 1.0)
    reporter = progress_reporter.ProgressReporter("id", ResumeState(), lambda update: True)
    journal = reporter.journal(None, None, 9999, None, None)
    for number in range(3000):
        assert journal.is_kept
        journal.note(number, np.zeros(1), 0.0)
    assert not journal.is_kept
