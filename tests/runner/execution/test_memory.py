"""With real Ray, when memory runs short or leaks.

Ray reads a machine's memory from its cgroup's files. In a mount namespace the tests put files of their own there, so
a machine of 1 GB fills up whatever else the real one is doing.
"""

import subprocess
import sys
import threading
from contextlib import contextmanager

import pandas as pd
import pytest

from runner.execution.isolation.memory_use import MemoryUse
from runner.execution.memory_kills import MemoryKill
from tests import support
from tests.support import CCPSO, HANG, ccpso, is_running, own_algorithm, stored, wait_for, write

IN_A_NAMESPACE = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount --bind "$0" /sys/fs/cgroup && exec "$@"']
HOLDING = """
import os, pathlib, subprocess, sys, time

def hold(folder, *, megabytes, in_a_child=False, until):
    '''Takes memory. Unless `until()` is true by then, it says so in a file and waits for that.'''
    code = f"import sys; ballast = b'x' * {megabytes}_000_000; print(flush=True); sys.stdin.read()"
    if in_a_child:
        child = subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1)
        child.stdout.readline()
    else:
        ballast = b"x" * megabytes * 1_000_000
    time.sleep(0.5)
    note = pathlib.Path(folder, f"holds-{os.getpid()}")
    while not until():
        note.touch()
        time.sleep(0.05)
    note.unlink(missing_ok=True)
    if in_a_child:
        child.communicate()

def is_alone():
    import ray
    return 2 * ray.get_runtime_context().get_assigned_resources().get("memory", 0) > ray.cluster_resources()["memory"]
"""


def holders(folder):
    """How many processes are waiting in `hold`."""
    pids = [int(note.name.removeprefix("holds-")) for note in folder.glob("holds-*")]
    return sum(map(is_running, pids))


@contextmanager
def on_a_small_machine(command, folder, is_full):
    """Yields the command's process, whose messages go to `folder/log`."""
    (cgroup := folder / "cgroup").mkdir()
    if subprocess.run([*IN_A_NAMESPACE, cgroup, "true"]).returncode:
        pytest.skip("needs a mount namespace for a small machine")
    (cgroup / "memory.max").write_text("1000000000")
    has_ended = threading.Event()

    def show_use():
        used = 999_000_000 if is_full() else 100_000_000
        stat = f"anon {used}\nshmem 0\ninactive_file 0\nactive_file 0\n"
        for name, text in [("memory.stat", stat), ("memory.current", str(used))]:
            (cgroup / "next").write_text(text)
            (cgroup / "next").replace(cgroup / name)

    def keep_showing_use():
        while not has_ended.wait(0.05):
            show_use()

    show_use()
    (meter := threading.Thread(target=keep_showing_use)).start()
    with (folder / "log").open("w") as log:
        support.started.append(subprocess.Popen([*IN_A_NAMESPACE, cgroup, *command], cwd=folder, stderr=log))
    try:
        yield support.started[-1]
    finally:
        has_ended.set()
        meter.join()


def test_each_killed_worker_gets_its_own_figure_with_its_childrens():
    message = """2 worker(s) were killed due to the node running low on memory. Memory on the node (IP: 127.0.0.1,
        ID: 1a75) was 0.99GB used / 1.00GB limit (0.993333)
        Selected to kill: (Task: task name=f, required resources={CPU: 1}, pid=404, actual memory used=0.07GB, worker
        Selected to kill: (Task: task name=f, required resources={CPU: 1}, pid=40, actual memory used=0.34GB, worker"""
    assert MemoryKill.of(message, MemoryUse(404, 1, 0)) == (int(0.07 * 2**30), False)
    assert MemoryKill.of(message, MemoryUse(40, 1, 0)) == (int(0.34 * 2**30), True)
    assert MemoryKill.of(message, MemoryUse(404, 1, 2**29)) == (int(0.57 * 2**30), True)


