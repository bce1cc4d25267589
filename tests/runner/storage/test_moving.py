"""`runs/` is right without ccpso: after a change of the experiment, a migration, a kill, and a copy with rsync."""

import itertools
import json
import math
import os
import platform
import shutil
import subprocess

import duckdb
import pandas as pd
import polars
import pyarrow.parquet as pq
import pytest

from ccpso import load_results
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from experiments.text.anonymity import anonymous
from runner.execution.jobs.computing.worker import execute
from runner.outcome import OUTPUT_FILES, Failure
from runner.storage.discarding import discard
from runner.storage.folders.local import LocalFolder
from runner.storage.format.layout import SCHEMAS
from runner.storage.recorder import Recorder
from runner.storage.store import Store
from tests.support import ROOT, fill, stored, values_of

GRID = {"algorithms": ["pso", "cso"], "functions": ["ackley"], "dimensions": 2, "seeds": 2, "budget": 30}
COMPARED = ["run_id", "algorithm", "function", "best_value", "feasible", "problem_id", "planned_runs", "study"]
needs_rsync = pytest.mark.skipif(not shutil.which("rsync"), reason="needs rsync")


def rsync(source, target):
    subprocess.run(["rsync", "-au", "--exclude=.*", f"{source}/", f"{target}/"], check=True)


def assert_plain_readers_agree_with_ours(out):
    expected = sorted(map(tuple, load_results(out)[COMPARED].to_numpy().tolist()))
    assert sorted(map(tuple, stored(out)[COMPARED].to_numpy().tolist())) == expected
    assert sorted(polars.read_parquet(out / "runs").select(COMPARED).rows()) == expected
    assert sorted(duckdb.sql(f"select {', '.join(COMPARED)} from '{out}/runs/*.parquet'").fetchall()) == expected
    assert all(pq.read_schema(path).equals(SCHEMAS["runs"]) for path in out.glob("runs/*"))


def contents(out):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in out.rglob("*") if path.is_file()}


def record_again(out):
    store = Store(out, print)
    store.record_experiment(store.experiment(), {})


def all_attempts(out):
    files = [path for name in ("runs", "earlier", "discarded") for path in out.glob(f"{name}/*.parquet")]
    return [
        tuple(row.values())
        for path in files
        for row in pq.read_table(path, columns=["run_id", "finished_at"]).to_pylist()
    ]


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(ROOT / "tests" / "fixtures" / "formats-mixed" / "results", tmp_path / "old")


@pytest.mark.parametrize(
    "change",
    [
        {"budget": 40},
        {"seeds": 1},
        {"algorithm": {"pso": {"swarm_size": 7}}},
        {"algorithm": {"pso": {"swarm_size": [7, 8]}}},
        {"algorithms": ["swarm", "cso"], "algorithm": {"swarm": {"use": "pso"}}},
        {"algorithms": ["pso"], "budget": 40},
        {"seeds": 3, "test": "signed-rank"},
    ],
    ids=str,
)
def test_superseded_runs_leave_and_come_back_when_asked_for_again(change, tmp_path):
    first = values_of(stored(out := fill(GRID, tmp_path / "out")))
    assert_plain_readers_agree_with_ours(fill(GRID | change, out))
    assert_plain_readers_agree_with_ours(fill(GRID, out, keep=lambda cell, seed: pytest.fail("a run was redone")))
    assert values_of(stored(out)) == first
    assert len(all_attempts(out)) == len(set(all_attempts(out)))


def test_runs_of_other_cells_stay_under_their_current_labels(tmp_path):
    renamed = {"algorithms": "swarm", "algorithm": {"swarm": {"use": "pso"}}, "functions": "griewank"}
    runs = stored(fill(GRID | renamed, fill(GRID, tmp_path / "out")))
    cells = runs.groupby(["algorithm", "function"]).size().to_dict()
    assert cells == {("swarm", "ackley"): 2, ("cso", "ackley"): 2, ("swarm", "griewank"): 2}
    assert runs["study"].nunique() == 1


def test_the_same_experiment_again_rewrites_no_data_file(tmp_path):
    out = fill(GRID | {"budget": 40}, fill(GRID, tmp_path / "out"))
    before = contents(out / "runs") | contents(out / "earlier")
    record_again(out)
    assert contents(out / "runs") | contents(out / "earlier") == before


def test_reading_an_old_folder_changes_nothing_and_gives_what_its_migration_gives(old, command):
    before = contents(old)
    runs, everything, table = load_results(old), load_results(old, everything=True), command("table", old).out
    command("status", old)
    assert contents(old) == before
    assert (len(runs), len(everything)) == (32, 44) and everything["problem_id"].notna().all()
    record_again(old)
    pd.testing.assert_frame_equal(load_results(old), runs)
    assert values_of(load_results(old, everything=True)) == values_of(everything)
    assert command("table", old).out == table
    assert_plain_readers_agree_with_ours(old)


