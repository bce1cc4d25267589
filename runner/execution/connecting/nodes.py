"""The cluster's nodes that can take jobs."""

import socket
import time
from collections.abc import Callable
from typing import Any

import ray
from ray import exceptions

from runner.errors import RunError
from runner.execution.connecting import launched, servers
from runner.execution.connecting.launch_failures import LaunchFailures
from runner.execution.provenance import BUILD

_HEAD_RESOURCE = "node:__internal_head__"


class Nodes:
    """The nodes that were alive at the last `refresh`, have a CPU, and have not been refused for their build."""

    def __init__(self, tell: Callable[[str], None], *, private: bool) -> None:
        self._tell = tell
        self._private = private
        self._alive: dict[str, dict[str, Any]] = {}
        self.refused: dict[str, str] = {}
        """The reason for each refused node, by its id."""
        self.cpus = 0
        self.memories: list[int] = []
        """The bytes that each node offers to jobs."""
        self.refreshed_at = 0.0
        self.is_launched = False
        """Whether this is the cluster that `ray up` made with this machine as its head, by whatever address."""
        self._launch_failures = LaunchFailures()
        self._reported_causes: set[str] = set()
        self.refresh()

    def __len__(self) -> int:
        return len(self.memories)

    @property
    def without_refused(self) -> dict[str, str] | None:
        """The label selector that keeps a Ray task off the refused nodes."""
        return {"ray.io/node-id": f"!in({','.join(self.refused)})"} if self.refused else None

    @property
    def awaited(self) -> str:
        """What to say that the jobs wait for while there is no node, with the cause if that is known."""
        failure = self._launch_failures.standing
        return f"workers, {failure.cause}" if failure else "workers"

    def refresh(self) -> None:
        """Ask Ray for its nodes. Raises RunError if Ray is gone, or if all nodes have been refused."""
        servers.check()
        try:
            nodes = ray.nodes()
        except exceptions.RayError as error:
            raise RunError(f"lost the connection to Ray ({error}); the same command resumes") from None
        self._alive = {node["NodeID"]: node for node in nodes if node["Alive"] and node["Resources"].get("CPU")}
        self.refreshed_at = time.monotonic()
        usable = [node["Resources"] for node_id, node in self._alive.items() if node_id not in self.refused]
        self.cpus = int(sum(resources["CPU"] for resources in usable))
        self.memories = [int(resources.get("memory", 0)) for resources in usable]
        heads = {node["NodeManagerHostname"] for node in nodes if _HEAD_RESOURCE in node["Resources"]}
        self.is_launched = not self._private and socket.gethostname() in heads and launched.is_head()
        if self.is_launched:
            self._report_launch_failures()
        if self._alive and not usable:
            reason = self.refused[next(iter(self._alive))]
            raise RunError(f"refused: {reason}. Install the same on every machine; the same command resumes.")
        if self._private and not self._alive:
            raise RunError("Ray's processes on this machine have died; the same command resumes")

    def refuse(self, node_id: str, build: str) -> None:
        """Give no more jobs to a node whose `build` is not the driver's, since its results might differ."""
        if node_id in self.refused:
            return
        self.refresh()  # The node may have joined only now.
        address = self._alive.get(node_id, {}).get("NodeManagerAddress", node_id)
        self.refused[node_id] = f"the worker at {address} has {build}, but the driver has {BUILD}"
        self.refresh()  # This raises if it was the last.
        self._tell(f"Refused: {self.refused[node_id]}. The other nodes go on.")

    def _report_launch_failures(self) -> None:
        """Tell each kind of failure once. None stands once a node has come."""
        for failure in self._launch_failures.new():
            if failure.cause not in self._reported_causes:
                self._reported_causes.add(failure.cause)
                self._tell(failure.message)
        if self._alive:
            self._launch_failures.standing = None
