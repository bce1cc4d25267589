"""The CPUs and GPUs that one run or one evaluation needs, and whether any of Ray's nodes can offer them."""

import time
from collections.abc import Mapping
from typing import Any

import ray

from experiments.errors import InputError
from runner.errors import RunError
from runner.execution.connecting import launched
from runner.execution.connecting.nodes import Nodes
from runner.execution.isolation.threads import thread_variables

_MOST_WAIT_SECONDS = 600
"""How long to wait for a node that is large enough, on a cluster that may grow."""


class Demand:
    """What each Ray task or actor of one kind reserves.

    Args:
        subject: what needs it, for messages, such as "a run".
        private: whether Ray runs on this machine alone, so that no other node will come.

    Raises:
        InputError: if it is certain that no node will ever have that much.
    """

    def __init__(self, cpus: int, gpus: float, subject: str, nodes: Nodes, *, private: bool) -> None:
        self._cpus, self._gpus, self._subject = cpus, gpus, subject
        self._unmet_since: float | None = None
        offers = _offers_of_live_nodes()
        if self._is_met_by_any(offers):
            return
        if private:
            way_out = "a cluster"
            if gpus <= offers[0].get("GPU", 0):
                way_out = "more `workers`, which count CPUs"
            raise InputError(f"{self._shortfall('here Ray has', offers)}; ask for less, or use {way_out}")
        if nodes.is_launched:
            types = launched.configuration().get("available_node_types", {}).values()
            possible = [each.get("resources", {}) for each in types if each.get("max_workers")]
            if all("CPU" in each for each in possible) and not self._is_met_by_any(possible):
                shortfall = self._shortfall("the cluster's kinds of node have", offers + possible)
                raise InputError(f"{shortfall}; ask for less, or name a larger kind of worker in the cluster file")
        self._unmet_since = time.monotonic()

    def __str__(self) -> str:
        return _in_words(self._cpus, self._gpus)

    @property
    def options(self) -> dict[str, Any]:
        """The options of a Ray task or actor that reserve it."""
        return {"num_cpus": self._cpus, "num_gpus": self._gpus}

    @property
    def variables(self) -> dict[str, str]:
        """The environment variables that set the thread counts in a worker."""
        return thread_variables(self._cpus)

    @property
    def awaited(self) -> str | None:
        """What is waited for, if at the last `check` no node had that much."""
        return None if self._unmet_since is None else f"a node with {self}"

    def check(self) -> None:
        """Raise a RunError once the cluster has for long had only nodes that are too small. To be called often."""
        offers = _offers_of_live_nodes() if self._cpus > 1 or self._gpus else []
        if self._is_met_by_any(offers):
            self._unmet_since = None
        elif self._unmet_since is None:
            self._unmet_since = time.monotonic()
        elif time.monotonic() - self._unmet_since > _MOST_WAIT_SECONDS and offers:
            shortfall = self._shortfall("the cluster's nodes have", offers)
            raise RunError(f"{shortfall}, and no larger one has come; ask for less, or add one, and run it again")

    def _is_met_by_any(self, offers: list[Mapping[str, float]]) -> bool:
        if self._cpus == 1 and not self._gpus:  # Any worker will do, and waiting for one is no matter of size.
            return True
        return any(each.get("CPU", 0) >= self._cpus and each.get("GPU", 0) >= self._gpus for each in offers)

    def _shortfall(self, who_has: str, offers: list[Mapping[str, float]]) -> str:
        sizes = sorted({(each.get("CPU", 0), each.get("GPU", 0)) for each in offers}, reverse=True)
        listed = ", or ".join(_in_words(cpus, gpus, mentions_none=bool(self._gpus)) for cpus, gpus in sizes)
        return f"{self._subject} needs {self} on one machine, and {who_has} {listed or 'none'}"


def _offers_of_live_nodes() -> list[Mapping[str, float]]:
    return [node["Resources"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]


def _in_words(cpus: float, gpus: float, *, mentions_none: bool = False) -> str:
    words = f"{cpus:g} CPU{'' if cpus == 1 else 's'}"
    if gpus:
        return f"{words} and {gpus:g} GPU{'' if gpus == 1 else 's'}"
    return f"{words} and no GPU" if mentions_none else words
