"""`cpus` and `gpus`, on a real Ray whose GPUs exist only by name."""

import json
import subprocess
import sys

from experiments.definition.resolving import load_experiment
from tests.support import HANG, ccpso, stored, write

SEARCH = """
    import os, subprocess, threadpoolctl, time
    def search(search, rng):
        search.log(began=time.time(), threads=threadpoolctl.threadpool_info()[0]["num_threads"], process=os.getpid())
        search.log(of_a_program=int(subprocess.check_output("echo $OPENBLAS_NUM_THREADS", shell=True)))
        search.log(gpu=int(os.environ["CUDA_VISIBLE_DEVICES"]))
        time.sleep(0.3)
        search.log(ended=time.time())
        search(search.lower)
    """
GRID = 'algorithms = "mine"\nfunctions = "sphere"\ndimensions = 2\nseeds = 2\nalgorithm.mine.use = "search.py:search"'
ON_ITS_OWN_RAY = """
import json, os, sys, ray, ccpso
from pathlib import Path
from runner.execution import demand

def refusal(**keys):
    try:
        ccpso.run("mine.toml", "refused", **keys)
    except Exception as error:
        return f"{type(error).__name__}: {error}"

ray.init(num_cpus=3, num_gpus=2, include_dashboard=False, object_store_memory=100_000_000)
ccpso.run("mine.toml", "out", cpus=2, gpus=1)
demand._MOST_WAIT_SECONDS = 0
answers = [refusal(cpus=4)]
types = {"worker": {"resources": {"CPU": 16}, "max_workers": 2}}
os.environ["HOME"] = os.getcwd()
Path("ray_bootstrap_config.yaml").write_text(json.dumps({"cluster_name": "mine", "available_node_types": types}))
Path("answers.json").write_text(json.dumps([*answers, refusal(cpus=4, gpus=1)]))
"""


def test_runs_get_their_cpus_gpus_and_threads_and_a_cluster_that_cannot_offer_them_says_so(tmp_path):
    file = write(tmp_path, mine_toml=GRID, search_py=SEARCH, script_py=ON_ITS_OWN_RAY)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=HANG)
    assert done.returncode == 0, done.stderr
    runs = stored(tmp_path / "out").sort_values("finished_at")
    first, second = (
        {name: values[0] for name, values in zip(run.log_names, run.log_values, strict=True)}
        for run in runs.itertuples()
    )
    assert all((run["threads"], run["of_a_program"]) == (2, 2) and run["gpu"] in (0, 1) for run in (first, second))
    assert first["ended"] < second["began"] and first["process"] != second["process"]
    (cell,) = load_experiment(file)[0].cells
    assert set(runs["setting_id"]) == {cell.setting.id}

    waited, launched = json.loads((tmp_path / "answers.json").read_text())
    assert waited.startswith(
        "RunError: a run needs 4 CPUs on one machine, and the cluster's nodes have 3 CPUs and 2 GPUs"
    )
    assert launched.startswith("InputError: a run needs 4 CPUs and 1 GPU") and "16 CPUs and no GPU" in launched


def test_a_demand_beyond_this_machines_workers_is_refused(tmp_path):
    file = write(tmp_path, mine_toml=f"cpus = 2\n{GRID}", search_py=SEARCH)
    error = ccpso("run", file, "--workers", 1, cwd=tmp_path, status=2).stderr
    assert "a run needs 2 CPUs on one machine, and here Ray has 1 CPU; ask for less, or use more `workers`" in error
