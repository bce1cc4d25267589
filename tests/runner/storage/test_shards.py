"""`--shard K/N`: several drivers fill one folder. tests/cluster/slurm/ has the same under real Slurm."""

import errno
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from ccpso import InputError, load_results, run
from runner.driver import Driver
from runner.errors import RunError
from runner.storage.folders import lease
from runner.storage.folders.local import LocalFolder
from runner.storage.shards.shard import Shard
from tests.cluster.test_s3 import OUT, s3  # noqa: F401
from tests.runner.planning.conftest import computed  # noqa: F401
from tests.runner.planning.test_staleness import SHIFTED, is_all_of_the_shift, study  # noqa: F401
from tests.support import HANG, ccpso, computed_here, start, stored, values_of, wait_for, write

FILE = """
    algorithms = ["pso", "mine"]
    functions = "ackley"
    dimensions = 2
    seeds = 12
    budget = 20
    algorithm.mine.use = "search.py:search"
    """
SEARCH = "def search(search, rng):\n    search.evaluate(search.sample(%d, rng))\n"


@pytest.fixture(autouse=True)
def _quick_leases(monkeypatch):
    for name, seconds in {"_SETTLE_SECONDS": 0, "_POLL_SECONDS": 0.02, "_RENEW_SECONDS": 0.02}.items():
        monkeypatch.setattr(lease, name, seconds)
    monkeypatch.setattr(lease, "_EXPIRE_SECONDS", HANG)


@pytest.fixture
def file(tmp_path, computed, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    return write(tmp_path, mine_toml=FILE, search_py=SEARCH % 3)


@pytest.fixture
def meanwhile(monkeypatch, computed):  # noqa: F811
    """Runs a shard, and calls a function while that has been let in and has not begun its runs."""

    def run_shard(file, shard, function):
        compute = Driver._compute

        def paused(*arguments):
            monkeypatch.setattr(Driver, "_compute", compute)
            function()
            return compute(*arguments)

        monkeypatch.setattr(Driver, "_compute", paused)
        run(file, "out", shard=shard, quiet=True)

    return run_shard


def shards(file, count, numbers=None, **keys):
    for number in numbers or range(1, count + 1):
        run(file, "out", shard=f"{number}/{count}", quiet=True, **keys)


def test_shards_make_each_run_once_and_status_sees_the_whole_study(file, computed, command):  # noqa: F811
    shards(file, 3, [2])
    assert f"mine: {len(computed)} done, 0 failed, {24 - len(computed)} missing" in command("status", "out").out
    assert 0 < len(computed) < 24 and set(stored(file.parent / "out")["planned_runs"]) == {12}
    shards(file, 3)
    assert len(computed) == 24 and values_of(stored(file.parent / "out")) == computed_here(file)


def test_another_split_more_seeds_and_a_whole_run_repeat_nothing(file, computed):  # noqa: F811
    shards(file, 3, [1, 3])
    shards(file, 2, [1])
    shards(file, 3, seeds=15)
    run(file, "out", seeds=16, quiet=True)
    shards(file, 4, seeds=16)
    assert len(computed) == 32 and values_of(stored(file.parent / "out")) == computed_here(file, seeds=16)


def test_shards_that_start_together_prepare_the_folder_once(file, computed, monkeypatch):  # noqa: F811
    monkeypatch.setattr(lease, "_SETTLE_SECONDS", 1)
    said = []
    drivers = [Driver.prepare(file, "out", {"algorithms": "pso"}, said.append, f"{k}/4") for k in range(1, 5)]
    compute, one_at_a_time, all_are_in = Driver._compute, threading.Lock(), threading.Barrier(4, timeout=HANG)

    def together(*arguments):
        all_are_in.wait()
        with one_at_a_time:
            return compute(*arguments)

    monkeypatch.setattr(Driver, "_compute", together)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda driver: driver.run(None, None), drivers)) == [0] * 4
    assert sum(line.startswith("mine: 12 runs") for line in said) == 1
    assert values_of(stored(file.parent / "out")) == computed_here(file, algorithms="pso")