def test_runs_that_fit_only_alone_take_turns_and_one_whose_child_never_fits_is_blamed(tmp_path):
    family = f"""
        import ccpso, holding
        def family(dimension, seed):
            if seed == 2:
                holding.hold({str(tmp_path)!r}, megabytes=300, in_a_child=True, until=lambda: False)
            holding.hold({str(tmp_path)!r}, megabytes=250, until=holding.is_alone)
            return ccpso.Problem(sum, [0, 1])
        """
    grid = 'algorithms = "pso"\nfunctions = "f"\ndimensions = 1\nseeds = 3\nbudget = 1\n'
    file = write(tmp_path / "mine", mine_toml=f'{grid}function.f.make = "f.py:family"', f_py=family, holding_py=HOLDING)

    command = [*CCPSO, "run", file, "--out", "out", "--workers", "2"]
    with on_a_small_machine(command, tmp_path, lambda: holders(tmp_path) > 0) as driver:
        assert driver.wait(HANG) == 1, (tmp_path / "log").read_text()
    assert sorted(stored(tmp_path / "out")["seed"]) == [0, 1]
    (error,) = pd.read_parquet(tmp_path / "out" / "failures")["error"]
    assert error.startswith("OutOfMemoryError: the job ran out of memory 5 times with a node to itself")
    assert float(error.split()[-2]) > 0.3 and "fewer run at once" in (tmp_path / "log").read_text()


def test_jobs_wait_while_other_programs_fill_the_memory(tmp_path):
    body = """
        (here / "started").touch()
        while not (here / "freed").exists():
            time.sleep(0.05)
        """
    command = [*CCPSO, "run", own_algorithm(tmp_path, body, seeds=1), "--out", "out", "--workers", "1"]

    def is_full():
        return (tmp_path / "started").exists() and not (tmp_path / "freed").exists()

    with on_a_small_machine(command, tmp_path, is_full) as driver:
        wait_for(lambda: "waiting for other programs to free memory" in (tmp_path / "log").read_text())
        (tmp_path / "freed").touch()
        assert driver.wait(HANG) == 0
    assert len(stored(tmp_path / "out")) == 1 and pd.read_parquet(tmp_path / "out" / "failures").empty


def test_a_search_with_room_for_one_evaluation_goes_on_with_one_at_a_time(tmp_path):
    script = f"""
        import os, pathlib, time, ccpso, holding
        driver = os.getpid()

        def cost(x):
            if os.getppid() != driver:  # The comparison with the caller's function needs no memory.
                began = time.time()
                holding.hold({str(tmp_path)!r}, megabytes=250, until=has_been_told)
                with open({str(tmp_path / "times")!r}, "a") as times:
                    print(began, time.time(), file=times)
            return x[0]

        def has_been_told():
            return "fewer run at once" in pathlib.Path({str(tmp_path / "log")!r}).read_text()

        with ccpso.cluster(workers=2) as pool:
            result = ccpso.minimize(cost, [(0, 1)], "pso", swarm_size=3, budget=6, rng=0, workers=pool)
        assert (result.nfev, result.nfailed) == (6, 0)
        """
    command = [sys.executable, write(tmp_path, script_py=script, holding_py=HOLDING)]
    with on_a_small_machine(command, tmp_path, lambda: holders(tmp_path) > 1) as driver:
        assert driver.wait(HANG) == 0, (tmp_path / "log").read_text()
    second_batch = list(map(float, (tmp_path / "times").read_text().split()))[-6:]
    assert second_batch == sorted(second_batch)


def test_a_worker_that_leaks_past_its_memory_is_replaced_between_runs(tmp_path):
    body = """
        import builtins, psutil
        vars(builtins).setdefault("leaked", []).append(b"x" * 50_000_000)
        with (here / "held").open("a") as lines:
            print(psutil.Process().memory_info().rss, file=lines)
        time.sleep(0.05)
        """
    ccpso("run", own_algorithm(tmp_path, body, seeds=8, more='memory = "250 MB"'), "--workers", 1, cwd=tmp_path)
    held = list(map(int, (tmp_path / "held").read_text().split()))
    assert len(held) == 8 and max(held) < 310_000_000
    assert 2 <= stored(tmp_path / "results" / "mine")["worker"].nunique() <= 4
