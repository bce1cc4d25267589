"""Worker processes on this machine. Each can crash or be ended by itself, at the cost of one evaluation.

They are started by loky, which does not run the caller's script again. Its executor is not used, since that gives up
all its workers when one of them dies.
"""

import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from algorithms.arrays import Floats
from algorithms.callables import installed_state, pickling
from algorithms.callables.fingerprint import Fingerprint
from algorithms.evaluation.source import Arrivals, Pool, Source, Task, evaluate_task, lost_task, split_into_tasks
from algorithms.options import compat
from algorithms.problem.function import UserFunction
from algorithms.problem.statement import PosedProblem

_POLL_SECONDS = 0.5
"""How often a worker looks whether its parent is alive, and the parent whether its workers are."""
_MOST_NAMES = 5


class LocalProcesses(Pool):
    """Starts `size` processes for a search, and ends them with it."""

    def __init__(self, size: int) -> None:
        self.size = size

    @contextmanager
    def serving(self, problem: PosedProblem) -> Iterator[Source]:
        fingerprint = Fingerprint(problem.function, pickling.name_of(problem.function.function))
        state = installed_state.state_reached_by(fingerprint.hasher)
        source = ProcessSource(
            problem, pickle.dumps((pack_function(problem, fingerprint), state)), self.size, MissingStateWarning()
        )
        trackers = _idle_resource_trackers()
        try:
            yield source
        finally:
            source.close()
            for tracker in trackers:
                with suppress(AttributeError, OSError):
                    tracker._stop()


def pack_function(problem: PosedProblem, fingerprint: Fingerprint | None = None) -> bytes:
    """Pickle the function for `pickling.loads`, with the state of the user's modules, or refuse it by name."""
    fingerprint = fingerprint or Fingerprint(problem.function, pickling.name_of(problem.function.function))
    try:
        return pickling.dumps(problem.function, fingerprint, keeps_file_names=True)
    except ValueError as error:
        cause = str(error).removesuffix(pickling.ADVICE_ON_FAMILIES)
        raise ValueError(f"workers: {cause}. Threads need no sending: workers=ThreadPoolExecutor(4).map") from None


class MissingStateWarning:
    """Warns, once for a search, of the variables of installed packages that have other values in its workers."""

    def __init__(self) -> None:
        self._has_warned = False

    def __call__(self, names: list[str]) -> None:
        if names and not self._has_warned:
            self._has_warned = True
            listed = " and ".join(names[:_MOST_NAMES])
            compat.warn(
                f"workers: they import an installed package afresh, and so have other values of {listed}. If the "
                "function depends on those, they minimise another one: pass them in `args`, or set them inside it"
            )


class ProcessSource(Source):
    """Evaluates in `size` processes, which load `packed_function`. One that is lost is replaced."""

    def __init__(
        self,
        problem: PosedProblem,
        packed_function: bytes,
        size: int,
        report_missing_state: Callable[[list[str]], None],
    ) -> None:
        self._problem = problem
        self._packed_function = packed_function
        self._size = size
        self._workers: list[_Worker] = []
        self._report_missing_state = report_missing_state

    def evaluate(self, x: Floats) -> Arrivals:
        tasks = deque(split_into_tasks(x, self._problem, self._size))
        try:
            while tasks or any(worker.task for worker in self._workers):
                self._hand_out(tasks)
                deadline = min(worker.deadline for worker in self._workers)
                seconds = min(max(deadline - time.monotonic(), 0.0), _POLL_SECONDS)
                readable = wait([worker.connection for worker in self._workers], seconds)
                for worker in list(self._workers):
                    yield from self._collect(worker, worker.connection in readable, tasks)
        finally:
            for worker in [worker for worker in self._workers if worker.task]:
                self._end(worker)

    def close(self) -> None:
        """End all workers."""
        for worker in list(self._workers):
            self._end(worker)

    def _hand_out(self, tasks: deque[Task]) -> None:
        while len(self._workers) < self._size:
            self._workers.append(_Worker())
        for worker in self._workers:
            if tasks and worker.is_ready and worker.task is None:
                worker.begin(tasks.popleft(), self._problem.timeout)

    def _collect(self, worker: "_Worker", is_readable: bool, tasks: deque[Task]) -> Arrivals:
        """Yield the outcomes that the worker has sent, or those of its task if it has died or run out of time."""
        task = worker.task
        is_late = time.monotonic() > worker.deadline
        if is_readable or ((is_late or not worker.is_alive()) and worker.connection.poll()):
            try:
                outcomes = worker.receive(self._packed_function)
            except (EOFError, ConnectionError):
                pass  # The process has died.
            else:
                self._report_missing_state(worker.missing_state)
                if task is not None:
                    yield from enumerate(outcomes, task.first_row)
                return
        elif worker.is_alive() and not is_late:
            return

        is_timeout = is_late and not is_readable and worker.is_alive()
        exit_code = self._end(worker)
        if not worker.is_ready:
            raise RuntimeError(f"workers: a process ended while it was loading the function ({_how(exit_code)})")
        if task is not None:
            yield from lost_task(task, self._problem, tasks, crash=None if is_timeout else _how(exit_code))

    def _end(self, worker: "_Worker") -> int | None:
        self._workers.remove(worker)
        return worker.end()


