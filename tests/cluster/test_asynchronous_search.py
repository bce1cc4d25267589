"""An asynchronous search on a real Ray cluster on loopback."""

import json
import os
import subprocess
import sys
from collections import Counter

import numpy as np
import psutil

import ccpso
from tests import support
from tests.cluster import one_search
from tests.cluster.loopback import loopback_cluster
from tests.support import CHECKS_ON_RESUME, HANG, wait_for

BUDGET = 60
SCRIPT = f"""
import json, sys, ccpso, model
sys.is_the_driver = True

def reserved_memory():
    import ray
    return ray.cluster_resources()["memory"] - ray.available_resources()["memory"]

with ccpso.cluster() as pool:
    reserved = []
    result = ccpso.minimize(
        model.cost, [(-5, 5)] * 3, budget={BUDGET}, rng=0, workers=pool, asynchronous=True, checkpoint="state",
        history=True, callback=lambda x: reserved.append(reserved_memory()),
    )
    while reserved_memory():
        pass
json.dump([result.history["x"].tolist(), result.nfailed, result.message, reserved[-1]], sys.stdout)
"""


def test_it_survives_a_killed_node_and_a_killed_driver_and_keeps_its_nodes_only_while_it_lasts(tmp_path):
    script, log = support.write(tmp_path, script_py=SCRIPT, model_py=one_search.MODEL), tmp_path / "log"

    def start_driver():
        with log.open("w") as errors:
            environment = os.environ | cluster.env | {"RAY_ADDRESS": cluster.address}
            command = [sys.executable, script]
            driver = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=errors)
        support.started.append(driver)
        return driver

    def waiting_call(node, number):
        one_search.allow(node, number - 1)
        wait_for(lambda: len(one_search.calls(node)) == number or driver.poll() is not None)
        assert driver.poll() is None, log.read_text()
        pid, point = one_search.calls(node)[-1]
        return psutil.Process(int(pid)), point

    with loopback_cluster() as cluster:
        first, second = nodes = [cluster.scratch / f"node-{number}" for number in range(2)]
        cluster.order("add")
        cluster.order("add")
        driver = start_driver()
        _, lost_point = waiting_call(first, 1)
        waiting_call(second, 16)  # It goes on although the first node's evaluation never ends.
        cluster.order("kill 0")
        of_killed_driver, unfinished_point = waiting_call(second, 30)
        wait_for(lambda: len(ccpso.load_search(tmp_path / "state")) == 29)
        driver.kill()
        wait_for(lambda: not support.is_alive(of_killed_driver))

        one_search.allow(second, 999)
        driver = start_driver()
        printed, _ = driver.communicate(timeout=HANG)
        assert driver.returncode == 0, log.read_text()
        evaluated = Counter(point for node in nodes for _, point in one_search.calls(node))

    points, failures, message, reserved = json.loads(printed)
    assert len(points) == BUDGET and failures == 0 and "replayed" not in message and reserved > 0
    needed = Counter([np.array(x).tobytes().hex() for x in points] + [lost_point, unfinished_point])
    assert evaluated.keys() == needed.keys() and evaluated >= needed
    assert (evaluated - needed).total() <= CHECKS_ON_RESUME
