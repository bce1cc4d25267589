"""Ending the processes that a user's code started, when its run ends or its worker dies.

Every process that a run leaves behind is ended. One of them may belong to a library, such as the interpreter behind a
bridge to Octave, and that library stays imported. So a worker in which any had to be ended takes no further run.
"""

import ctypes
import gc
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.pool import Pool, ThreadPool
from pathlib import Path

import psutil

_PR_SET_CHILD_SUBREAPER = 36
_PYTHONS_SERVERS = ("resource_tracker", "forkserver")
"""Python starts these once for a process, and they end with it."""
_MAX_ROUNDS_OF_KILLING = 10

_is_watching = False
_has_ended_any = False


@contextmanager
def ending_child_processes() -> Iterator[None]:
    """End the processes that are started in the block when it ends, or when an enclosing one does."""
    global _is_watching
    if _is_watching:
        yield
        return
    before = set(descendants())
    _adopt_orphans(True)
    _is_watching = True
    try:
        yield
    finally:
        _is_watching = False
        _end_all_but(before)
        _adopt_orphans(False)


def has_ended_any() -> bool:
    """Return whether a run in this process has left a process behind, which a library may now miss."""
    return _has_ended_any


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
    """Return all descendants, except Python's own servers and the `spared` processes with their descendants."""
    started = []
    for child in _children():
        started += _children(child.pid) if _is_pythons_server(child) else [child]
    return [each for process in started if process not in spared for each in (process, *descendants(process.pid))]


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _is_pythons_server(process: psutil.Process) -> bool:
    try:
        return any(name in word for word in process.cmdline() for name in _PYTHONS_SERVERS)
    except psutil.Error:
        return False


def _end_all_but(spared: set[psutil.Process]) -> None:
    global _has_ended_any
    if any(map(_is_alive, _processes_to_end(spared))):
        _has_ended_any = True
        for each in gc.get_objects():
            if issubclass(type(each), Pool) and not isinstance(each, ThreadPool):
                each.terminate()  # It would replace each process that is killed, and then hang on a lock that one held.
    for _ in range(_MAX_ROUNDS_OF_KILLING):  # One process may start another meanwhile.
        processes = _processes_to_end(spared)
        if not processes:
            break
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        multiprocessing.active_children()  # This makes multiprocessing notice which of its children have ended.
        psutil.wait_procs(processes, timeout=1)
