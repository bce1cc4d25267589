"""Child processes that end together with all that they start, and with their parent."""

import os
import signal
import threading
import time
from contextlib import suppress
from typing import NoReturn

POLL_SECONDS = 0.5
"""How often a child looks whether its parent is alive, and a parent whether its children are."""


def end_with_parent(parent: int) -> None:
    """In a child that leads a process group: end that group once the process `parent` has ended."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        end_own_group()

    threading.Thread(target=watch, daemon=True).start()


def end_own_group() -> NoReturn:
    """In a child that leads a process group: end it at once."""
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def kill_with_descendants(pid: int) -> None:
    """Kill a child that leads a process group, and all that it has started. The caller then waits for the child."""
    import psutil

    processes = []
    with suppress(psutil.Error):
        child = psutil.Process(pid)
        processes = [child, *child.children(recursive=True)]
    with suppress(OSError, AttributeError):  # The group also has those whose parent has died.
        os.killpg(pid, signal.SIGKILL)
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
