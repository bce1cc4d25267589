"""An asynchronous search on a real Ray cluster on loopback."""

import json
from collections import Counter

import numpy as np

import ccpso
from tests import support
from tests.cluster import one_search
from tests.cluster.loopback import loopback_cluster
from tests.support import CHECKS_ON_RESUME, wait_for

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
    script = support.write(tmp_path, script_py=SCRIPT, model_py=one_search.MODEL)

    with loopback_cluster() as cluster:
        first, second = nodes = [cluster.scratch / f"node-{number}" for number in range(2)]
        cluster.order("add")
        cluster.order("add")
        driver = one_search.Driver(script, cluster)
        _, lost_point = driver.waiting_call(first, 1)
        driver.waiting_call(second, 16)  # It goes on although the first node's evaluation never ends.
        cluster.order("kill 0")
        of_killed_driver, unfinished_point = driver.waiting_call(second, 30)
        wait_for(lambda: len(ccpso.load_search(tmp_path / "state")) == 29)
        driver.process.kill()
        wait_for(lambda: not support.is_alive(of_killed_driver))

        one_search.allow(second, 999)
        printed = one_search.Driver(script, cluster).printed()
        evaluated = Counter(point for node in nodes for _, point in one_search.calls(node))

    points, failures, message, reserved = json.loads(printed)
    assert len(points) == BUDGET and failures == 0 and "replayed" not in message and reserved > 0
    needed = Counter([np.array(x).tobytes().hex() for x in points] + [lost_point, unfinished_point])
    assert evaluated.keys() == needed.keys() and evaluated >= needed
    assert (evaluated - needed).total() <= CHECKS_ON_RESUME
