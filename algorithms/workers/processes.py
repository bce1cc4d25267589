"""Worker processes on this machine. Each can crash or be ended by itself, at the cost of one evaluation.

Each is a new interpreter, which does not run the caller's script again. The executors of the standard library and of
loky give up all their workers when one dies, and start helper processes that outlive the search.
"""

import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any

from algorithms.arrays import Floats
from algorithms.callables import pickling
from algorithms.callables.fingerprint import Fingerprint
from algorithms.problem.function import UserFunction
from algorithms.problem.statement import PosedProblem
from algorithms.workers.draws import evaluate_numbered
from algorithms.workers.process_groups import POLL_SECONDS, end_own_group, end_with_parent, kill_with_descendants
from algorithms.workers.queue import PointQueue
from algorithms.workers.source import Arrivals, Source, WorkerPool
from algorithms.workers.tasks import CallRules, Task, lost_task, split_into_tasks, tasks_from

_PROGRAM = (
    f"import sys; sys.path[:] = sys.argv[3:]; import {__name__} as worker; worker.serve(*map(int, sys.argv[1:3]))"
)
"""What a worker runs. Its arguments are its end of the pipe, the id of its parent, and the import path."""
_SIGNALS_OF_A_SHUTDOWN = {each for each in signal.Signals if each.name in ("SIGTERM", "SIGKILL", "SIGHUP")}


class LocalProcesses(WorkerPool):
    """Starts `size` processes for a search, and ends them with it."""

    def __init__(self, size: int) -> None:
        self.size = size

    @contextmanager
    def serving(self, problem: PosedProblem) -> Iterator[Source]:
        load = partial(pickling.loads, pack_function(problem))
        with closing(ProcessSource(load, CallRules.of(problem), self.size, is_whole_search=True)) as source:
            yield source


def pack_function(problem: PosedProblem) -> bytes:
    """Pickle the function for `pickling.loads`, with the state of the user's modules, or refuse it by name."""
    found = Fingerprint(problem.function, pickling.name_of(problem.function.function))
    try:
        return pickling.dumps(problem.function, found, keeps_file_names=True)
    except ValueError as error:
        cause = str(error).removesuffix(pickling.ADVICE_ON_FAMILIES)
        raise ValueError(f"workers: {cause}. Threads need no sending: workers=ThreadPoolExecutor(4).map") from None


class ProcessSource(Source):
    """Evaluates in `size` processes, each of which gets its function by calling `load`. A lost one is replaced.

    `load` must pickle by the standard library alone, as a `partial` of one of our functions does.

    If it gets every evaluation of the search, `is_whole_search`, it numbers them for `WithFreshDraws`.
    """

    def __init__(
        self, load: Callable[[], UserFunction], rules: CallRules, size: int, *, is_whole_search: bool = False
    ) -> None:
        self._pickled_load = pickle.dumps(load)
        self._rules = rules
        self._size = size
        self._workers: list[_Worker] = []
        self._is_whole_search = is_whole_search
        self._points_asked = 0

    def evaluate(self, x: Floats) -> Arrivals:
        tasks = deque(split_into_tasks(x, self._rules, self._size))
        first_number = self._points_asked if self._is_whole_search else None
        self._points_asked += len(x)
        yield from self._serve(tasks, first_number, PointQueue())

    def wants_another(self, queue: PointQueue) -> bool:
        return len(queue.points) < self._size

    def evaluate_queue(self, queue: PointQueue) -> Arrivals:
        return self._serve(deque(), 0 if self._is_whole_search else None, queue)

    def _serve(self, tasks: deque[Task], first_number: int | None, queue: PointQueue) -> Arrivals:
        """Yield the outcomes of these tasks, and of any points that enter the queue meanwhile."""
        try:
            while tasks or queue.waiting or any(worker.task for worker in self._workers):
                tasks += tasks_from(queue)
                self._hand_out(tasks, first_number)
                deadline = min(worker.deadline for worker in self._workers)
                seconds = min(max(deadline - time.monotonic(), 0.0), POLL_SECONDS)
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

    def _hand_out(self, tasks: deque[Task], first_number: int | None) -> None:
        while len(self._workers) < self._size:
            self._workers.append(_Worker())
        for worker in self._workers:
            if tasks and worker.is_ready and worker.task is None:
                worker.begin(tasks.popleft(), first_number, self._rules.timeout)

    def _collect(self, worker: "_Worker", is_readable: bool, tasks: deque[Task]) -> Arrivals:
        """Yield the outcomes that the worker has sent, or those of its task if it has died or run out of time."""
        task = worker.task
        is_late = time.monotonic() > worker.deadline
        if is_readable or ((is_late or not worker.is_alive()) and worker.connection.poll()):
            try:
                outcomes = worker.receive(self._pickled_load)
            except (EOFError, ConnectionError):
                pass  # The process has died.
            else:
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
            crash = None if is_timeout else _how(exit_code)
            was_killed = exit_code is not None and -exit_code in _SIGNALS_OF_A_SHUTDOWN
            yield from lost_task(task, self._rules, tasks, crash=crash, was_killed=was_killed)

    def _end(self, worker: "_Worker") -> int | None:
        self._workers.remove(worker)
        return worker.end()


