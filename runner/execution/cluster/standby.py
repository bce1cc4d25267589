"""A local Ray that waits in another process, so that a notebook's next run need not start one.

The notebook is connected only during a run. So it stays free to start a Ray of its own, each run gets new workers,
and whatever happens to this Ray in between cannot take the kernel with it.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from runner.errors import RunError

IDLE_SECONDS = 900
_KEEPER = """
import os, sys
sys.path.append(sys.argv[1])
answer = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
from runner.execution.cluster.connection import connect
with connect(int(sys.argv[2]), None):
    import ray
    print(ray.get_runtime_context().gcs_address, file=answer, flush=True)
    sys.stdin.read()  # Until the notebook closes the pipe, or dies.
"""


class _Keeper:
    def __init__(self, workers: int, circumstances: object) -> None:
        self.circumstances = circumstances
        command = [sys.executable, "-P", "-c", _KEEPER, str(Path(__file__).parents[3]), str(workers)]
        # A session of its own, since Jupyter interrupts a kernel's whole process group.
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
        assert self._process.stdout and self._process.stdin
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._process.stdin.close)
        with self._process.stdout as answer:
            self.address = answer.readline().strip()
        if not self.address:
            self.end()
            raise RunError("Ray did not start; `ccpso run quick` in a terminal shows why")
        self._parts = [
            part for part in psutil.Process(self._process.pid).children() if part.name().startswith(("gcs", "raylet"))
        ]

    def is_sound(self) -> bool:
        with suppress(psutil.Error):
            return self._process.poll() is None and all(part.status() != psutil.STATUS_ZOMBIE for part in self._parts)
        return False

    def end(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(30)


_keepers: list[_Keeper] = []
_timers: list[threading.Timer] = []
_lock = threading.RLock()


@contextmanager
def borrowed(workers: int) -> Iterator[str]:
    """The address. Workers inherit the folder and environment of their Ray's start, so a change starts a new one."""
    circumstances = workers, Path.cwd(), {key: value for key, value in os.environ.items() if key != "PYTHONBREAKPOINT"}
    with _lock:
        while _timers:
            _timers.pop().cancel()
        if not (_keepers and _keepers[0].circumstances == circumstances and _keepers[0].is_sound()):
            dismiss()
            _keepers.append(_Keeper(workers, circumstances))
        try:
            yield _keepers[0].address
        finally:
            _timers.append(timer := threading.Timer(IDLE_SECONDS, dismiss))
            timer.daemon = True
            timer.start()


@atexit.register
def dismiss() -> None:
    with _lock:
        while _keepers:
            _keepers.pop().end()
