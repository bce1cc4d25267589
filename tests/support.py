"""What several test files share."""

import os
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.io import savemat
from scipy.stats import ortho_group

from experiments.definition.resolving import load_experiment
from experiments.functions.cec.cec2013 import DESIGNS
from experiments.grid import Job
from experiments.user_code.identity.recognising import recognise
from runner.execution.jobs.computing.worker import attempt, execute
from runner.planning.plan import Plan, read_stored_runs
from runner.storage.recorder import Recorder
from runner.storage.store import Store

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CCPSO = [str(Path(sys.executable).parent / "ccpso")]
CHECKS_ON_RESUME = 2
"""The best and the first logged point are evaluated again, outside the budget."""
HANG = 1200
"""Seconds that only a hang can reach, however busy the machine is. Every wait for an event has this limit."""
GROWING_TIMEOUTS = (1, 4, 16, 64, 256)
"""A test of a `timeout` goes on to the next of these if the machine was so busy that sound work ran out of time."""
started = []
"""Processes to end after each test."""

needs_cec2013_data = pytest.mark.skipif(not (SHARED / "cec2013").is_dir(), reason="needs ../shared/cec2013")


def ccpso(*arguments, cwd=None, status=0, env=None):
    """The real command, in a process of its own."""
    command = [*CCPSO, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=os.environ | (env or {}), capture_output=True, text=True, timeout=HANG)
    assert done.returncode == status, done.stderr
    return done


def start(*arguments, cwd, env=None):
    """The real command in the background, writing its messages to `cwd/log`."""
    with (cwd / "log").open("w") as log:
        command = [*CCPSO, *map(str, arguments)]
        process = subprocess.Popen(
            command, cwd=cwd, env=os.environ | (env or {}), stdout=subprocess.DEVNULL, stderr=log
        )
    started.append(process)
    return process


def wait_for(condition, seconds=HANG):
    limit = time.monotonic() + seconds
    while True:
        spent = time.thread_time()
        if result := condition():
            return result
        assert time.monotonic() < limit, "waited in vain"
        time.sleep(min(max(0.1, 20 * (time.thread_time() - spent)), 1))  # Asking must not slow what is awaited.


def stored(folder):
    """With plain pandas. Empty until the driver has made the folder."""
    return pd.read_parquet(folder / "runs") if list(folder.glob("runs/*")) else pd.DataFrame({"run_id": []})


def values_of(runs):
    """Every bit of each run's result, by id."""
    assert runs["run_id"].is_unique
    return {run.run_id: (run.best_value, run.best_x.tobytes(), run.trace_best.tobytes()) for run in runs.itertuples()}


def computed_here(file, **overrides):
    """What `values_of` must give for an experiment, computed without Ray or the store."""
    experiment, bundles = load_experiment(file, overrides)
    jobs = [Job(cell.setting, seed) for cell in experiment.cells for seed in cell.seeds]
    return values_of(pd.DataFrame({"run_id": job.id, **execute(job, bundles)} for job in jobs))


def fill(file, out, keep=lambda cell, seed: True, **overrides):
    """A real results folder, computed in this process to spare a start of Ray."""
    (experiment, bundles), store = load_experiment(file, overrides), Store(out, print)
    experiment = recognise(experiment, bundles, store.experiments(), store.bundle)
    plan = Plan(experiment, read_stored_runs(store, thorough=True))
    store.record_experiment(experiment, bundles)
    (recorder := Recorder(store)).start()
    for cell, seeds in plan:
        for job in (Job(cell.setting, seed) for seed in seeds if keep(cell, seed)):
            recorder.add(cell, job, attempt(job, bundles))
    recorder.close(lambda: False)
    return out


def make_up_cec2013_data(folder, number, layout="mat"):
    """Random arrays in the shape of the authors' files."""
    design, rng = DESIGNS[f"cec2013-f{number}"], np.random.default_rng(number)
    data = {"xopt": rng.uniform(-0.8, 0.8, 1000 if design.conflicting else design.dimension) * design.limit}
    if design.groups:
        sizes = [100, 50, 50, 25, 25, 25, 25] if design.tail else [100] * 5 + [50] * 5 + [25] * 10
        data |= {"p": rng.permutation(design.dimension) + 1, "s": rng.permutation(sizes)}
        data |= {"w": 10 ** rng.normal(0, 2, design.groups)}
        data |= {f"R{size}": ortho_group.rvs(size, random_state=rng) for size in (25, 50, 100)}
    folder.mkdir(exist_ok=True)
    if layout == "mat":
        savemat(folder / f"f{number:02}.mat", data, oned_as="column")
    else:
        for key, array in data.items():
            np.savetxt(folder / f"F{number}-{key}.txt", array[None] if key == "p" else array, "%.17g", ",")
    return data


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def write(folder, **files):
    """`mine_toml=...` writes mine.toml. Returns the first path."""
    paths = [folder / ".".join(name.rsplit("_", 1)) for name in files]
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in zip(paths, files.values(), strict=True):
        path.write_text(textwrap.dedent(text), encoding="utf-8")
    return paths[0]


def own_algorithm(folder, body, *, seeds, more=""):
    """An experiment whose algorithm runs `body` and then samples at random. `body` can use `here`, the folder."""
    return write(
        folder,
        mine_toml=f"""
            algorithms = "mine"
            functions = "rastrigin"
            dimensions = 3
            seeds = {seeds}
            budget = 50
            {more}
            algorithm.mine.use = "search.py:search"
            """,
        search_py=f"import os, pathlib, time\nhere = pathlib.Path({str(folder)!r})\ndef search(search, rng):\n"
        + textwrap.indent(textwrap.dedent(body), "    ")
        + "\n    search.evaluate(search.sample(search.budget, rng))\n",
    )


def gated_experiment(folder, *, seeds, free):
    """The first `free` jobs to start finish at once. The others wait, leaving `waiting-PID`, until `open` exists."""
    body = f"""
        for ticket in range({free}):
            try:
                (here / f"ticket-{{ticket}}").touch(exist_ok=False)
                break
            except FileExistsError:
                pass
        else:
            while not (here / "open").exists():
                (here / f"waiting-{{os.getpid()}}").touch()
                time.sleep(0.05)
        """
    return own_algorithm(folder, body, seeds=seeds)


def is_running(pid):
    try:
        return is_alive(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return False


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