class _Worker:
    """One process. It says that it has started, is sent `load`, says that it is ready, and then takes tasks."""

    def __init__(self) -> None:
        self.connection, theirs = multiprocessing.Pipe()
        self._process = _start_worker(theirs.fileno())
        theirs.close()
        self._has_function = False
        self.is_ready = False
        self.task: Task | None = None
        self.deadline = math.inf

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def begin(self, task: Task, first_number: int | None, timeout: float | None) -> None:
        self.task = task
        self.deadline = math.inf if timeout is None else time.monotonic() + timeout
        with suppress(ConnectionError):  # The process has died, which is noticed when its answer is awaited.
            self.connection.send((first_number, task))

    def receive(self, pickled_load: bytes) -> Any:
        """Read one message, and return the outcomes if it is the answer to a task."""
        message = pickle.loads(self.connection.recv_bytes())
        if not self._has_function:
            self._has_function = True
            self.connection.send(sys.argv)
            self.connection.send_bytes(pickled_load)
        elif not self.is_ready:
            if isinstance(message, str):
                raise RuntimeError(f"workers: a process could not load the function: {message}")
            self.is_ready = True
        self.task = None
        self.deadline = math.inf
        return message

    def end(self) -> int | None:
        """Kill the process and all that it has started, and return its exit code."""
        kill_with_descendants(self._process.pid)
        self.connection.close()
        return self._process.wait()


def _start_worker(handle: int) -> "subprocess.Popen[bytes]":
    """Start it in a process group of its own, so that Ctrl-C passes it by and its programs can be ended."""
    command = [sys.executable, "-c", _PROGRAM, str(handle), str(os.getpid()), *map(str, sys.path)]
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, startupinfo=handles, creationflags=flags)
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[handle], start_new_session=True)


def _how(exit_code: int | None) -> str:
    with suppress(ValueError):
        if exit_code is not None and exit_code < 0:
            return f"signal {signal.Signals(-exit_code).name}"
    return f"exit code {exit_code}"


def serve(handle: int, parent: int) -> None:
    """In a worker: load the function, and then evaluate tasks until the process is ended."""
    import cloudpickle

    if sys.platform == "win32":
        connection = multiprocessing.connection.PipeConnection(handle)
    else:
        os.set_inheritable(handle, False)
        connection = Connection(handle)
    end_with_parent(parent)
    with suppress(EOFError, ConnectionError):
        connection.send(None)
        sys.argv = connection.recv()
        try:
            function: UserFunction = pickle.loads(connection.recv_bytes())()
        except Exception as error:
            connection.send(f"{type(error).__name__}: {error}")
            return
        connection.send(None)
        while True:
            _, outcomes = evaluate_numbered(function, *connection.recv(), is_remote=True)
            sys.stdout.flush()  # The process is killed in the end.
            connection.send_bytes(cloudpickle.dumps(outcomes))
    end_own_group()
