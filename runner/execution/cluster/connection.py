"""Starting a private Ray on this machine, or joining a cluster."""

import importlib
import logging
import os
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.errors import InputError
from runner.errors import RunError
from runner.execution.cluster import standby
from runner.execution.cluster.machine import usable_cores, usable_memory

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
_OBJECT_STORE = 400_000_000
_LONGEST_TEMP_DIR = 20
"""Ray's sockets go below it, and a socket's path has about 100 bytes."""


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


@dataclass(frozen=True)
class Connection:
    is_local: bool
    """Whether it runs on this machine alone, for us alone."""
    outlives_us: bool
    """Whether it would go on with jobs whose results nobody collects."""


def ray_is_running() -> bool:
    return bool((ray := sys.modules.get("ray")) and ray.is_initialized())


@contextmanager
def connect(workers: int | None, address: str | None, *, keep_warm: bool = False) -> Iterator[Connection]:
    """Ray, running for the length of the block. The process's environment is afterwards as it was.

    With `keep_warm`, a local Ray stays for a while in another process, for the next call.
    """
    if ray_is_running():
        if workers is not None:
            raise InputError("Ray is already running in this process; leave out `workers`, or call ray.shutdown()")
        yield Connection(is_local=False, outlives_us=True)
        return
    may_leave_loopback = os.environ.get(_CLUSTERS_ALLOWED, str(sys.platform == "linux")).lower() in ("1", "true")
    with ExitStack() as stack:
        stack.enter_context(_environment(_ALWAYS if address else _ALWAYS | _LOCAL | _priority() | _token()))
        stack.enter_context(redirect_stdout(sys.stderr))  # Ray prints its notices to standard output.
        stack.callback(setattr, sys, "excepthook", sys.excepthook)
        ray = _imported_quietly()

        _reread_environment(may_leave_loopback and address is not None)
        stack.callback(_reread_environment, may_leave_loopback)
        options: dict[str, Any] = {"address": address}
        if address is None and keep_warm:
            options = {"address": stack.enter_context(standby.borrowed(workers or usable_cores()))}
        elif address is None:
            scratch = tempfile.TemporaryDirectory("", "ccpso-", _short_temp_dir(), ignore_cleanup_errors=True)
            options = _private_ray(workers, stack.enter_context(scratch))
        stack.callback(ray.shutdown, wait_for_processes=True)
        try:
            with warnings.catch_warnings(action="ignore"), _without_onlookers(ray):
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
        except Exception as error:  # Ray raises anything from ConnectionError to a bare Exception here.
            cause = str(error).strip().partition("\n")[0]
            if address:
                raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
            raise RunError(f"Ray did not start: {cause}") from error
        yield Connection(is_local=address is None, outlives_us=address is not None)


def _imported_quietly() -> Any:
    """In a notebook Ray asks for ipywidgets, which nothing here needs."""
    before = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module("ray")
    finally:
        logging.disable(before)


@contextmanager
def _without_onlookers(ray: Any) -> Iterator[None]:
    """A private Ray needs no autoscaler, dashboard or forwarding of logs, which take a quarter of its start.

    `ray.init` has no options for them, so this holds only for the version whose insides we know.
    """
    with ExitStack() as stack:
        if ray.__version__.startswith("2.61."):
            node = importlib.import_module("ray._private.node").Node
            for name in ("start_monitor", "start_api_server", "start_log_monitor"):
                stack.callback(setattr, node, name, getattr(node, name))
                setattr(node, name, lambda *_, **__: None)
        yield


def _private_ray(workers: int | None, scratch: str) -> dict[str, Any]:
    return {
        "address": "local",
        "num_cpus": workers or usable_cores(),
        "num_gpus": 0,
        "include_dashboard": False,
        "object_store_memory": _OBJECT_STORE,
        # Not what happens to be free just now, which Ray would take, and hold to for the whole night.
        "_memory": max(int(0.9 * usable_memory()) - _OBJECT_STORE, _OBJECT_STORE),
        "_temp_dir": scratch,
    }


def _short_temp_dir() -> str:
    usual = tempfile.gettempdir()
    too_long = len(usual) > _LONGEST_TEMP_DIR and not sys.platform.startswith("win")  # There Ray uses TCP instead.
    return "/tmp" if too_long and os.access("/tmp", os.W_OK) else usual


def _reread_environment(clusters_allowed: bool) -> None:
    """Ray reads these once, which may have been before this call. They are private, so a later Ray may lack them."""
    with suppress(ImportError, AttributeError):
        from ray._private import ray_constants

        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
        ray_constants.ENABLE_RAY_CLUSTER = clusters_allowed
    with suppress(ImportError, AttributeError):
        importlib.import_module("ray._raylet").AuthenticationTokenLoader.instance().reset_cache()


def _priority() -> dict[str, str]:
    """Ray would lower its workers' by 15, which leaves them a tenth of a core beside any busy program."""
    return {} if "RAY_worker_niceness" in os.environ else {"RAY_worker_niceness": "0"}


def _token() -> dict[str, str]:
    """Without a token Ray would write one to ~/.ray, and batch nodes often have no home to write to."""
    has_one = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys()
    with suppress(OSError, RuntimeError):
        if has_one or (Path.home() / ".ray" / "auth_token").exists():
            return {}
    return {"RAY_AUTH_TOKEN": _TOKEN}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    """Also undoes what Ray sets meanwhile."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for key in list(os.environ):
            if key in values or key.startswith("RAY_") or key == "PYTHONBREAKPOINT":
                if key in before:
                    os.environ[key] = before[key]
                else:
                    del os.environ[key]
