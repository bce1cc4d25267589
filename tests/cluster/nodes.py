"""Keeps a several-node Ray cluster on loopback, in a process of its own.

It prints the address, then obeys lines of `add [PYTHONPATH]` and `kill NUMBER`, answering each, until its input ends.
Each node has a folder of its own, in its variable NODE_FOLDER.
"""

import sys
from pathlib import Path

from ray.cluster_utils import Cluster

if __name__ == "__main__":
    sizes = {"object_store_memory": 100_000_000, "memory": 4_000_000_000, "include_log_monitor": False}
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False, **sizes})
    nodes = []
    print("ready", cluster.address, flush=True)
    for order, *words in map(str.split, sys.stdin):
        if order == "add":
            variables = {"PYTHONPATH": "".join(words), "NODE_FOLDER": str(Path(f"node-{len(nodes)}").absolute())}
            Path(variables["NODE_FOLDER"]).mkdir()
            nodes.append(cluster.add_node(num_cpus=1, env_vars=variables, **sizes))
        else:
            nodes[int(words[0])].kill_all_processes(check_alive=False, allow_graceful=False, wait=True)
        print("ready", flush=True)
    for node in (*nodes, cluster.head_node):
        node.kill_all_processes(check_alive=False, allow_graceful=False, wait=True)
