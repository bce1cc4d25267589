"""With real Ray, when things go wrong."""

import contextlib
import os
import random
import shlex
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import psutil
import pytest

from tests.support import (
    CCPSO,
    GROWING_TIMEOUTS,
    HANG,
    ccpso,
    computed_here,
    gated_experiment,
    is_alive,
    own_algorithm,
    start,
    stored,
    values_of,
    wait_for,
    write,
)


@contextlib.contextmanager
def polling(folder):
    """A reader with plain pandas. Yields the row counts that it saw, and raises what it met."""
    counts, errors, finished = [], [], threading.Event()

    def poll():
        while not finished.wait(0.4):
            try:
                runs = stored(folder)
                assert runs["run_id"].is_unique
                counts.append(len(runs))
            except Exception as error:
                errors.append(error)

    (reader := threading.Thread(target=poll)).start()
    try:
        yield counts
    finally:
        finished.set()
        reader.join()
    assert not errors


def test_after_killed_drivers_and_workers_every_run_is_there_once_and_identical(tmp_path):
    body = """
        with (here / "begun").open("a") as marks:
            marks.write("x")
        while not (here / "hurry").exists():
            time.sleep(0.15)
            if (here / "begun").stat().st_size < 100:  # The later ones wait, so no driver ends before it is killed.
                break
        """
    file = own_algorithm(tmp_path, body, seeds=150)
    out, chance, orphans = tmp_path / "out", random.Random(0), []
    with polling(out) as counts:
        wait_for(lambda: counts)
        for moment in ("starting", "running"):
            before, driver = len(stored(out)), start("run", file, "--out", out, "--workers", 2, cwd=tmp_path)
            wait_for(lambda: "to do" in (tmp_path / "log").read_text())
            if moment == "running":
                wait_for(lambda before=before: counts[-1] > before)
                os.kill(int(stored(out)["worker"].iloc[-1].rpartition(":")[2]), signal.SIGKILL)
            time.sleep(chance.uniform(0.5, 2.5))
            orphans += psutil.Process(driver.pid).children(recursive=True)
            driver.kill()
            assert driver.wait() == -signal.SIGKILL
        (tmp_path / "hurry").touch()
        survivors = stored(out)
        done = ccpso("run", file, "--out", out, "--workers", 1)
        wait_for(lambda: counts[-1] == 150)
    assert f"{len(survivors):,} found" in done.stderr
    assert counts == sorted(counts) and len(set(counts)) > 2
    assert values_of(stored(out)) == computed_here(file)
    assert set(survivors["finished_at"]) <= set(stored(out)["finished_at"])
    assert len(list((out / "runs").iterdir())) <= 3
    assert pd.read_parquet(out / "failures").empty
    wait_for(lambda: not any(map(is_alive, orphans)))  # Ray's agents take a minute to give up on their head.


def test_a_signal_saves_what_has_finished_and_says_how_to_resume(tmp_path):
    file = gated_experiment(tmp_path, seeds=9, free=3)
    driver = start("run", file.name, "--workers", 1, cwd=tmp_path)
    wait_for(lambda: list(tmp_path.glob("waiting-*")))
    children = psutil.Process(driver.pid).children(recursive=True)
    driver.send_signal(signal.SIGTERM)
    assert driver.wait(HANG) == 130
    assert "3 new runs are saved" in (log := (tmp_path / "log").read_text()) and "Traceback" not in log
    assert "To resume: ccpso run mine.toml --workers 1" in log
    assert len(stored(tmp_path / "results" / "mine")) == 3
    wait_for(lambda: not any(map(is_alive, children)))


