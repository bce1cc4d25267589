"""`ccpso.cluster(cpus=, gpus=)`, on a real Ray that is told to have four CPUs and a GPU."""

import json
import subprocess
import sys
import tempfile

import pytest

import ccpso
from tests.support import HANG, write

SCRIPT = """
import json, os, sys
import ray
import ccpso
from runner.execution.connecting import launched

sys.is_the_driver = True

def noting(x):
    if not hasattr(sys, "is_the_driver"):
        threads, device = os.environ.get("OPENBLAS_NUM_THREADS"), os.environ.get("CUDA_VISIBLE_DEVICES")
        with open("calls", "a") as calls:
            print(json.dumps([threads, device, len(x)]), file=calls)
    return x.sum(axis=1)

def calls_for(count, pool):
    ccpso.minimize(noting, [(0, 1)], "pso", swarm_size=count, budget=count, vectorized=True, workers=pool)
    with open("calls") as lines:
        calls = [json.loads(line) for line in lines]
    os.remove("calls")
    return calls

ray.init(num_cpus=4, num_gpus=1, include_dashboard=False, object_store_memory=100_000_000, _temp_dir=sys.argv[1])
found = {}
with ccpso.cluster(cpus=2) as pool:
    found["cpus"] = pool.size, calls_for(6, pool)
    workers = {"resources": {"CPU": 5}, "max_workers": 3}
    types = {"head": {"resources": {"CPU": 0}, "max_workers": 0}, "worker": workers}
    launched.configuration = lambda: {
        "cluster_name": "c", "max_workers": 3, "head_node_type": "head", "available_node_types": types
    }
    found["launched"] = pool.size, calls_for(6, pool)
    launched.configuration = dict
with ccpso.cluster(gpus=1) as pool:
    found["gpus"] = pool.size, calls_for(1, pool)
with ccpso.cluster(gpus=0.25) as pool:
    found["share"] = pool.size
ray.shutdown()
json.dump(found, open("found", "w"))
"""


def test_cpus_and_gpus_set_the_size_the_threads_and_the_device_and_a_batch_is_split_by_the_size(tmp_path, short_folder):
    script = write(tmp_path, script_py=SCRIPT)
    done = subprocess.run(
        [sys.executable, script, short_folder], cwd=tmp_path, capture_output=True, text=True, timeout=HANG
    )
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "found").read_text())
    size, calls = found["cpus"]
    assert size == 2 and [(threads, rows) for threads, _, rows in calls] == [("2", 3)] * 2
    size, calls = found["launched"]
    assert size == 6 and [rows for *_, rows in calls] == [1] * 6
    size, ((_, device, _),) = found["gpus"]
    assert (size, device, found["share"]) == (1, "0", 4)


@pytest.fixture
def short_folder():
    """Ray's sockets need a short path."""
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as folder:
        yield folder


@pytest.mark.parametrize("keywords", [{"cpus": 0}, {"cpus": 1.5}, {"gpus": -1}, {"gpus": 1.5}])
def test_an_impossible_count_is_refused_by_its_name(keywords):
    with pytest.raises(ccpso.InputError, match=f"^{next(iter(keywords))}: "):
        ccpso.cluster(**keywords)
