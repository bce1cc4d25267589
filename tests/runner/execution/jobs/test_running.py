"""With real Ray, when nothing goes wrong."""

import ipaddress
import json
import os
import pickle
import pty
import subprocess
import sys

import psutil
import pytest

from ccpso import load_traces, make_function, run
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs import task
from tests.support import (
    CCPSO,
    HANG,
    ccpso,
    computed_here,
    gated_experiment,
    is_alive,
    make_up_cec2013_data,
    own_algorithm,
    start,
    stored,
    values_of,
    wait_for,
    write,
)


def test_values_are_identical_on_one_and_two_workers_and_in_any_order(tmp_path):
    algorithms, functions = ["ccpso-rg-aw", "decc-g", "ccpso2"], ["rastrigin-shifted-rotated", "griewank"]
    grid = {"seeds": 3, "budget": 3000}
    one = run(
        "quick", tmp_path / "one", workers=1, algorithms=algorithms, functions=functions, dimensions=[4, 300], **grid
    )
    two = run(
        "quick",
        tmp_path / "two",
        workers=2,
        algorithms=algorithms[::-1],
        functions=functions[::-1],
        dimensions=[300, 4],
        **grid,
    )

    assert len(one) == 36
    assert values_of(one) == values_of(two) == values_of(stored(tmp_path / "two"))
    assert one["best_value"].is_unique
    assert one["worker"].nunique() == 1
    assert one.sort_values("finished_at")["dimension"].iloc[0] == 300  # Long jobs go first.
    for row in one.itertuples():
        assert make_function(row.function, row.dimension, row.seed)(row.best_x) == pytest.approx(
            row.best_value, rel=1e-9
        )
    last = load_traces(tmp_path / "one").query("evaluations == 3000")
    assert last[["run_id", "best_value"]].to_numpy().tolist() == one[["run_id", "best_value"]].to_numpy().tolist()


def test_runs_take_place_in_several_processes_that_listen_on_loopback_and_are_gone_afterwards(tmp_path, monkeypatch):
    monkeypatch.delenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER")
    monkeypatch.delenv("RAY_USAGE_STATS_ENABLED")
    file = gated_experiment(tmp_path, seeds=4, free=0)
    driver = start("run", file, "--workers", 2, cwd=tmp_path)
    wait_for(lambda: len(list(tmp_path.glob("waiting-*"))) == 2)
    children = psutil.Process(driver.pid).children(recursive=True)
    listening = [
        ipaddress.ip_address(connection.laddr.ip.removeprefix("::ffff:"))
        for process in (psutil.Process(driver.pid), *children)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert listening and all(address.is_loopback for address in listening)
    (gcs,) = (child for child in children if child.name() == "gcs_server")
    assert gcs.environ()["RAY_USAGE_STATS_ENABLED"] == "0"
    assert "0 done, 0 failed, 4 missing" in ccpso("status", tmp_path / "results" / "mine").stdout
    assert "another ccpso run is writing" in ccpso("run", file, cwd=tmp_path, status=2).stderr

    (tmp_path / "open").touch()
    assert driver.wait(HANG) == 0
    pids = {int(worker.rpartition(":")[2]) for worker in stored(tmp_path / "results" / "mine")["worker"]}
    assert len(pids) == 2 and pids <= {child.pid for child in children}
    wait_for(lambda: not any(map(is_alive, children)))


def test_a_job_has_its_memory_and_one_blas_thread_whatever_the_environment_asks_and_a_terminal_gets_a_bar(tmp_path):
    body = """
        import ray, threadpoolctl
        (here / "resources").write_text(str(sorted(ray.get_runtime_context().get_assigned_resources().items())))
        (here / "threads").write_text(str([pool["num_threads"] for pool in threadpoolctl.threadpool_info()]))
        time.sleep(0.5)
        """
    reader, terminal = pty.openpty()
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2", "TERM": "xterm"}
    command = [*CCPSO, "run", own_algorithm(tmp_path, body, seeds=3, more='memory = "0.3 GB"'), "--workers", "1"]
    driver = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL, stderr=terminal)
    screen = b""
    while b"3 done, 0 failed in" not in screen and b"rror" not in screen:
        screen += os.read(reader, 10_000)
    assert driver.wait(HANG) == 0
    assert "━" in screen.decode(errors="replace") and b" left" in screen
    assert set(json.loads((tmp_path / "threads").read_text())) == {1}
    assert (tmp_path / "resources").read_text() == "[('CPU', 1.0), ('memory', 300000000.0)]"


