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
from typing import Any

import psutil

_SET_CHILD_SUBREAPER = 36
_HELPERS = ("resource_tracker", "forkserver")
"""Python starts these once for a process, and they end with it."""


@contextmanager
def ending_child_processes() -> Iterator[None]:
    """Processes that were there before are left alone."""
    before = set(_children())
    _adopt_orphans(True)
    try:
        yield
    finally:
        if _started_since(before):
            _end(before)
        _adopt_orphans(False)


@cache
def end_children_with_this_process() -> Any:
    """For a worker, which may be killed outright. A shell in its process group waits for it, then ends the group."""
    with suppress(OSError, AttributeError):
        if os.getpgrp() != os.getpid():
            os.setpgid(0, 0)
        script = "trap '' TERM INT HUP; read nothing; kill -KILL 0"
        watcher = subprocess.Popen(["/bin/sh", "-c", script], stdin=subprocess.PIPE, cwd="/")
        assert watcher.stdin
        os.register_at_fork(after_in_child=watcher.stdin.close)
        return watcher
    return None


def _adopt_orphans(wanted: bool) -> None:
    """On Linux, a process whose parent has ended then stays below this one, where it can be found."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, int(wanted), 0, 0, 0)


def _children() -> list[psutil.Process]:
    """Asking the kernel takes microseconds; psutil reads every process of the machine."""
    with suppress(OSError, psutil.Error):
        threads = os.listdir("/proc/self/task")  # noqa: PTH208
        listed = " ".join(Path(f"/proc/self/task/{thread}/children").read_text() for thread in threads)
        return [psutil.Process(int(pid)) for pid in listed.split()]
    return list(psutil.Process().children())


def _started_since(before: set[psutil.Process]) -> list[psutil.Process]:
    found: list[psutil.Process] = []
    for child in _children():
        with suppress(psutil.Error):
            if any(name in word for word in child.cmdline() for name in _HELPERS):
                found += child.children(recursive=True) if child not in before or _is_worker() else []
            elif child not in before:
                found += [child, *child.children(recursive=True)]
    return found


def _is_worker() -> bool:
    """A worker's fork server has children only from runs."""
    return end_children_with_this_process.cache_info().currsize > 0


def _end(before: set[psutil.Process]) -> None:
    ours = {process.pid for process in _started_since(before)}
    objects = gc.get_objects()
    for pool in (each for each in objects if issubclass(type(each), multiprocessing.pool.Pool)):
        if ours & {getattr(process, "pid", None) for process in getattr(pool, "_pool", ())}:
            pool.terminate()  # It would replace each process that is killed.
    executors = [each for each in objects if issubclass(type(each), concurrent.futures.Executor)]
    executors = [each for each in executors if ours & set(getattr(each, "_processes", None) or ())]
    for _ in range(10):  # Again, since one may start another meanwhile.
        if not (processes := _started_since(before)):
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        while executors:  # joblib keeps its executor for the next call, and must learn that it has ended.
            executors.pop().shutdown(wait=True)
        multiprocessing.active_children()
        psutil.wait_procs(processes, timeout=1)
