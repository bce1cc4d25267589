"""With real Ray, among schedulers, other programs and other systems."""

import os
import signal
import subprocess
import sys
import tempfile
import time

import psutil
import pytest

from algorithms import machine
from runner.execution.connecting import connection
from tests.support import (
    GROWING_TIMEOUTS,
    HANG,
    ccpso,
    gated_experiment,
    is_alive,
    is_running,
    start,
    stored,
    wait_for,
    write,
)


@pytest.mark.parametrize("to_ray", [signal.SIGTERM, signal.SIGSTOP], ids=["as slurm does", "while ray hangs"])
def test_a_signal_to_every_process_still_saves_what_has_finished(to_ray, tmp_path):
    driver = start("run", gated_experiment(tmp_path, seeds=20, free=12), "--workers", 1, cwd=tmp_path)
    wait_for(lambda: list(tmp_path.glob("waiting-*")))
    time.sleep(0.3)
    children = psutil.Process(driver.pid).children(recursive=True)
    try:
        for child in children:
            child.send_signal(to_ray)
        driver.terminate()
        assert driver.wait(HANG) == 130
    finally:
        for child in filter(is_alive, children):
            child.kill()
    assert len(stored(tmp_path / "results" / "mine")) == 12
    assert "12 new runs are saved" in (tmp_path / "log").read_text()


def test_the_driver_outlives_its_ray_and_can_still_collect_a_large_result(tmp_path):
    script = """if True:
        import pathlib, time, psutil
        from experiments.definition.resolving import load_experiment
        from runner.execution.connecting import connection, servers
        from runner.outcome import ResumeState
        experiment, bundles = load_experiment("mine.toml", {"dimensions": 30_000})
        with connection.connect(1, None):
            from runner.execution.jobs.pool import Pool
            long_journals = [ResumeState(bytes(20_000_000)), None]
            pool = Pool(experiment, bundles, pathlib.Path.cwd(), print, lambda id: long_journals.pop(), private=True)
            for seed in (0, 1):
                pool.submit(experiment.cells[0], [seed])
            while not list(pathlib.Path().glob("waiting-*")):
                time.sleep(0.1)
            raylet = next(each for each in psutil.Process().children() if each.name() == "raylet")
            raylet.terminate()
            while servers.is_alive(raylet):
                time.sleep(0.1)
            time.sleep(1)  # Ray looks for lost objects ten times a second.
            print(*(len(finished.outcome["best_x"]) for finished in pool.collect_after_signal()))
        """
    gated_experiment(tmp_path, seeds=2, free=1)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=HANG, capture_output=True, text=True)
    assert done.returncode == 0 and "30000" in done.stderr.split(), done.stderr


def experiment_with_a_solver(folder, timeout):
    return write(
        folder,
        mine_toml=f"""
            algorithms = "pso"
            functions = "cost"
            dimensions = 1
            seeds = 1
            budget = 1
            timeout = {timeout}
            [function.cost]
            use = "p.py:cost"
            bounds = [0, 1]
            files = "solver.sh"
            how = ["wait", "spin", "leave"]
            """,
        solver_sh='#!/bin/sh\nsleep 9999 & echo $! >> "$1"; [ $2 = leave ] || wait',
        p_py=f"""
            import os, subprocess
            def cost(x, how):
                solver = subprocess.Popen(["./solver.sh", {str(folder / "pids")!r}, how])
                sum(range(10**14)) if how == "spin" else solver.wait()
                return os.nice(0)
            """,
    )


def test_a_runs_processes_end_with_it_however_it_ends_and_workers_have_the_commands_priority(tmp_path):
    for timeout in GROWING_TIMEOUTS:
        folder = tmp_path / str(timeout)
        done = ccpso("run", experiment_with_a_solver(folder, timeout), "--out", folder / "out", status=1)
        (folder / "pids").touch()
        pids = list(map(int, (folder / "pids").read_text().split()))
        if len(pids) >= 3 and "3 failed" not in done.stderr:
            break
    assert "1 done, 2 failed" in done.stderr and len(pids) >= 3
    assert stored(folder / "out")["best_value"].tolist() == [os.nice(0)]
    wait_for(lambda: not any(map(is_running, pids)))


def test_a_local_run_leaves_the_process_as_it_was_and_free_to_join_a_cluster_with_its_token(tmp_path):
    script = """if True:
        import os, subprocess, sys, ccpso, pandas, pyarrow
        grid = dict(algorithms="pso", functions="ackley", dimensions=2, budget=9)
        before = dict(os.environ), sys.excepthook
        ccpso.run(seeds=1, workers=1, **grid)
        assert (dict(os.environ), sys.excepthook) == before, set(os.environ.items()) ^ set(before[0].items())
        os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN="0123456789abcdef" * 4)
        from runner.execution.connecting.standby import borrowed
        with borrowed(1) as address:
            assert len(ccpso.run(seeds=2, address=address, **grid)) == 2
        """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=HANG, check=True)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/cpu.max": "50000 100000", "slurm/job_7/memory.max": "900000000"}),
        (
            "4:cpu,cpuacct:/slurm/job_7\n3:memory:/slurm/job_7/step_0",
            {
                "cpu/slurm/job_7/cpu.cfs_quota_us": "100000",
                "cpu/slurm/job_7/cpu.cfs_period_us": "100000",
                "memory/slurm/job_7/memory.limit_in_bytes": "900000000",
            },
        ),
    ],
)
def test_the_limits_of_a_nested_cgroup_count(membership, files, tmp_path, monkeypatch):
    for name, text in {**files, "own": membership, "cpu.max": "max 100000", "memory.max": "max"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    assert (machine.usable_cores(), machine.usable_memory()) == (1, 900_000_000)


def test_windows_keeps_its_long_temporary_path(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", r"C:\Users\someone\AppData\Local\Temp")
    monkeypatch.setattr(sys, "platform", "win32")
    assert connection._short_temp_dir() == tempfile.tempdir


def test_without_an_alarm_signal_a_timeout_ends_the_process_and_says_where_it_was(tmp_path):
    script = """if True:
        import signal, time
        from runner.execution.isolation.deadline import deadline
        del signal.SIGALRM, signal.setitimer
        with deadline(0.1, "words"):
            time.sleep(60)
        """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=HANG).returncode == 1
    assert "line 6" in (tmp_path / "words").read_text()


def test_macos_is_asked_for_its_processors_name(tmp_path, monkeypatch):
    (tmp_path / "sysctl").write_text('#!/bin/sh\n[ "$2" = machdep.cpu.brand_string ] && echo Apple M3')
    (tmp_path / "sysctl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "darwin")
    assert machine.cpu_model() == "Apple M3"


def test_a_ray_without_the_private_names_that_we_set_is_no_obstacle(monkeypatch):
    for name in ("ray._private", "ray._raylet"):
        monkeypatch.setitem(sys.modules, name, None)
    assert connection._reread_environment(False) is None