def test_a_migrated_infeasible_run_has_the_worst_value_and_keeps_its_cost(old):
    record_again(old)
    runs = stored(old).query("not feasible")
    assert runs.groupby("function")["best_value"].agg(set).to_dict() == {
        "impossible": {math.inf},
        "profit": {-math.inf},
    }
    assert runs["value_at_best_x"].tolist() == pytest.approx([x.sum() for x in runs["best_x"]])


def test_an_old_folder_keeps_its_statistics_until_the_experiment_names_others(old):
    def study(**keys):
        return json.loads(stored(fill(GRID | keys, old))["study"][0])

    assert [study()[key] for key in ("test", "tolerance", "correction")] == ["welch", 0, "table"]
    assert study(test="ranksum")["test"] == "ranksum" and study()["test"] == "welch"


def test_a_migrated_folder_names_no_host_and_no_absolute_path(old):
    def text():
        rows = [pq.read_table(path).to_pylist() for path in old.rglob("*.parquet")]
        return str(rows) + "".join(path.read_text() for path in old.rglob("*.json"))

    assert "node17" in text() and "/home/user" in text()
    record_again(old)
    assert not [word for word in ("node17", "/home", "/scratch") if word in text()]
    assert set(pd.read_parquet(old / "failures")["traceback"].str.contains('".../problem.py", line 6')) == {True}


def test_an_old_report_loses_the_paths_in_its_failures(old):
    page = "<p>1.2.3.4</p><details><summary>x &lt; 0</summary><pre>File {0}{1}/cost.py{0}</pre></details>"
    (old / "report.html").write_text(page.format("&#34;", "/home/user/my study"))
    record_again(old)
    assert (old / "report.html").read_text() == page.format("&quot;", "...")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('File "/home/user/my study/cost.py", line 3', 'File ".../cost.py", line 3'),
        ('File "/opt/env/lib/python3.11/site-packages/numpy/core.py"', 'File ".../numpy/core.py"'),
        (r"No such file: 'C:\\Users\\user\\data.txt'", "No such file: '.../data.txt'"),
        ("cannot enter /home/user, nor cwd=/data/lab/run", "cannot enter .../, nor cwd=.../run"),
        ("worker died (ip=10.0.3.17) on node17.lab.org", "worker died (ip=ADDRESS) on HOST"),
        ("y = a /b + c/d/e for /: 'x' in 2.4.6, https://example.org/a/b", None),
    ],
)
def test_errors_lose_their_paths_and_hosts_and_nothing_else(text, expected):
    assert anonymous(text, ["node17.lab.org"]) == (expected or text)


class Killed(BaseException):
    pass