class _Worker:
    """One process. It says that it has started, is sent the function, says that it is ready, and then takes tasks."""

    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()))
        self._process.start()
        theirs.close()
        self._has_function = False
        self.is_ready = False
        self.missing_state: list[str] = []
        """The variables of installed packages that have other values in the process than here."""
        self.task: Task | None = None
        self.deadline = math.inf

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def begin(self, task: Task, timeout: float | None) -> None:
        self.task = task
        self.deadline = math.inf if timeout is None else time.monotonic() + timeout
        with suppress(ConnectionError):  # The process has died, which is noticed when its answer is awaited.
            self.connection.send(task)

    def receive(self, packed_function: bytes) -> Any:
        """Read one message, and return the outcomes if it is the answer to a task."""
        message = pickle.loads(self.connection.recv_bytes())
        if not self._has_function:
            self._has_function = True
            self.connection.send_bytes(packed_function)
        elif not self.is_ready:
            if isinstance(message, str):
                raise RuntimeError(f"workers: a process could not load the function: {message}")
            self.missing_state = message
            self.is_ready = True
        self.task = None
        self.deadline = math.inf
        return message

    def end(self) -> int | None:
        """Kill the process and all that it has started, and return its exit code."""
        import psutil

        descendants = []
        with suppress(psutil.Error):
            descendants = psutil.Process(self._process.pid).children(recursive=True)
        with suppress(OSError, AttributeError):  # The group also has those whose parent has died.
            os.killpg(self._process.pid, signal.SIGKILL)
        if self._process.is_alive():
            with suppress(psutil.Error):
                psutil.Process(self._process.pid).kill()
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()
        self._process.join()
        self.connection.close()
        exit_code: int | None = self._process.exitcode
        return exit_code


def _how(exit_code: int | None) -> str:
    with suppress(ValueError):
        if exit_code is not None and exit_code < 0:
            return f"signal {signal.Signals(-exit_code).name}"
    return f"exit code {exit_code}"


def _idle_resource_trackers() -> list[Any]:
    """loky starts two processes beside the workers that would outlive the search. No public call ends them.

    Their private `_fd` and `_stop` were tested with loky 3.7 and Python 3.11. Without them the two are left running.
    """
    with suppress(ImportError, AttributeError):
        from multiprocessing import resource_tracker

        from loky.backend import resource_tracker as of_loky

        trackers: tuple[Any, ...] = of_loky._resource_tracker, resource_tracker._resource_tracker
        return [tracker for tracker in trackers if tracker._fd is None]
    return []


# In the worker.


def _serve(connection: Connection, parent: int) -> None:
    import cloudpickle

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to answer.
    if hasattr(os, "setsid"):
        os.setsid()  # So that the programs that the function starts can be ended together with it.
    multiprocessing.set_start_method(None, force=True)  # The function's own pools start as they would in the caller.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with suppress(EOFError, ConnectionError):
        connection.send(None)
        packed_function, state = pickle.loads(connection.recv_bytes())
        try:
            function: UserFunction = pickling.loads(packed_function)
        except Exception as error:
            connection.send(f"{type(error).__name__}: {error}")
            return
        connection.send(installed_state.differences_here(state))
        while True:
            _, outcomes = evaluate_task(function, connection.recv(), is_remote=True)
            sys.stdout.flush()  # The process is killed in the end.
            connection.send_bytes(cloudpickle.dumps(outcomes))
    _end_own_group()


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    _end_own_group()


def _end_own_group() -> None:
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