def test_own_code_and_data_reach_the_workers_beside_files_named_like_our_packages(tmp_path):
    make_up_cec2013_data(tmp_path / "data", 4)
    file = write(
        tmp_path,
        mine_toml="""
            algorithms = ["cso", "mine"]
            functions = ["cost", "cec2013-f4"]
            dimensions = 4
            seeds = 2
            budget = 300
            cec2013_data = "data"
            algorithm.mine = { use = "algorithms.py:search", batch = [7, 50] }
            function.cost = { use = "experiments.py:cost", bounds = [-1, 2] }
            """,
        algorithms_py="""
            def search(search, rng, *, batch):
                while True:
                    search.evaluate(search.sample(batch, rng))
            """,
        experiments_py="""
            import numpy as np
            def cost(x):
                import beside
                return beside.SCALE * (x @ x) + np.random.random()
            """,
        beside_py="SCALE = 3",
        runner_py="raise SystemExit('not ours')",
    )
    done = ccpso("run", file.name, "--workers", 1, cwd=tmp_path)
    assert "mine[batch=50]" in done.stdout
    assert values_of(stored(tmp_path / "results" / "mine")) == computed_here(file)


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from ccpso import Optimizer, minimize", "ray pandas pyarrow scipy experiments runner"),
        ("from runner.commands.cli import call; call(['--help'])", "ray pandas numpy"),
        ("import runner.execution.jobs.computing.worker", "ray pandas pyarrow scipy pydantic matplotlib"),
        ("import experiments.analysis, experiments.definition.resolving", "ray runner"),
        ("import runner.commands.presenting", "ray matplotlib scipy.stats"),
    ],
)
def test_imports_stay_light_and_run_one_way(code, unwanted):
    printed = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not set(printed.splitlines()[-1].split()) & set(unwanted.split())


def test_jobs_of_one_task_share_no_parameters_and_a_slow_one_ends_the_task(tmp_path, monkeypatch):
    file = write(
        tmp_path,
        mine_toml="""
            algorithms = "search"
            functions = "cost"
            dimensions = 1
            seeds = 4
            budget = 1
            algorithm.search = { use = "code.py:search", options = { start = 1.0 } }
            function.cost = { use = "code.py:cost", bounds = [0, 9], options = { add = 10 } }
            """,
        code_py="""
            def search(search, rng, options):
                search([options.pop("start", 5.0)])
            THIS_RUN = object()
            def cost(x, options):
                return x[0] + options["add"] * (options.setdefault("run", THIS_RUN) is THIS_RUN)
            """,
    )
    monkeypatch.setattr(
        "runner.execution.isolation.child_processes.end_children_with_this_process", lambda: None
    )  # It is no worker.
    monkeypatch.setattr("runner.execution.isolation.child_processes._has_ended_any", False)
    experiment, bundles = load_experiment(file, {})
    jobs = [(Job(experiment.cells[0].setting, seed), None) for seed in range(3)]
    request = pickle.dumps(task.Request(jobs, None, "", "", memory=2**60, memory_key=""))
    for seconds, values in ((100, [11, 11, 11]), (0, [11])):
        monkeypatch.setattr(task, "BATCH_SECONDS", seconds)
        answer = task.serve(request, *map(pickle.dumps, bundles.values()))
        assert [each["best_value"] for each in pickle.loads(answer)[0]] == values
