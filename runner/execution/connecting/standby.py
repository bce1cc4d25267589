"""A private Ray that stays alive in another process, so that a notebook's next run need not start one.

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
from runner.execution.connecting import servers

IDLE_SECONDS = 900
"""It is shut down after this long without a run."""
_SHUTDOWN_SECONDS = 30
_SET_BY_RAY = ("PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
"""Ray sets these itself, the second only when it is first imported."""
_HOST_SCRIPT = """
import os, sys
sys.path.append(sys.argv[1])
answer = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
from runner.execution.connecting.connection import connect
with connect(int(sys.argv[2]), None):
    import ray
    print(ray.get_runtime_context().gcs_address, file=answer, flush=True)
    sys.stdin.read()  # Until the notebook closes the pipe, or dies.
"""


class _Host:
    """The process that starts Ray and keeps it running."""

    def __init__(self, workers: int, conditions: object) -> None:
        self.conditions = conditions
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _HOST_SCRIPT, str(Path(__file__).parents[3]), str(workers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Jupyter interrupts a kernel's whole process group.
        )
        assert self._process.stdout and self._process.stdin
        if hasattr(os, "register_at_fork"):  # A forked child would keep the pipe open.
            os.register_at_fork(after_in_child=self._process.stdin.close)
        with self._process.stdout as answer:
            self.address = answer.readline().strip()
        if not self.address:
            self.stop()
            raise RunError("Ray did not start; `ccpso run quick` in a terminal shows why")
        self.servers = servers.started_by(psutil.Process(self._process.pid))

    def is_running(self) -> bool:
        return self._process.poll() is None and all(map(servers.is_alive, self.servers))

    def stop(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_SHUTDOWN_SECONDS)


_host: _Host | None = None
_idle_timer: threading.Timer | None = None
_lock = threading.RLock()


@contextmanager
def borrowed(workers: int) -> Iterator[str]:
    """Yield the address of the standby Ray, starting one if necessary.

    Workers inherit the folder and the environment in which their Ray started, so a change to those starts a new one.
    """
    global _host, _idle_timer
    environment = {name: value for name, value in os.environ.items() if name not in _SET_BY_RAY}
    conditions = workers, Path.cwd(), environment
    with _lock:
        if _idle_timer:
            _idle_timer.cancel()
        if _host is None or _host.conditions != conditions or not _host.is_running():
            shut_down()
            _host = _Host(workers, conditions)
        try:
            with servers.watching(_host.servers):
                yield _host.address
        finally:
            _idle_timer = threading.Timer(IDLE_SECONDS, shut_down)
            _idle_timer.daemon = True
            _idle_timer.start()


@atexit.register
def shut_down() -> None:
    """Stop the standby Ray, if there is one."""
    global _host
    with _lock:
        if _host:
            _host.stop()
            _host = None
