"""Folders that are copied, written by two drivers, or kept on other systems' terms."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path, PureWindowsPath

import pytest

from ccpso import InputError, load_results
from runner.storage.folders import locations
from runner.storage.folders.local import LocalFolder
from tests.support import HANG, fill, stored

GRID = {"functions": "ackley", "seeds": 10, "budget": 50}


def test_copying_a_folder_to_and_fro_pools_its_runs(tmp_path):
    head = fill("quick", tmp_path / "head", algorithms="pso", **GRID)
    laptop = fill("quick", shutil.copytree(head, tmp_path / "laptop"), algorithms="cso", **GRID)
    shutil.copytree(head, laptop, dirs_exist_ok=True)
    assert stored(laptop)["algorithm"].value_counts().to_dict() == {"pso": 10, "cso": 10}


def test_two_drivers_that_no_lock_keeps_apart_keep_all_runs_and_shared_ones_count_once(tmp_path):
    out, started = fill("quick", tmp_path / "out", algorithms="ccpso", **GRID), []

    def meanwhile(cell, seed):
        if seed == 5 and not started:
            started.append(fill("quick", out, algorithms=["pso", "cso"], **GRID))
        return True

    fill("quick", out, meanwhile, algorithms="pso", **GRID)
    assert len(stored(out)) > 30
    assert load_results(out, everything=True)["algorithm"].value_counts().to_dict() == dict.fromkeys(
        ("ccpso", "pso", "cso"), 10
    )


def test_a_new_driver_leaves_another_nodes_temporary_file_alone(tmp_path):
    young, old = tmp_path / ".writing-a.tmp", tmp_path / ".writing-b.tmp"
    young.touch(), old.touch(), os.utime(old, (0, 0))
    with LocalFolder(tmp_path).locked(print):
        assert (young.exists(), old.exists()) == (True, False)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_dead_drivers_lock_from_another_node_expires(number, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr("runner.storage.folders.lease.time.sleep", lambda seconds: None)
    (tmp_path / ".lock").write_text("4242\nnode17\n")
    (tmp_path / ".lease").write_text(json.dumps({"token": "x", "host": "node17", "pid": 4242}))
    said = []
    with LocalFolder(tmp_path).locked(said.append):
        assert json.loads((tmp_path / ".lease").read_text())["pid"] == os.getpid()
    assert "Waiting up to 30 s" in said[0]


def test_on_windows_a_save_is_tried_again_once_a_reader_has_closed_the_file(tmp_path, monkeypatch):
    in_use = PermissionError(errno.EACCES, "in use")
    in_use.winerror = 32
    refusals, replace = [in_use] * 2, Path.replace

    def while_open(source, target):
        if refusals and target.exists() and target.parent == tmp_path / "runs":
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", while_open)
    monkeypatch.setattr("runner.storage.recorder._SAVE_SECONDS", 0.01)
    assert len(stored(fill("quick", tmp_path, algorithms="pso", **GRID))) == 10 and not refusals


def test_a_finished_folder_has_no_lock_file(tmp_path):
    (tmp_path / ".lock").write_text("4242\nnode17\n")  # As the first release left it, with its host's name.
    with LocalFolder(tmp_path).locked(pytest.fail):
        fill("quick", tmp_path, algorithms="pso", **GRID)
    assert not list(tmp_path.rglob(".*"))


def test_an_address_that_has_been_through_a_windows_path_is_not_taken_as_local(monkeypatch):
    monkeypatch.setattr(locations, "S3Folder", str)
    assert locations.open_folder(PureWindowsPath("s3://bucket/a/b")) == "bucket/a/b"
    with pytest.raises(InputError, match="local folder or to s3://"):
        locations.open_folder(Path("gs://bucket"))


def test_each_version_of_a_data_file_is_dated_two_seconds_after_the_last(tmp_path):
    """rsync -u compares whole seconds, and in a tie copies the older version over the newer."""
    folder, dates = LocalFolder(tmp_path), []
    for content in (b"1", b"12", b"123"):
        folder.write("runs/part-a.parquet", content)
        dates.append((tmp_path / "runs/part-a.parquet").stat().st_mtime_ns // 10**9)
    assert dates[1] - dates[0] >= 2 and dates[2] - dates[1] >= 2


HOLDER = """
import ctypes, os, pathlib, sys
from runner.storage.folders.local import LocalFolder

with LocalFolder(pathlib.Path(sys.argv[1])).locked(print):
    fork = ctypes.PyDLL(None).fork if sys.argv[2] == "compiled" else os.fork
    if fork() == 0:
        print("forked", flush=True)
        os.read(0, 1)  # The child lives until the test closes this pipe.
        os._exit(0)
    if sys.argv[2] == "killed":
        os._exit(9)
"""


@pytest.mark.parametrize("how", ["python", "compiled", "killed"])
def test_a_forked_child_does_not_keep_the_lock_of_a_driver_that_has_ended(how, tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path, how]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as driver:
        assert driver.stdout.readline() == "forked\n"
        driver.wait(HANG)
        with LocalFolder(tmp_path).locked(pytest.fail), pytest.raises(InputError, match="another ccpso run"):
            LocalFolder(tmp_path).locked(pytest.fail).__enter__()


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
@pytest.mark.parametrize("has_flock", [True, False])
def test_a_forked_child_that_ends_does_not_release_its_parents_lock(has_flock, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "no locks here")

    monkeypatch.setattr("runner.storage.folders.lease.time.sleep", lambda seconds: None)
    if not has_flock:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    lock = LocalFolder(tmp_path).locked(print)
    with lock:
        child = os.fork()
        if child == 0:
            try:
                lock.__exit__(None, None, None)
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        if has_flock:
            with pytest.raises(InputError, match="another ccpso run"):
                LocalFolder(tmp_path).locked(print).__enter__()
        else:
            assert json.loads((tmp_path / ".lease").read_text())["pid"] == os.getpid()
