"""Starting a private Ray on this machine, or joining a cluster."""

import logging
import math
import os
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path

from experiments.errors import InputError
from runner.errors import RunError

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload the folder and build a new environment.
}
_CLUSTERS_ALLOWED = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_LOCAL = {
    _CLUSTERS_ALLOWED: "0",  # Despite its name, this keeps every listener on loopback on Linux too.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
}
_TOKEN = secrets.token_hex(32)
_LONGEST_TEMP_DIR = 20
"""Ray's sockets go below it, and a socket's path has about 100 bytes."""


def usable_cores() -> int:
    """Ray's own count ignores CPU affinity, and makes 0 of half a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(Path("/sys/fs/cgroup", file).read_text() for file in files).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def choose_address(workers: int | None, address: str | None) -> tuple[str | None, str]:
    """The cluster to join, or None for this machine; and why, where the options did not say."""
    if workers is not None and address is not None:
        raise InputError("--workers is for this machine and --address for a cluster; give one of them")
    if workers is not None or address is not None:
        return (None if address == "local" else address), ""
    if address := os.environ.get("RAY_ADDRESS"):
        return (None, "") if address == "local" else (address, f"RAY_ADDRESS is set: using the cluster at {address}.")
    with suppress(OSError, RuntimeError):
        if re.search("cluster_name", (Path.home() / "ray_bootstrap_config.yaml").read_text()):
            return "auto", "This is the head of a launched cluster: using the cluster. --workers N runs here instead."
    return None, ""


@contextmanager
def connect(workers: int | None, address: str | None) -> Iterator[bool]:
    """Ray, running for the length of the block. Yields whether it is ours alone, on this machine."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if workers is not None:
            raise InputError("Ray is already running in this process; leave out `workers`, or call ray.shutdown()")
        yield False
        return
    may_leave_loopback = os.environ.get(_CLUSTERS_ALLOWED, str(sys.platform == "linux")).lower() in ("1", "true")
    with ExitStack() as stack:
        stack.enter_context(_environment(_ALWAYS if address else _ALWAYS | _LOCAL | _token()))
        stack.enter_context(redirect_stdout(sys.stderr))  # Ray prints its notices to standard output.
        import ray
        from ray._private import ray_constants

        # Ray reads these two on import, which may lie before this call.
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
        stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", may_leave_loopback)
        ray_constants.ENABLE_RAY_CLUSTER = may_leave_loopback and address is not None

        options: dict[str, object] = {"address": address}
        if address is None:
            base = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMP_DIR else "/tmp"
            scratch = stack.enter_context(tempfile.TemporaryDirectory("", "ccpso-", base, ignore_cleanup_errors=True))
            options = {
                "address": "local",
                "num_cpus": workers or usable_cores(),
                "num_gpus": 0,
                "include_dashboard": False,
                "object_store_memory": 400_000_000,
                "_temp_dir": scratch,
            }
        stack.callback(ray.shutdown, wait_for_processes=True)
        try:
            with warnings.catch_warnings(action="ignore"):
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)  # type: ignore[arg-type]
        except Exception as error:  # Ray raises anything from ConnectionError to a bare Exception here.
            cause = str(error).strip().partition("\n")[0]
            if address:
                raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
            raise RunError(f"Ray did not start: {cause}") from error
        yield address is None


def _token() -> dict[str, str]:
    """Without a token Ray would write one to ~/.ray, and batch nodes often have no home to write to."""
    has_one = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys()
    with suppress(OSError, RuntimeError):
        if has_one or (Path.home() / ".ray" / "auth_token").exists():
            return {}
    return {"RAY_AUTH_TOKEN": _TOKEN}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