def test_a_shard_opens_no_file_of_the_others(file, monkeypatch):
    shards(file, 3)
    opened, open_file = [], LocalFolder.open
    monkeypatch.setattr(LocalFolder, "open", lambda folder, name: opened.append(name) or open_file(folder, name))
    assert Driver.prepare(file, "out", {}, print, "2/3").run(None, None) == 0
    assert {Shard.named_in(name) for name in opened if name.startswith("runs/")} == {None, Shard(2, 3)}


def test_a_shard_redoes_the_runs_of_its_damaged_file(file):
    shards(file, 2)
    (path,) = file.parent.glob("out/runs/*shard-1-of-2*")
    path.write_bytes(path.read_bytes()[:200] + b"x" * 2000 + path.read_bytes()[2200:])
    shards(file, 2, [1])
    assert values_of(stored(file.parent / "out")) == computed_here(file)


def test_a_running_shard_keeps_out_all_but_its_siblings(file, meanwhile, command):
    def others():
        command("run", file, "--out", "out", "--shard", "2/2")
        assert "shard 1/2 is already writing" in command("run", file, "--out", "out", "--shard", "1/2", status=2).err
        assert "the same N" in command("run", file, "--out", "out", "--shard", "1/3", status=2).err
        assert "shard 1/2 is writing" in command("run", file, "--out", "out", status=2).err
        assert "shard 1/2 is writing" in command("discard", "out", status=2).err

    meanwhile(file, "1/2", others)
    assert values_of(stored(file.parent / "out")) == computed_here(file)


def test_a_whole_run_keeps_shards_out(file, meanwhile):
    def shard():
        with pytest.raises(InputError, match="another ccpso run is writing"):
            shards(file, 2)

    shards(file, 2, [1])
    meanwhile(file, None, shard)
    assert len(stored(file.parent / "out")) == 24


def test_edited_code_waits_for_running_shards_and_then_replaces_all_of_the_old(file, meanwhile):
    def edit():
        write(file.parent, search_py=SEARCH % 9)
        with pytest.raises(InputError, match="differs from that of the shards which are running"):
            shards(file, 2, [2])

    meanwhile(file, "1/2", edit)
    shards(file, 2, [2])
    assert set(stored(file.parent / "out").query("algorithm == 'mine'")["evaluations"]) == {9}
    shards(file, 2, [1])
    assert values_of(stored(file.parent / "out")) == computed_here(file)


@pytest.mark.parametrize("out", [None, "out"])
def test_a_slurm_array_keeps_to_the_code_that_it_began_with(out, file, monkeypatch):
    expected = computed_here(file)
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "41")
    run(file, out, shard="1/3", quiet=True)
    write(file.parent, search_py="def search(", mine_toml="seeds = [")
    run(file, out, shard="2/3", quiet=True)
    assert values_of(run(file, out, shard="3/3", quiet=True)) == expected

    write(file.parent, mine_toml=FILE, search_py=SEARCH % 9)
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "42")
    assert set(run(file, out, shard="1/3", quiet=True).query("algorithm == 'mine'")["evaluations"]) == {9}
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "41")
    with pytest.raises(InputError, match="since this job array began"):
        run(file, out, shard="2/3", quiet=True)


def test_a_shard_that_finds_changed_data_sets_all_shards_runs_aside(study):  # noqa: F811
    study.define(SHIFTED)
    first, second = (study.run(1, shard=shard, seeds=15) for shard in ("1/2", "2/2"))
    assert study.run(3, shard="1/2", seeds=15) == first == len(stored(study.out))
    assert study.run(3, shard="2/2", seeds=15) == second
    assert len(load_results(study.out)) == 30 and is_all_of_the_shift(stored(study.out), 3)


def test_shards_share_a_folder_in_s3_which_can_then_be_run(file, s3, computed):  # noqa: F811
    for number in (2, 1):
        run(file, OUT, shard=f"{number}/2", quiet=True)
    run(OUT, seeds=13, quiet=True)
    assert len(computed) == 26 and values_of(s3.runs()) == computed_here(file, seeds=13)