def test_a_signal_late_in_rays_start_is_an_interruption_like_any_other(tmp_path):
    script = """if True:
        import os, signal, sys, ray
        from runner.commands.cli import main
        connect = ray._private.worker.connect
        def connect_and_be_signalled(*arguments, **keywords):
            connect(*arguments, **keywords)
            os.kill(os.getpid(), signal.SIGTERM)
        ray._private.worker.connect = connect_and_be_signalled
        main()
        """
    command = [sys.executable, "-c", script, "run", "quick", "--workers", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 130, done.stderr
    assert done.stderr.splitlines()[-1].endswith("To resume: ccpso run quick --workers 1")
    assert "Check failed" not in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("server", ["raylet", "gcs_server"])
def test_when_ray_dies_the_driver_says_so_and_keeps_what_has_finished(server, tmp_path):
    driver = start("run", gated_experiment(tmp_path, seeds=9, free=3), "--workers", 1, cwd=tmp_path)
    wait_for(lambda: len(stored(tmp_path / "results" / "mine")) == 3)
    children = psutil.Process(driver.pid).children(recursive=True)
    next(child for child in children if child.name() == server).kill()
    assert driver.wait(HANG) == 1
    log = (tmp_path / "log").read_text()
    assert "Ray died" in log and "again to resume" in log and "state-dump" not in log and "Traceback" not in log
    assert len(stored(tmp_path / "results" / "mine")) == 3


FAULTS = {1: "raise", 2: "exit", 3: "die", 4: "sleep", 5: "spin", 6: "none"}
"""By dimension. A sweep of them would start new workers for each."""


def faulty_experiment(folder, timeout):
    return write(
        folder,
        mine_toml=f"""
            algorithms = "faulty"
            functions = "rastrigin"
            dimensions = {list(FAULTS)}
            seeds = 1
            budget = 10
            timeout = {timeout}
            algorithm.faulty.use = "faulty.py:search"
            """,
        faulty_py=f"""
            import os, pathlib, signal, sys, time
            here = pathlib.Path({str(folder)!r})
            def search(search, rng):
                how = {FAULTS}[search.dimension]
                if how != "none" and not (here / "mended").exists():
                    with (here / how).open("a") as attempts:
                        attempts.write("x")
                    if how == "raise":
                        raise KeyError("no such thing")
                    if how == "exit":
                        sys.exit(3)
                    if how == "die":
                        os.kill(os.getpid(), signal.SIGKILL)
                    if how == "sleep":
                        time.sleep(10**6)
                    sum(range(10**14))  # Compiled code, which never looks at signals.
                search.evaluate(search.sample(10, rng))
            """,
    )


def test_each_kind_of_failure_is_recorded_while_the_rest_go_on_and_is_tried_again(tmp_path, command):
    for timeout in GROWING_TIMEOUTS:
        folder = tmp_path / str(timeout)
        file, out = faulty_experiment(folder, timeout), folder / "out"
        done = ccpso("run", file, "--out", out, "--workers", 1, status=1)
        failures = pd.read_parquet(out / "failures").set_index("dimension").rename(FAULTS)
        late = failures.index[failures["error"].str.startswith("JobTimeout")]
        if all(how in ("sleep", "spin") and (folder / how).exists() for how in late):
            break
    assert "1 done, 5 failed" in done.stderr and "6-D, 10 evaluations" in done.stdout
    assert failures["error"].str.partition(":")[0].to_dict() == {
        "raise": "KeyError",
        "exit": "SystemExit",
        "die": "WorkerCrashedError",
        "sleep": "JobTimeout",
        "spin": "JobTimeout",
    }
    assert all("faulty.py" in failures.loc[how, "traceback"] for how in ("raise", "sleep", "spin"))
    assert [len((folder / how).read_text()) for how in ("raise", "die", "sleep", "spin")] == [1, 5, 1, 1]
    assert "1 x KeyError: 'no such thing'" in command("status", out).out

    (folder / "mended").touch()
    faulty_experiment(folder, HANG)
    assert "1 found in" in ccpso("run", file, "--out", out, "--workers", 1).stderr
    assert command("status", out).out.endswith("6 done, 0 failed, 0 missing\n")


def test_a_cell_whose_first_jobs_fail_alike_is_given_up_at_once(tmp_path):
    file = write(
        tmp_path,
        mine_toml="""
            algorithms = "pso"
            functions = ["broken", "empty", "rastrigin"]
            dimensions = [2]
            seeds = 150
            budget = 10
            function.broken = { use = "problem.py:broken", bounds = [0, 1] }
            function.empty = { use = "problem.py:empty", bounds = [0, 1] }
            """,
        problem_py="""
            def broken(x):
                raise ValueError(f"cannot use {x[0]}")
            def empty(x):
                return float("nan")
            """,
    )
    done = ccpso("run", file, "--out", tmp_path / "out", status=1)
    assert "pso on broken, 2-D: the first 5 runs all failed alike" in done.stderr
    assert "the function gave no finite value" in done.stderr
    assert len(pd.read_parquet(tmp_path / "out" / "failures")) < 100
    assert stored(tmp_path / "out")["function"].value_counts().to_dict() == {"rastrigin": 150, "empty": 150}


def test_a_run_that_stops_on_an_error_leaves_the_callers_own_ray_running_and_idle(tmp_path):
    body = """
        if (here / "out" / "runs").is_file():
            time.sleep(10**6)
        (here / "out" / "runs").rename(here / "moved")
        (here / "out" / "runs").touch()
        """
    own_algorithm(tmp_path, body, seeds=4)
    script = """if True:
        import ccpso, pytest, ray, tempfile
        with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
            ray.init("local", num_cpus=1, include_dashboard=False, object_store_memory=10**8, _temp_dir=scratch)
            with pytest.raises(RuntimeError, match="cannot write to out"):
                ccpso.run("mine.toml", "out")
            assert ray.get(ray.remote(lambda: "free").remote()) == "free"
            ray.shutdown(wait_for_processes=True)
        """
    environment = os.environ | {"TMPDIR": str(tmp_path), "RAY_AUTH_TOKEN": "0123456789abcdef" * 4}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, timeout=HANG, check=True)


