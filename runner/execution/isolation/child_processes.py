"""Ending the processes that a user's code started, when its run ends or its worker dies."""

import concurrent.futures
import ctypes
import gc
import multiprocessing.pool
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from runner.execution.isolation import library_processes
from runner.execution.isolation.deadline import JobTimeout

_PR_SET_CHILD_SUBREAPER = 36
_PYTHONS_SERVERS = ("resource_tracker", "forkserver")
"""Python starts these once for a process, and they end with it."""
_MAX_ROUNDS_OF_KILLING = 10

_helpers: set[psutil.Process] = set()
"""The processes that belong to libraries. They last as long as this worker."""
_helpers_were_lost = False


@contextmanager
def ending_child_processes(will_forget: library_processes.WillForget) -> Iterator[None]:
    """End the processes that are started in the block when it ends, except those that belong to a library."""
    before = set(_children())
    _adopt_orphans(True)
    try:
        with library_processes.started_on_import(_children, will_forget) as started_on_import:
            try:
                yield
            finally:
                _helpers.update(each for each in started_on_import if not _is_pythons_server(each))
                if remaining := _processes_to_end(spared=before | _helpers):
                    held = library_processes.held_by_libraries({each.pid for each in remaining}, will_forget)
                    _helpers.update(each for each in remaining if each.pid in held)
    except JobTimeout:
        # A helper may be in the middle of a request, and would give that answer to the next run.
        before -= _helpers
        _give_up_helpers()
        raise
    finally:
        _end_all_but(before | _helpers)
        _adopt_orphans(False)


def helpers_were_lost() -> bool:
    """Return whether a library in this process has lost its helper process, which only a new worker can mend."""
    return _helpers_were_lost


def descendants(parent: int | None = None) -> list[psutil.Process]:
    """Return the children of a process, by default of this one, with their children and so on."""
    return [each for child in _children(parent) for each in (child, *descendants(child.pid))]


@cache
def end_children_with_this_process() -> subprocess.Popen[bytes] | None:
    """Make sure that a worker's children end even if it is killed outright. The cache keeps the result alive.

    A shell in the worker's process group waits until its input closes, and then kills the group.
    """
    with suppress(OSError, AttributeError):
        if os.getpgrp() != os.getpid():
            os.setpgid(0, 0)
        script = "trap '' TERM INT HUP; read nothing; kill -KILL 0"
        watcher = subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, cwd="/")
        assert watcher.stdin
        os.register_at_fork(after_in_child=watcher.stdin.close)
        return watcher
    return None


def _give_up_helpers() -> None:
    global _helpers_were_lost
    if _is_worker() and any(helper.is_running() for helper in _helpers):
        _helpers_were_lost = True
    _helpers.clear()


def _adopt_orphans(wanted: bool) -> None:
    """On Linux, have a descendant whose parent has ended become our child, where it can be found."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, int(wanted), 0, 0, 0)


def _children(parent: int | None = None) -> list[psutil.Process]:
    """Return the direct children. Asking the kernel takes microseconds; psutil reads every process of the machine."""
    tasks = f"/proc/{parent or 'self'}/task"
    with suppress(OSError, psutil.Error):
        threads = os.listdir(tasks)  # noqa: PTH208
        listed = " ".join(Path(f"{tasks}/{thread}/children").read_text() for thread in threads)
        return [psutil.Process(int(pid)) for pid in listed.split()]
    with suppress(psutil.NoSuchProcess):
        return list(psutil.Process(parent).children())
    return []


def _processes_to_end(spared: set[psutil.Process]) -> list[psutil.Process]:
    """Return all descendants, except Python's own servers and the `spared` children with their descendants."""
    found: list[psutil.Process] = []
    for child in _children():
        with suppress(psutil.Error):
            if _is_pythons_server(child):
                if child not in spared or _is_worker():  # In a worker, only runs ask a fork server for children.
                    found += child.children(recursive=True)
            elif child not in spared:
                found += [child, *child.children(recursive=True)]
    return found


def _is_pythons_server(process: psutil.Process) -> bool:
    try:
        return any(name in word for word in process.cmdline() for name in _PYTHONS_SERVERS)
    except psutil.Error:
        return False


def _is_worker() -> bool:
    """Return whether this is a Ray worker, rather than a user's process that replays a run."""
    return end_children_with_this_process.cache_info().currsize > 0


def _end_all_but(spared: set[psutil.Process]) -> None:
    pids = {process.pid for process in _processes_to_end(spared)}
    if not pids:
        return
    executors = []
    for each in gc.get_objects():  # `_pool` and `_processes` are private: tested with Python 3.11 and loky 3.7.
        if issubclass(type(each), multiprocessing.pool.Pool):
            if pids & {getattr(process, "pid", None) for process in getattr(each, "_pool", ())}:
                each.terminate()  # It would replace each process that is killed.
        elif issubclass(type(each), concurrent.futures.Executor):
            its_pids = getattr(each, "_processes", None) or ()
            if not pids.isdisjoint(its_pids):
                executors.append(each)
    for _ in range(_MAX_ROUNDS_OF_KILLING):  # One process may start another meanwhile.
        processes = _processes_to_end(spared)
        if not processes:
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        while executors:  # joblib keeps its executor for the next call, and must learn that it has ended.
            executors.pop().shutdown(wait=True)
        multiprocessing.active_children()  # This makes multiprocessing notice which of its children have ended.
        psutil.wait_procs(processes, timeout=1)