def test_a_killed_shards_lease_expires_once(file, monkeypatch):
    shards(file, 2, [1])
    monkeypatch.setattr(lease, "_EXPIRE_SECONDS", 0.1)
    for number in (1, 2):
        (file.parent / f"out/.shards/shard-{number}-of-2").write_text('{"token": "of another node"}')
    said = []
    for shard in ("1/2", "2/3", "2/2"):
        Driver.prepare(file, "out", {}, said.append, shard).run(None, None)
    assert sum(line.startswith("Waiting") for line in said) == 2
    assert values_of(stored(file.parent / "out")) == computed_here(file)


def test_runs_that_a_shard_could_not_save_wait_for_that_shard(file, computed, monkeypatch):  # noqa: F811
    write_file = LocalFolder.write

    def full_disk(folder, name, content):
        if str(folder) == "out" and name.startswith("runs/") and Shard.named_in(name):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_file(folder, name, content)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="It picks up"):
        patch.setattr(LocalFolder, "write", full_disk)
        shards(file, 2, [1])
    shards(file, 2, [2, 1])
    assert len(computed) == 24 and values_of(stored(file.parent / "out")) == computed_here(file)


def test_a_file_that_nfs_replaces_under_the_reader_is_read_again(file, monkeypatch):
    shards(file, 2)
    open_file, seen = LocalFolder.open, []

    def stale_twice(folder, name):
        seen.append(name)
        if seen.count(name) <= 2:
            raise OSError(errno.ESTALE, "Stale file handle")
        return open_file(folder, name)

    monkeypatch.setattr(LocalFolder, "open", stale_twice)
    assert len(load_results("out", ["best_value"])) == 24


@pytest.mark.parametrize(
    ("text", "message"), [("0/4", "--array=1-4"), ("5/4", "from 1 to 4"), ("/4", "expected K/N"), ("1/0", "from 1 to")]
)
def test_a_wrong_shard_is_refused(text, message, command):
    assert message in command("run", "quick", "--shard", text, status=2).err


PROBLEM = """
    import os, pathlib, time
    here = pathlib.Path("HERE")
    def cost(x):
        with (here / "calls").open("a") as calls:
            calls.write(f"{os.getpid()}\\n")
        while (here / "calls").read_text().count("\\n") > int((here / "allowed").read_text()):
            time.sleep(0.05)
        time.sleep(0.002)
        return x @ x
    """


def test_usr1_saves_every_evaluation_of_a_long_run_and_so_does_term_to_all_processes(tmp_path, command):
    grid = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 3\nseeds = 1\nbudget = 90\n'
    grid += 'function.f = { use = "problem.py:cost", bounds = [-1, 2] }'
    file = write(tmp_path, mine_toml=grid, problem_py=PROBLEM.replace("HERE", str(tmp_path)))
    calls, arguments = tmp_path / "calls", ("run", file, "--out", "out", "--workers", 1, "--shard", "1/1")

    def interrupt_after(allowed, send):
        calls.write_text(""), (tmp_path / "allowed").write_text(str(allowed))
        driver = start(*arguments, cwd=tmp_path)
        wait_for(lambda: len(calls.read_text().split()) > allowed)
        send(psutil.Process(driver.pid))
        assert driver.wait(HANG) == 130, (tmp_path / "log").read_text()
        assert "the evaluations of 1 unfinished run" in (tmp_path / "log").read_text()

    interrupt_after(25, lambda driver: driver.send_signal(signal.SIGUSR1))
    interrupt_after(2 + 30, lambda driver: [each.terminate() for each in [driver, *driver.children(recursive=True)]])
    calls.write_text(""), (tmp_path / "allowed").write_text("1000")
    ccpso(*arguments, cwd=tmp_path)
    assert len(calls.read_text().split()) == 2 + (90 - 25 - 30) + 1  # With the checks before a replay and after a run.
    assert values_of(stored(tmp_path / "out")) == computed_here(file)
