"""The cluster's nodes that can take jobs."""

import time
from collections.abc import Callable
from typing import Any

import ray
from ray import exceptions

from runner.errors import RunError
from runner.execution.provenance import BUILD


class Nodes:
    def __init__(self, tell: Callable[[str], None], *, private: bool) -> None:
        self._tell, self._private = tell, private
        self._alive: dict[str, dict[str, Any]] = {}
        self.refused: dict[str, str] = {}
        """Why, by node id."""
        self.look()

    def __len__(self) -> int:
        return len(self.memories)

    def look(self) -> None:
        try:
            alive = {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}
        except exceptions.RayError as error:
            raise RunError(f"lost the connection to Ray ({error}); the same command resumes") from None
        self._alive, self.looked = alive, time.monotonic()
        usable = [node["Resources"] for key, node in alive.items() if key not in self.refused]
        self.cpus = int(sum(each["CPU"] for each in usable))
        self.memories = [int(each.get("memory", 0)) for each in usable]
        if alive and not usable:
            reason = self.refused[next(iter(alive))]
            raise RunError(f"refused: {reason}. Install the same on every machine; the same command resumes.")
        if self._private and not alive:
            raise RunError("Ray's processes on this machine have died; the same command resumes")

    def refuse(self, node_id: str, found: str) -> None:
        """`found` is its build, which is not the driver's."""
        if node_id not in self.refused:
            self.look()
            address = self._alive.get(node_id, {}).get("NodeManagerAddress", node_id)
            self.refused[node_id] = message = f"the worker at {address} has {found}, but the driver has {BUILD}"
            self.look()
            self._tell(f"Refused: {message}. The other nodes go on.")
