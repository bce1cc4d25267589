"""What this process may use of this machine, and what about the machine can change a result's last bits.

Slurm's limits are in a nested cgroup, which Ray does not read, so the limits are read here.
"""

import math
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
ARITHMETIC_NAMES = {"numpy": "NumPy", "scipy": "SciPy", "blas": "the BLAS kernel", "cpu": "the CPU"}
"""What messages call these keys of `arithmetic()`."""


def usable_cores() -> int:
    """Return how many cores this process may use. Ray's own count ignores CPU affinity, and makes 0 of half a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota, period in _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        cores = min(cores, math.ceil(quota / period))
    return min(cores, _cores_from_slurm() or cores)


def _cores_from_slurm() -> int:
    """Return how many CPUs Slurm has given this process on this node, or 0. Not every cluster enforces that."""
    per_task, on_node = slurm_count("CPUS_PER_TASK"), slurm_count("CPUS_ON_NODE")
    if slurm_count("STEP_NUM_TASKS") > 1:  # srun has started several processes, which share the CPUs.
        return per_task or 1
    for_all_tasks = per_task * max(slurm_count("NTASKS"), 1)
    return min(filter(None, (for_all_tasks, on_node)), default=0)


def slurm_count(name: str) -> int:
    """Return the number in the environment variable SLURM_`name`, or 0 if it has none."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def usable_memory() -> int:
    """Return how many bytes of memory this process may use."""
    import psutil  # Not at the top: the runner's workers import this module, and need only NumPy.

    limits = (limit for (limit,) in _limits("memory", ["memory.max"], ["memory.limit_in_bytes"]))
    return int(min([psutil.virtual_memory().total, *limits]))


def memory_left_to_this_process() -> int:
    """Return how many more bytes this process can take, also under a limit such as `ulimit -v`."""
    import psutil

    taken = psutil.Process().memory_info()
    left = [usable_memory() - taken.rss]
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, taken.vms), (resource.RLIMIT_DATA, getattr(taken, "data", 0))):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                left.append(limit - used)
    return int(max(min(left), 0))


def arithmetic() -> dict[str, Any]:
    """Return what the rounding of this process's computations depends on."""
    import scipy

    blas = _blas()
    name = " ".join(str(blas.get(key, "")) for key in ("internal_api", "architecture")).strip()
    versions = {"numpy": np.__version__, "scipy": scipy.__version__}
    return {"threads": blas.get("num_threads"), **versions, "blas": name, "cpu": cpu_model()}


def blas_threads() -> int | None:
    """Return how many threads NumPy's matrix products use, if that can be found out."""
    threads: int | None = _blas().get("num_threads")
    return threads


def _blas() -> dict[str, Any]:
    from threadpoolctl import threadpool_info

    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    of_numpy = [library for library in libraries if "numpy" in library["filepath"]]
    return dict(next(iter(of_numpy or libraries), {}))


def cpu_model() -> str:
    """Return the processor's name. It is stored with each run, since NumPy's rounding can depend on it."""
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform.startswith("darwin"):  # There `platform.processor()` says only "arm" or "i386".
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True, timeout=10).strip()
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()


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
