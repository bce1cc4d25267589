"""Noticing that a server of a private Ray has died.

Ray itself notices only after many seconds, and then ends the driver's process with no word of what to do.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from runner.errors import RunError

_NAMES = ("gcs_server", "raylet")
_RAY_DIED = (
    "Ray died on this machine: one of its processes was killed, perhaps for lack of memory. "
    "What was saved is kept; run the same command again to resume."
)
_SECONDS_TO_NOTICE = 5.0
"""How long the main thread has to raise the error, before it is taken to be stuck in a call to Ray."""

_watched: list[psutil.Process] = []
"""The servers of the private Ray that this process is connected to."""


def started_by(parent: psutil.Process) -> list[psutil.Process]:
    """Return the servers of Ray that are running among the children of `parent`."""
    found = []
    for child in parent.children():
        with suppress(psutil.Error):
            if child.name().startswith(_NAMES) and is_alive(child):
                found.append(child)
    return found


def is_alive(server: psutil.Process) -> bool:
    """Return whether the process is still there, and is not just waiting for its parent to learn of its end."""
    try:
        return bool(server.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def have_died() -> bool:
    """Return whether a watched server has died."""
    return not all(map(is_alive, _watched))


def check() -> None:
    """Raise a RunError if a watched server has died. A call to Ray might then never return."""
    if have_died():
        raise RunError(_RAY_DIED) from None


@contextmanager
def watching(servers: list[psutil.Process]) -> Iterator[None]:
    """Let `check` look at these servers during the block, and say that they have died even if it is never called."""
    block_ended = threading.Event()
    _watched[:] = servers
    threading.Thread(target=_tell_if_stuck, args=(block_ended,), name="ccpso-servers", daemon=True).start()
    try:
        yield
    finally:
        block_ended.set()
        _watched.clear()


def _tell_if_stuck(block_ended: threading.Event) -> None:
    while not block_ended.wait(_SECONDS_TO_NOTICE):
        if have_died() and not block_ended.wait(_SECONDS_TO_NOTICE):
            print(_RAY_DIED, file=sys.stderr, flush=True)
            return
