"""For how long the cluster has not been in use."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from runner.sites.aws.head.demand import Demand

_BUSY_SHARE_OF_A_CORE = 0.25
"""A driver that waits for workers takes far less."""
_PATIENT_PROGRAMS = ("python", "rsync")
"""These may be at work although they use no CPU, as a search that waits for a remote simulator does."""
_RAYS_OWN = re.compile(r"^ray::|/site-packages/ray/|-m ray\.")


class Program(NamedTuple):
    """One of the user's processes on the head."""

    pid: int
    executable: str
    cpu_seconds: float


class Activity:
    """Two clocks, which `look` sets back. Times are those of `time.monotonic`."""

    def __init__(self, now: float) -> None:
        self.last_work = now
        """When work last went on, or was begun. Waiting for workers is no work, since they may never come."""
        self.last_program = now
        """When work last went on, or was waiting to."""
        self._last_look = now
        self._cpu_seconds: dict[int, float] = {}

    def look(self, now: float, demand: Demand, programs: list[Program], seconds_since_input: float) -> None:
        """Take note of what Ray and the user's programs are doing, and of when the user last typed."""
        seconds = now - self._last_look
        patient = [program for program in programs if program.executable.startswith(_PATIENT_PROGRAMS)]
        has_begun = any(program.pid not in self._cpu_seconds for program in patient)
        used = sum(max(each.cpu_seconds - self._cpu_seconds.get(each.pid, 0), 0) for each in programs)
        is_computing = demand is Demand.RUNNING or used > _BUSY_SHARE_OF_A_CORE * seconds
        if is_computing or has_begun or seconds_since_input < seconds or (patient and demand is not Demand.WAITING):
            self.last_work = now
        if patient or demand is Demand.WAITING or self.last_work == now:
            self.last_program = now
        self._last_look = now
        self._cpu_seconds = {program.pid: program.cpu_seconds for program in programs}


def users_programs() -> Iterator[Program]:
    """Yield this user's processes, other than this one and those of Ray."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid == os.getpid() or process.uids().real != os.getuid():
                continue
            if not any(_RAYS_OWN.search(" ".join(each.cmdline())) for each in (process, *process.parents())):
                times = process.cpu_times()
                yield Program(process.pid, Path(process.exe()).name, times.user + times.system)


def seconds_since_input() -> float:
    """Return how long ago the user last typed in a terminal, as `w` reckons it."""
    latest = 0.0
    for terminal in Path("/dev/pts").glob("[0-9]*"):
        with suppress(OSError):
            status = terminal.stat()
            if status.st_uid == os.getuid():
                latest = max(latest, status.st_atime)
    return time.time() - latest
