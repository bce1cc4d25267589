"""The cluster that `ray up` made, as its head knows it."""

import json
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from algorithms.checkpoints.disk import write_atomically

CONFIGURATION_FILE = "ray_bootstrap_config.yaml"
"""The copy of the cluster file that `ray up` leaves in the head's home folder: JSON, with Ray's defaults filled in."""


def is_head() -> bool:
    """Return whether this machine is the head of a launched cluster."""
    return "cluster_name" in configuration()


def configuration() -> dict[str, Any]:
    """Return the cluster file's content on a head. Elsewhere it is empty."""
    with suppress(OSError, RuntimeError, ValueError, TypeError):
        return dict(json.loads((Path.home() / CONFIGURATION_FILE).read_text()))
    return {}


def reconfigure(content: dict[str, Any]) -> None:
    """Replace the head's cluster file, which the autoscaler reads again every few seconds."""
    path = Path.home() / CONFIGURATION_FILE
    write_atomically(path, json.dumps(content).encode(), path.with_suffix(".new"), lambda new: new.chmod(0o600))


def ray_folder() -> Path:
    """Return the folder in which `ray start` keeps its logs and the cluster's address."""
    return Path(os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or "/tmp", "ray")


def most_of(count: Callable[[Mapping[str, float]], int]) -> int:
    """On a head: return the largest sum of `count(resources)` over nodes that the cluster may have. Otherwise 0."""
    with suppress(LookupError, ValueError):
        return _most_of(configuration(), count)
    return 0


def _most_of(content: dict[str, Any], count: Callable[[Mapping[str, float]], int]) -> int:
    node_types = content["available_node_types"]
    per_node = {name: count(node_type.get("resources", {})) for name, node_type in node_types.items()}
    total = per_node[content["head_node_type"]]
    workers_left = int(content["max_workers"])
    for name in sorted(per_node, key=per_node.__getitem__, reverse=True):
        workers = min(int(node_types[name]["max_workers"]), workers_left)
        total += workers * per_node[name]
        workers_left -= workers
    return total
