"""The manual's two sbatch scripts, as they stand, under real Slurm. `make test-cluster` runs this file, as root."""

import json
import re
from collections import Counter
from contextlib import closing

import pytest

from ccpso import minimize
from tests.cluster.slurm.rig import HOME, Rig
from tests.support import CHECKS_ON_RESUME, ROOT, stored, values_of, wait_for, write

PAGE = (ROOT / "docs/experiment/slurm.md").read_text()
ARRAY, ALLOCATION = re.findall(r"```bash\n(#!/bin/bash\n.*?)```", PAGE, re.DOTALL)

MODEL = """
    import os, socket, time
    from pathlib import Path

    def cost(x):
        '''Notes the call. A worker waits after 20 calls of its own, until the file `open` exists.'''
        folder = Path(FOLDER)
        if hasattr(os, "is_the_driver"):  # A fork of it, with which the workers are compared.
            return float(((x - 1.25) ** 2).sum())
        calls = folder / f"calls-{socket.gethostname()}-{os.getpid()}"
        if calls.exists() and len(calls.read_text().split()) >= 20 and not (folder / "open").exists():
            (folder / f"waiting-{socket.gethostname()}-{os.getpid()}").touch()
            while not (folder / "open").exists():
                time.sleep(0.2)
        time.sleep(0.01)
        with calls.open("a") as file:
            print(x.tobytes().hex(), file=file)
        return float(((x - 1.25) ** 2).sum())
    """
EXPERIMENT = """
    algorithms = ["pso", "de"]
    functions = ["own", "rastrigin"]
    dimensions = 3
    seeds = 20
    budget = 30
    function.own = { use = "model.py:cost", bounds = [-5, 5] }
    """


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with closing(Rig(tmp_path_factory.mktemp("slurm"))) as rig:
        rig.wait_until_idle()
        yield rig


def model_in(name):
    return MODEL.replace("FOLDER", repr(f"{HOME}/{name}/notes"))


def evaluations(folder):
    return Counter(point for file in folder.glob("notes/calls-*") for point in file.read_text().split())


def waiting(folder):
    """The node of each worker that waits."""
    return [file.name.split("-")[1] for file in folder.glob("notes/waiting-*")]


def test_an_array_with_a_cancelled_and_a_requeued_task_gives_the_bits_of_a_local_run(rig):
    folder = rig.home / "array"
    write(folder, array_sh=ARRAY, mine_toml=EXPERIMENT, model_py=model_in("array"))
    (folder / "notes").mkdir()
    job = rig.submit("array.sh", "array")

    def log(task):
        return (folder / f"slurm-{job}_{task}.out").read_text()

    def saved(task):
        return [line for line in log(task).splitlines() if line.startswith("Interrupted")]

    wait_for(lambda: Counter(waiting(folder)) == {"n1": 2, "n2": 2, "n3": 2})
    assert rig.fact(f"{job}_4", "JobState") == "PENDING"
    write(folder, model_py=model_in("array").replace("1.25", "3"))  # While the fourth task waits.
    assert re.search(r"mine: \d+ done, 0 failed, [1-9]\d* missing", rig.shell("ccpso status results/mine", "array"))

    rig.shell(f"scancel {job}_1")
    assert rig.wait_for_end(f"{job}_1") == "CANCELLED" and saved(1), log(1)
    hours, minutes, _ = map(int, rig.fact(f"{job}_2", "RunTime").split(":"))
    rig.shell(f"scontrol update jobid={job}_2 TimeLimit={60 * hours + minutes + 3}")  # Slurm warns within a minute.
    wait_for(lambda: rig.fact(f"{job}_2", "Restarts") == "1" and rig.fact(f"{job}_2", "JobState") == "PENDING")
    assert saved(2), log(2)
    assert rig.shell("ccpso status results/mine", "array").count("at 20 of 30 evaluations") == 4

    (folder / "notes/open").touch()
    rig.shell(f"scontrol update jobid={job}_2 StartTime=now TimeLimit=240", as_root=True)  # Spares two minutes.
    assert [rig.wait_for_end(f"{job}_{task}") for task in (2, 3, 4)] == ["COMPLETED"] * 3, (log(2), log(3), log(4))
    assert "as they were when array" in log(2) and "as they were when array" in log(4)
    assert "rastrigin" in rig.shell("ccpso table results/mine", "array")

    write(folder, model_py=model_in("array"))
    assert rig.wait_for_end(rig.submit("--array=1 array.sh", "array") + "_1") == "COMPLETED"
    assert not list(folder.glob("results/mine/checkpoints/*")) and not list(folder.glob("results/mine/earlier/*"))
    on_slurm = evaluations(folder)

    rig.shell("ccpso run mine.toml --out local", "array")
    local = evaluations(folder) - on_slurm
    runs = values_of(stored(folder / "results/mine"))
    assert len(runs) == 80 and runs == values_of(stored(folder / "local"))
    checks_of_stored_runs = 3 * 4  # Each task that started late evaluated two points of two runs again.
    assert on_slurm >= local and (on_slurm - local).total() <= 4 * CHECKS_ON_RESUME + checks_of_stored_runs
    wait_for(lambda: not rig.researchers_processes(), seconds=120)


def test_a_job_keeps_to_its_cpus_and_says_that_its_other_nodes_go_unused(rig):
    folder = rig.home / "cpus"
    folder.mkdir()
    command = "ccpso run quick --algorithm pso --function ackley --seeds 2 --budget 100"
    job = rig.submit(f"--nodes=2 --cpus-per-task=1 --wrap='{command}'", "cpus")
    assert rig.wait_for_end(job) == "COMPLETED"
    log = (folder / f"slurm-{job}.out").read_text()
    assert "(1 node, 1 CPU)" in log and "Slurm has given this job 2 nodes" in log


SEARCH = """
    import json, os, ccpso, model
    os.is_the_driver = True
    with ccpso.cluster() as pool:
        result = ccpso.minimize(
            model.cost, [(-5, 5)] * 3, "pso", budget=200, rng=0, workers=pool, checkpoint="state", history=True
        )
        with open("result.json", "w") as file:
            json.dump([pool.size, result.history["fun"].tolist()], file)
    """


def test_one_search_uses_all_nodes_of_an_allocation_and_goes_on_after_it_was_cancelled(rig):
    folder = rig.home / "search"
    write(folder, search_sh=ALLOCATION, search_py=SEARCH, model_py=model_in("search"))
    (folder / "notes").mkdir()
    job = rig.submit("search.sh", "search")
    wait_for(lambda: waiting(folder) or rig.fact(job, "JobState") not in ("PENDING", "RUNNING"))
    assert waiting(folder), (folder / f"slurm-{job}.out").read_text()
    rig.shell(f"scancel {job}")
    assert rig.wait_for_end(job) == "CANCELLED"
    wait_for(lambda: not rig.researchers_processes(), seconds=120)
    before = evaluations(folder).total()

    (folder / "notes/open").touch()
    job = rig.submit("search.sh", "search")
    assert rig.wait_for_end(job) == "COMPLETED", (folder / f"slurm-{job}.out").read_text()
    unbroken = minimize(lambda x: ((x - 1.25) ** 2).sum(), [(-5, 5)] * 3, "pso", budget=200, rng=0, history=True)
    assert json.loads((folder / "result.json").read_text()) == [6, unbroken.history["fun"].tolist()]
    assert {file.name.split("-")[1] for file in folder.glob("notes/calls-*")} == {"n1", "n2", "n3"}
    assert evaluations(folder).total() < 200 + before
    wait_for(lambda: not rig.researchers_processes(), seconds=120)
