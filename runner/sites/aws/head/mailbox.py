"""The two files through which drivers find the watchdog, and ask it to end the cluster."""

from contextlib import suppress

import psutil

from algorithms.checkpoints.disk import write_atomically
from runner.sites.aws.settings import state_folder

_WATCHDOG = "watchdog"
_END_REQUESTED = "end-requested"


def appoint_watchdog(pid: int) -> None:
    """Make this process the watchdog in place of any other, with no request pending."""
    (state_folder() / _END_REQUESTED).unlink(missing_ok=True)
    file = state_folder() / _WATCHDOG
    write_atomically(file, f"{pid} {_age_of_system_at_start(pid):.0f}".encode(), file.with_suffix(".new"))


def watchdog_pid() -> int | None:
    """Return the appointed watchdog's process id, if it is alive."""
    with suppress(OSError, ValueError, psutil.Error):
        pid, started = map(int, (state_folder() / _WATCHDOG).read_text().split())
        is_same_process = abs(_age_of_system_at_start(pid) - started) <= 2
        if is_same_process and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            return pid
    return None


def watchdog_is_running() -> bool:
    """Return whether the head will end by itself."""
    return watchdog_pid() is not None


def request_end() -> None:
    """Ask the watchdog to end the cluster as soon as nothing else runs."""
    (state_folder() / _END_REQUESTED).touch()


def end_is_requested() -> bool:
    """Return whether a driver has asked for that since the watchdog was started."""
    return (state_folder() / _END_REQUESTED).exists()


def _age_of_system_at_start(pid: int) -> float:
    """Return the seconds from the boot to a process's start, which tell it from a later one with the same id."""
    return float(psutil.Process(pid).create_time() - psutil.boot_time())
