"""Starting a private Ray on this machine, or joining a cluster."""

import importlib
import logging
import os
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from algorithms.machine import slurm_count, usable_cores, usable_memory
from algorithms.parameters import whole
from experiments.errors import InputError, at
from experiments.user_code.surroundings.temporary import owned_folder
from runner.errors import RunError
from runner.execution.connecting import launched, servers, standby
from runner.execution.interrupts import signals_deferred
from runner.execution.isolation.threads import THREAD_VARIABLES

_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload the folder and build a new environment.
}
_CLUSTERS_ALLOWED = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_MOST_BYTES_SENT_DIRECTLY = 100_000_000
"""Up to this size, a task's arguments and its result bypass a private Ray's object store.

When the raylet stops while the driver has objects there, Ray ends the driver at once, before it can save anything.
And a scheduler's TERM reaches the raylet as soon as the driver.
"""
_PRIVATE_ENVIRONMENT = {
    "RAY_AUTH_MODE": "token",  # Whatever is exported for some cluster: any local user can reach a port on loopback.
    _CLUSTERS_ALLOWED: "0",  # Despite its name, this keeps every listener on loopback on Linux too.
    "RAY_max_direct_call_object_size": str(_MOST_BYTES_SENT_DIRECTLY),
    "RAY_task_rpc_inlined_bytes_limit": str(_MOST_BYTES_SENT_DIRECTLY),
    **dict.fromkeys(THREAD_VARIABLES, "1"),
}
_TOKEN = secrets.token_hex(32)
_OBJECT_STORE_BYTES = 400_000_000
_MEMORY_SHARE = 0.9
"""The share of the machine's memory that a private Ray may hand out."""
_LONGEST_TEMP_DIR = 20
"""Ray's sockets go below it, and a socket's path has about 100 bytes."""
_MAX_WORKERS = 64
_MAX_WORKERS_PER_CORE = 4
"""The larger of these two limits holds. Each worker is a process, and thousands would bring the machine down."""


def checked_workers(workers: int | None) -> int | None:
    """Return the number of workers for a private Ray, or raise an InputError if it is none that it can have."""
    if workers is None:
        return None
    with at("workers"):
        count: int = whole(1, max(_MAX_WORKERS, _MAX_WORKERS_PER_CORE * usable_cores()))(workers)
    return count


def choose_address(workers: int | None, address: str | None) -> tuple[str | None, str]:
    """Return the cluster to join, or None for this machine, and a message if the user may not expect that choice."""
    address, message = _address(workers, address)
    nodes = slurm_count("JOB_NUM_NODES")
    if address is None and nodes > 1 and slurm_count("STEP_NUM_NODES") <= 1 and not ray_is_running():
        message = (
            f"Slurm has given this job {nodes} nodes, and ccpso uses only this one. For a grid, submit an array of "
            "one-node tasks with --shard K/N. For one search, start Ray on all nodes and set RAY_ADDRESS."
        )
    return address, message


def _address(workers: int | None, address: str | None) -> tuple[str | None, str]:
    if workers is not None and address is not None:
        raise InputError("--workers is for this machine and --address for a cluster; give one of them")
    if workers is not None or address is not None:
        return (None if address == "local" else address), ""
    exported = os.environ.get("RAY_ADDRESS")
    if exported == "local":
        return None, ""
    if exported:
        return exported, f"RAY_ADDRESS is set: using the cluster at {exported}."
    if launched.is_head():
        return "auto", "This is the head of a launched cluster: using the cluster. --workers N runs here instead."
    return None, ""


@dataclass(frozen=True)
class Connection:
    """The Ray that this process is connected to."""

    is_private: bool
    """Whether it runs on this machine for this driver alone. Any other goes on with jobs that are not cancelled."""


def ray_is_running() -> bool:
    """Return whether this process is already connected to Ray, without importing it."""
    ray = sys.modules.get("ray")
    return ray is not None and bool(ray.is_initialized())


@contextmanager
def connect(workers: int | None, address: str | None, *, keep_warm: bool = False) -> Iterator[Connection]:
    """Be connected to Ray for the length of the block. The process's environment is afterwards as it was.

    This uses the Ray that the process already has, or joins the cluster at `address`, or starts a private Ray.
    With `keep_warm`, a private Ray stays for a while in another process, for the next call.
    """
    if ray_is_running():
        if workers is not None:
            raise InputError("Ray is already running in this process; leave out `workers`, or call ray.shutdown()")
        yield Connection(is_private=False)
        return
    may_leave_loopback = os.environ.get(_CLUSTERS_ALLOWED, str(sys.platform == "linux")).lower() in ("1", "true")
    variables = _ENVIRONMENT if address else _ENVIRONMENT | _PRIVATE_ENVIRONMENT | _priority() | _token()
    with ExitStack() as stack:
        stack.callback(_reread_environment, may_leave_loopback)  # This runs last, when the variables are restored.
        stack.enter_context(_environment(variables))
        stack.enter_context(redirect_stdout(sys.stderr))  # Ray prints its notices to standard output.
        stack.callback(setattr, sys, "excepthook", sys.excepthook)
        ray = _import_ray_quietly()

        _reread_environment(may_leave_loopback and address is not None)
        options: dict[str, Any] = {"address": address}
        if address is None and keep_warm:
            options = {"address": stack.enter_context(standby.borrowed(workers or usable_cores()))}
        elif address is None:
            options = _private_ray_options(workers, stack.enter_context(_private_temp_dir()))
        stack.enter_context(_replaced("ray._private.worker", "print_to_stdstream", _print_notice))
        stack.callback(ray.shutdown, wait_for_processes=True)
        # A start that is broken off leaves threads behind that abort the process. Joining may take for ever, though.
        with nullcontext() if address else signals_deferred():
            _initialize(ray, address, options)
        if address is None and not keep_warm:
            stack.enter_context(servers.watching(servers.started_by(psutil.Process())))
        try:
            yield Connection(is_private=address is None)
        except ray.exceptions.RayError:
            servers.check()
            raise


