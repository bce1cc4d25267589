"""How many evaluations a cluster can run at once, and keeping the nodes that it has for that."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import ray
from ray import exceptions

from runner.execution.connecting import launched
from runner.execution.connecting.nodes import Nodes

_RESERVED_BYTES = 1 << 20
"""What keeps a node. Any reservation does, since the autoscaler ends only a node on which nothing is reserved."""
_ROUNDING = 1e-9


class Capacity:
    """For evaluations that each need these CPUs and GPUs on one node."""

    def __init__(self, nodes: Nodes, cpus: int, gpus: float) -> None:
        self.cpus, self.gpus = cpus, gpus
        self._nodes = nodes

    def by_node(self) -> dict[str, int]:
        """Return how many fit on each node that is there now and can take any, by its id."""
        alive = (node for node in ray.nodes() if node["Alive"] and node["NodeID"] not in self._nodes.refused)
        return {node["NodeID"]: count for node in alive if (count := self._fitting_into(node["Resources"]))}

    def most(self) -> int:
        """Return how many fit now, or once a launched cluster has grown as far as it may; at least 1."""
        possible = launched.most_of(self._fitting_into) if self._nodes.is_launched else 0
        return max(sum(self.by_node().values()), possible, 1)

    def _fitting_into(self, resources: Mapping[str, float]) -> int:
        by_gpus = resources.get("GPU", 0) / self.gpus if self.gpus else math.inf
        return int(min(resources.get("CPU", 0) / self.cpus, by_gpus) + _ROUNDING)


class KeptNodes:
    """Keeps nodes from looking idle between the batches of a search, by a small actor on each.

    Ray ends the actors if the driver dies. A request to the autoscaler would outlast it, and go on costing money.
    """

    def __init__(self) -> None:
        class CcpsoKeeper:  # Defined here, so that Ray sends its code and the actor imports nothing of ours.
            pass

        self._actor_class: Any = ray.remote(CcpsoKeeper)
        self._actors: dict[str, Any] = {}

    def keep_only(self, node_ids: set[str]) -> None:
        """Keep these nodes, and let any others go."""
        for node_id in self._actors.keys() - node_ids:
            with suppress(exceptions.RayError):
                ray.kill(self._actors.pop(node_id))
        for node_id in node_ids - self._actors.keys():
            options = {"num_cpus": 0, "memory": _RESERVED_BYTES, "label_selector": {"ray.io/node-id": node_id}}
            self._actors[node_id] = self._actor_class.options(**options).remote()
