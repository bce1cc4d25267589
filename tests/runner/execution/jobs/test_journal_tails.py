"""What a driver finds of a long run's journal when a signal leaves no time for another update."""

import pytest

from algorithms.checkpoints.log import Log
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing import journal_tails, progress_reporter
from runner.execution.jobs.computing.journal_tails import JournalTails, TailWriter
from runner.execution.jobs.computing.progress_reporter import ToTheDriver
from runner.execution.jobs.computing.worker import attempt, execute
from runner.outcome import ResumeState
from tests.support import write

PROBLEM = """
    calls = 0
    def cost(x):
        global calls
        calls += 1
        if calls > 40:
            raise SystemExit
        return x @ x if calls <= 37 else float("nan")  # As if the signal had reached a simulator first.
    """
GRID = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 3\nseeds = 1\nbudget = 90\n'
GRID += 'function.f = { use = "problem.py:cost", bounds = [-1, 2] }'


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """Makes a run that ends after 40 calls and sends an update after every 15. Returns those updates."""
    monkeypatch.setattr(journal_tails, "_PROGRESS_SECONDS", 0)
    experiment, bundles = load_experiment(write(tmp_path / "code", mine_toml=GRID, problem_py=PROBLEM))
    job, updates = Job(experiment.cells[0].setting, 0), []

    def every_15(reporter):
        if reporter._journal.logged == 15 * (len(updates) + 1):
            reporter._send()

    def run(scratch, resumed=None):
        monkeypatch.setattr(progress_reporter.ProgressReporter, "send_if_due", every_15)
        tail = TailWriter(str(scratch), job.id)
        attempt(job, bundles, None, "", resumed, ToTheDriver(lambda update: updates.append(update) or True, tail))
        tail.close()
        return updates

    return run


@pytest.mark.parametrize("arrived", [1, 2])
def test_the_tail_completes_the_updates_that_arrived_and_leaves_out_the_last_failures(arrived, interrupted, tmp_path):
    updates, tails = interrupted(tmp_path), JournalTails(tmp_path)
    assert len(updates) == 2 and all(map(tails.accepts, updates[:arrived]))
    tails.cut_off()
    assert not any(map(tails.accepts, updates[arrived:]))
    (last,) = tails.take()
    logs = [Log(update.log) for update in [*updates[:arrived], last]]
    assert [number for log in logs for number in log.outcomes] == list(range(37))
    assert last.progress.budget == 90 and last.progress.seconds > 0 and not tails.take()


def test_a_run_that_began_again_adds_no_tail_to_the_log_that_it_could_not_use(interrupted, tmp_path, monkeypatch):
    seen = []
    extend = TailWriter.extend
    monkeypatch.setattr(
        TailWriter,
        "extend",
        lambda tail, unsent, progress: seen.append(progress().evaluations) or extend(tail, unsent, progress),
    )
    updates = interrupted(tmp_path, ResumeState(why_set_aside="has begun again"))
    assert updates[0].why_set_aside and seen == list(range(31, 41))


def test_a_worker_without_the_drivers_folder_goes_on_without_a_tail(interrupted, tmp_path):
    assert len(interrupted(tmp_path / "on another machine")) == 2 and not list(tmp_path.rglob("*.tail"))


@pytest.mark.parametrize(("seconds", "is_repeatable"), [(5, True), (50, False)])
def test_a_noisy_run_that_had_only_just_begun_begins_again_and_so_stays_repeatable(
    seconds, is_repeatable, tmp_path, monkeypatch
):
    noisy = "import numpy\ndef cost(x):\n    return x @ x + numpy.random.normal()\n"
    experiment, bundles = load_experiment(write(tmp_path, mine_toml=GRID, problem_py=noisy))
    job, updates = Job(experiment.cells[0].setting, 0), []
    with monkeypatch.context() as patch:
        patch.setattr(progress_reporter, "SECONDS", 0)
        unbroken = execute(job, bundles, post=lambda update: updates.append(update) or True)
    resumed = execute(job, bundles, resumed=ResumeState(b"".join(each.log for each in updates[:30]), seconds))
    assert (resumed["best_value"] == unbroken["best_value"]) == is_repeatable