def _initialize(ray: Any, address: str | None, options: dict[str, Any]) -> None:
    """Call `ray.init`, without its handlers for SIGTERM, which would end Ray before the runs are saved."""
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            _without_optional_services(ray),
            _replaced("ray._private.utils", "set_sigterm_handler", lambda handler: None),
        ):
            ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:  # Ray raises anything from ConnectionError to a bare Exception here.
        cause = str(error).strip().partition("\n")[0]
        if address:
            raise InputError(f"cannot join the Ray cluster at {address}: {cause}") from None
        raise RunError(f"Ray did not start: {cause}") from error


def _print_notice(notice: dict[str, Any], *_: object, **__: object) -> None:
    """Print Ray's notice of a lost worker or node to standard error. That of its own death is a page of its state."""
    # A launched cluster's autoscaler calls all work infeasible that exceeds its largest size, although it only waits.
    is_false_alarm = "infeasible resource requests" in " ".join(notice["lines"]) and launched.is_head()
    if not (servers.have_died() or is_false_alarm):
        print("Ray:", *notice["lines"], file=sys.stderr)


@contextmanager
def _replaced(module: str, name: str, function: Callable[..., None]) -> Iterator[None]:
    """Replace a private function of Ray for the block. The names were tested with Ray 2.61."""
    namespace = vars(importlib.import_module(module))
    original, namespace[name] = namespace.get(name), function
    try:
        yield
    finally:
        namespace[name] = original


def _import_ray_quietly() -> Any:
    """Import Ray without its notices: in a notebook it asks for ipywidgets, which nothing here needs."""
    before = logging.root.manager.disable
    logging.disable(logging.INFO)
    try:
        with warnings.catch_warnings(action="ignore"):
            return importlib.import_module("ray")
    finally:
        logging.disable(before)


@contextmanager
def _without_optional_services(ray: Any) -> Iterator[None]:
    """Start no autoscaler, dashboard or log forwarder. A private Ray needs none, and they take a quarter of its start.

    `ray.init` has no options for them, so this patches its internals, and only in the version that was tested.
    """
    with ExitStack() as stack:
        if ray.__version__.startswith("2.61."):
            node = importlib.import_module("ray._private.node").Node
            for name in ("start_monitor", "start_api_server", "start_log_monitor"):
                stack.callback(setattr, node, name, getattr(node, name))
                setattr(node, name, lambda *_, **__: None)
        yield


def _private_ray_options(workers: int | None, temp_dir: str) -> dict[str, Any]:
    return {
        "address": "local",
        "num_cpus": workers or usable_cores(),
        "include_dashboard": False,
        "object_store_memory": _OBJECT_STORE_BYTES,
        # Ray marks the next two options as unstable. They were tested with Ray 2.61.
        # Not what happens to be free just now, which Ray would take, and hold to for the whole night.
        "_memory": max(int(_MEMORY_SHARE * usable_memory()) - _OBJECT_STORE_BYTES, _OBJECT_STORE_BYTES),
        "_temp_dir": temp_dir,
    }


@contextmanager
def _private_temp_dir() -> Iterator[str]:
    """Yield a folder for Ray's logs and sockets. Ray opens that to all users, so it lies in one that is closed."""
    with owned_folder(_short_temp_dir()) as closed:
        yield str(Path(closed, "r"))


def _short_temp_dir() -> str:
    """Return the usual temporary folder, or /tmp if sockets below the usual one would have too long a path."""
    usual = tempfile.gettempdir()
    too_long = len(usual) > _LONGEST_TEMP_DIR and not sys.platform.startswith("win")  # There Ray uses TCP instead.
    return "/tmp" if too_long and os.access("/tmp", os.W_OK) else usual


def _reread_environment(clusters_allowed: bool) -> None:
    """Update the settings that Ray reads only once, which may have been before this call.

    The names are private and were tested with Ray 2.61. A later one may lack them.
    """
    with suppress(ImportError, AttributeError):
        from ray._private import ray_constants

        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
        ray_constants.ENABLE_RAY_CLUSTER = clusters_allowed
    with suppress(ImportError, AttributeError):
        importlib.import_module("ray._raylet").Config.initialize("")  # RAY_AUTH_MODE is among these.
    with suppress(ImportError, AttributeError):
        importlib.import_module("ray._raylet").AuthenticationTokenLoader.instance().reset_cache()


def _priority() -> dict[str, str]:
    """Keep the workers' priority. Ray would lower it by 15, leaving them a tenth of a core beside a busy program."""
    return {} if "RAY_worker_niceness" in os.environ else {"RAY_worker_niceness": "0"}


def _token() -> dict[str, str]:
    """Provide a token unless the user has one. Ray would write one to ~/.ray, which batch nodes often lack."""
    if os.environ.get("RAY_AUTH_TOKEN", "").strip():
        return {}
    with suppress(OSError, RuntimeError, ValueError):
        file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
        if "RAY_AUTH_TOKEN" not in os.environ and file.read_text().strip():
            return {}
    return {"RAY_AUTH_TOKEN": _TOKEN}


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set these variables for the block. Afterwards, restore them and those that Ray has set meanwhile."""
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
