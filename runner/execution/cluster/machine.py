"""What this process may use of this machine. Slurm's limits are in a nested cgroup, which Ray does not read."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Return how many cores this process may use. Ray's own count ignores CPU affinity, and makes 0 of half a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota, period in _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    """Return how many bytes of memory this process may use."""
    limits = (limit for (limit,) in _limits("memory", ["memory.max"], ["memory.limit_in_bytes"]))
    return int(min([psutil.virtual_memory().total, *limits]))


def _limits(controller: str, files_of_version_2: list[str], files_of_version_1: list[str]) -> Iterator[list[int]]:
    """Yield the numbers in the controller's files, for each cgroup above this process that sets a limit."""
    for folder in _cgroup_folders(controller):
        for files in (files_of_version_2, files_of_version_1):
            with suppress(OSError, ValueError):  # The file is of the other version, or says "max".
                numbers = [int(word) for file in files for word in (folder / file).read_text().split()]
                if numbers and numbers[0] > 0:
                    yield numbers


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of all above it. Version 1 has a tree for each controller."""
    own_group = {_CGROUPS: "/", _CGROUPS / controller: "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                own_group[_CGROUPS] = path
            elif controller in controllers.split(","):
                own_group[_CGROUPS / controller] = path
    for tree, path in own_group.items():
        own = Path(path.lstrip("/"))
        yield from (tree / group for group in (own, *own.parents))
