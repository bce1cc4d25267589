"""The cluster that `ray up` made, as its head knows it."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any


def is_head() -> bool:
    """Return whether this machine is the head of a launched cluster."""
    return "cluster_name" in _configuration_text()


def most_cpus() -> int:
    """On a head: return how many CPUs the cluster has when the autoscaler has started all that it may. Otherwise 0."""
    with suppress(LookupError, ValueError):
        return _most_cpus_of(json.loads(_configuration_text()))
    return 0


def _most_cpus_of(configuration: dict[str, Any]) -> int:
    node_types = configuration["available_node_types"]
    cpus = {name: int(node_type.get("resources", {}).get("CPU", 0)) for name, node_type in node_types.items()}
    total = cpus[configuration["head_node_type"]]
    workers_left = int(configuration["max_workers"])
    for name in sorted(cpus, key=cpus.__getitem__, reverse=True):
        count = min(int(node_types[name]["max_workers"]), workers_left)
        total += count * cpus[name]
        workers_left -= count
    return total


def _configuration_text() -> str:
    """Return the copy of the cluster file that `ray up` leaves on the head: JSON, with Ray's defaults filled in."""
    with suppress(OSError, RuntimeError):
        return (Path.home() / "ray_bootstrap_config.yaml").read_text()
    return ""