def interrupted_at_each_write(source, action, monkeypatch):
    """Yield a copy of the folder for each moment at which `action` can be killed."""
    write = LocalFolder._write
    for limit in itertools.count():
        out, writes = shutil.copytree(source, source.with_name(f"killed-{limit}")), itertools.count()

        def write_or_die(*arguments, limit=limit, writes=writes):
            if next(writes) == limit:
                raise Killed
            write(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(LocalFolder, "_write", write_or_die)
            try:
                action(out)
            except Killed:
                pass
            else:
                assert limit > 3
                return
        yield out


def test_a_migration_that_is_killed_at_any_write_loses_nothing(old, monkeypatch):
    runs, attempts = values_of(load_results(old)), sorted(all_attempts(old))
    for out in interrupted_at_each_write(old, record_again, monkeypatch):
        assert values_of(load_results(out)) == runs and set(all_attempts(out)) == set(attempts)
        record_again(out)
        assert values_of(stored(out)) == runs and sorted(all_attempts(out)) == attempts


@pytest.mark.parametrize("next_budget", [30, 40])
def test_a_move_that_is_killed_at_any_write_loses_nothing(next_budget, tmp_path, monkeypatch):
    source = fill(GRID | {"budget": 40}, fill(GRID, tmp_path / "out"))
    attempts = sorted(all_attempts(source))

    def ask_for(out, budget=30):
        Store(out, print).record_experiment(load_experiment(GRID | {"budget": budget})[0], {})

    for out in interrupted_at_each_write(source, ask_for, monkeypatch):
        assert len(load_results(out)) == 4
        ask_for(out, next_budget)
        assert stored(out)["budget"].tolist() == [next_budget] * 4 and sorted(all_attempts(out)) == attempts


def aged(out):
    """As if the folder had been written a minute ago."""
    for path in out.rglob("*"):
        os.utime(path, (path.stat().st_mtime - 60,) * 2)
    return out


@needs_rsync
@pytest.mark.parametrize(
    "change",
    [
        record_again,
        lambda out: fill(
            GRID
            | {
                "functions": ["ackley"],
                "algorithms": ["swarm", "climb"],
                "budget": 50,
                "algorithm": {"swarm": {"use": "pso"}, "climb": {"use": "cso"}},
            },
            out,
        ),
        lambda out: discard(Store(out, print), ["swarm"], None),
    ],
    ids=["migration", "budget", "discard"],
)
def test_a_copy_follows_its_original_through_rsync_in_either_order(change, old, tmp_path):
    rsync(aged(old), laptop := tmp_path / "laptop")
    change(old)
    expected = values_of(stored(old))
    rsync(laptop, old), rsync(old, laptop)
    assert values_of(stored(old)) == values_of(stored(laptop)) == expected
    assert sorted(all_attempts(laptop)) == sorted(all_attempts(old))
    assert len(polars.read_parquet(laptop / "runs")) == len(expected)


@needs_rsync
def test_two_copies_that_migrate_by_themselves_double_no_run_when_pooled(old, tmp_path):
    rsync(old, laptop := tmp_path / "laptop")
    record_again(old), record_again(laptop)
    rsync(old, laptop)
    assert_plain_readers_agree_with_ours(laptop)


@needs_rsync
def test_a_run_that_two_pooled_folders_made_is_there_once_after_the_next_command(tmp_path):
    rsync(fill(GRID, tmp_path / "head"), out := fill(GRID | {"seeds": 3}, tmp_path / "laptop"))
    assert_plain_readers_agree_with_ours(fill(GRID | {"seeds": 3}, out))
    assert (len(stored(out)), len(pd.read_parquet(out / "earlier"))) == (6, 4)


@needs_rsync
def test_changing_a_copy_that_was_taken_in_mid_study_does_not_undo_the_originals_later_runs(tmp_path):
    head, laptop = tmp_path / "head", tmp_path / "laptop"
    experiment, _ = load_experiment(GRID | {"algorithms": "pso", "seeds": 4})
    (cell,), store = experiment.cells, Store(head, print)
    store.record_experiment(experiment, {})
    (recorder := Recorder(store)).start()
    for seed in cell.seeds:
        recorder.add(cell, Job(cell.setting, seed), execute(Job(cell.setting, seed), {}))
        recorder.save_now()
        if seed == 1:
            rsync(head, laptop)
    recorder.close(lambda: False)
    aged(head), aged(laptop)
    for budget in (31, 30, 32):
        fill(GRID | {"budget": budget}, laptop, keep=lambda cell, seed: False)
    rsync(laptop, head), rsync(head, laptop)
    assert len(load_results(head, everything=True)) == len(load_results(laptop, everything=True)) == 4


def recorder_with_one_run(out, outcome):
    experiment, _ = load_experiment(GRID)
    cell, store = experiment.cells[0], Store(out, print)
    store.record_experiment(experiment, {})
    (recorder := Recorder(store)).start()
    job = Job(cell.setting, 0)
    return (
        recorder,
        job,
        lambda: recorder.add(cell, job, outcome if isinstance(outcome, Failure) else execute(job, {}) | outcome),
    )


def test_a_new_failure_is_stored_without_its_paths_and_this_host(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: "node17")
    recorder, _, add = recorder_with_one_run(tmp_path, Failure("no licence for node17", 'File "/home/user/a.py"'))
    add(), recorder.close(lambda: False)
    (row,) = pd.read_parquet(tmp_path / "failures").itertuples()
    assert (row.error, row.traceback) == ("no licence for HOST", 'File ".../a.py"')


def test_a_runs_files_are_kept_and_go_aside_with_it(tmp_path, capsys):
    files = {"new.log": b"1", "deep/mesh.txt": b"2", "x" * 300: b"3"}
    recorder, job, add = recorder_with_one_run(tmp_path, {OUTPUT_FILES: files})
    add(), recorder.close(lambda: False)
    assert (tmp_path / "outputs" / job.id / "deep" / "mesh.txt").read_bytes() == b"2"
    assert len(stored(tmp_path)) == 1 and "cannot hold" in capsys.readouterr().out
    discard(Store(tmp_path, print), None, None)
    assert [path.read_bytes() for path in tmp_path.glob(f"outputs/discarded-*/{job.id}/new.log")] == [b"1"]
    assert not (tmp_path / "outputs" / job.id / "new.log").exists()


def test_a_runs_files_wait_in_the_spool_with_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    recorder, job, add = recorder_with_one_run(out := tmp_path / "out", {OUTPUT_FILES: {"new.log": b"1"}})
    recorder.stop(), add(), recorder.save_now()
    assert not (out / "outputs").exists()
    Recorder(Store(out, print)).deliver_spool()
    assert len(stored(out)) == 1 and (out / "outputs" / job.id / "new.log").read_bytes() == b"1"
    assert not [path for path in (tmp_path / "state").rglob("*") if path.is_file()]
