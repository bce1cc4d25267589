"""What this process may use of this machine. Slurm's limits are in a nested cgroup, which Ray does not read."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Ray's own count also ignores CPU affinity, and makes 0 of half a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota, period in _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    """In bytes."""
    limits = (limit for (limit,) in _limits("memory", ["memory.max"], ["memory.limit_in_bytes"]))
    return int(min([psutil.virtual_memory().total, *limits]))


def _limits(controller: str, *layouts: list[str]) -> Iterator[list[int]]:
    """The numbers in each layout's files, for this process's cgroup and all above it, in version 2 or 1."""
    places = {_CGROUPS: "/", _CGROUPS / controller: "/"}
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                places[_CGROUPS / controller if controllers else _CGROUPS] = path
    for root, path in places.items():
        own = Path(path.lstrip("/"))
        for group, files in ((root / group, files) for group in (own, *own.parents) for files in layouts):
            with suppress(OSError, ValueError):
                numbers = [int(word) for file in files for word in (group / file).read_text().split()]
                if numbers and numbers[0] > 0:
                    yield numbers