def test_a_full_disk_is_a_clear_error_that_harms_nothing_stored(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if subprocess.run(f"{shlex.join(private)} mount -t tmpfs tmpfs {tmp_path}", shell=True).returncode:
        pytest.skip("needs a mount namespace for a small disk")
    file = gated_experiment(tmp_path, seeds=6, free=3)
    script = f"""
        mkdir disk; mount -t tmpfs -o size=2m tmpfs disk
        {CCPSO[0]} run {file} --out disk/out --workers 1 2> log &
        until ls waiting-*; do sleep 0.2; done
        until sleep 2; {CCPSO[0]} status disk/out | grep -q ' 3 done'; do :; done
        cat /dev/zero > disk/filler; touch open
        wait $!; echo $? > status
        {CCPSO[0]} run {file} --out disk/out 2> second; echo $? >> status
        cp -r disk/out kept
        rm disk/filler; {CCPSO[0]} run {file} --out disk/out --workers 1 2> third; cp -r disk/out whole
        """
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    subprocess.run([*private, "bash", "-c", script], cwd=tmp_path, env=environment, timeout=HANG, capture_output=True)
    assert (tmp_path / "status").read_text().split() == ["1", "2"]
    for log in ("log", "second"):
        assert "cannot write to disk/out: No space left on device" in (tmp_path / log).read_text()
        assert "Traceback" not in (tmp_path / log).read_text()
    assert len(stored(tmp_path / "kept")) == 3
    assert "It picks up" in (tmp_path / "log").read_text() and "Added" in (tmp_path / "third").read_text()
    assert values_of(stored(tmp_path / "whole")) == computed_here(file)


def test_a_crash_an_error_or_a_slow_run_among_very_short_ones_costs_only_itself(tmp_path):
    family = """
        import os, time
        import ccpso

        def family(dimension, seed):
            if seed == 250:
                os._exit(1)
            time.sleep(0.1 * (seed == 150))
            return ccpso.Problem(lambda x: 1 / (seed - 200), [0, 1])
        """
    experiment = """
        algorithms = "pso"
        functions = "mine"
        dimensions = 2
        seeds = 300
        budget = 1
        function.mine.make = "family.py:family"
        """
    file, out = write(tmp_path, mine_toml=experiment, family_py=family), tmp_path / "out"
    ccpso("run", file, "--out", out, "--workers", 1, status=1)
    values = stored(out).set_index("seed")["best_value"]
    assert len(values) == 298
    assert values.to_dict() == {seed: 1 / (seed - 200) for seed in range(300) if seed not in (200, 250)}
    errors = pd.read_parquet(out / "failures").set_index("seed")["error"]
    assert len(errors) == 2 and "ZeroDivisionError" in errors[200] and "lost its worker" in errors[250]
