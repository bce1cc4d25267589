"""Running a piece of ordinary code so that it pauses whenever it needs values.

The code runs in a thread of its own, but only while its owner waits for it. So one thread runs at a time, in an order
that the owner fixes, and a search with many lanes is as repeatable as one without.
"""

import contextvars
import threading
from collections.abc import Callable
from queue import SimpleQueue

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.ending.budget import BudgetSpent
from algorithms.evaluation.objective import Objective


class Lane(Objective):
    """An objective whose callers wait until its owner has taken their points and given back the values."""

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self._thread: threading.Thread | None = None
        self._requests: SimpleQueue[Floats | BaseException | None] = SimpleQueue()
        """From the thread: points, or at its end an exception or None."""
        self._answers: SimpleQueue[Floats | None] = SimpleQueue()
        """To the thread: values, or None to end it."""
        self._points = np.empty((0, 0))
        self._values: list[Floats] = []

    @property
    def is_running(self) -> bool:
        """Whether it has a task that has not ended."""
        return self._thread is not None

    @property
    def waiting(self) -> int:
        """The number of points of its current request that have not been taken."""
        return len(self._points)

    def start(self, task: Callable[[], object]) -> None:
        """Run the task until it first needs values."""
        context = contextvars.copy_context()  # It holds NumPy's handling of floating-point errors.
        self._thread = threading.Thread(target=context.run, args=(self._run, task), name="ccpso-lane", daemon=True)
        self._thread.start()
        self._wait()

    def take(self, count: int) -> Floats:
        """Return up to that many of the waiting points."""
        taken, self._points = self._points[:count], self._points[count:]
        return taken

    def give(self, values: Floats) -> None:
        """Hand over the values of the points last taken. If they were the last, run the task until it asks again."""
        self._values.append(values)
        if not self.waiting:
            answer, self._values = np.concatenate(self._values), []
            self._answers.put(answer)
            self._wait()

    def cancel(self) -> None:
        """End the task where it is."""
        if self._thread is not None:
            self._answers.put(None)
            self._thread.join()
            self._clear()

    def values(self, points: Floats) -> Floats:
        self._requests.put(points)
        answer = self._answers.get()
        if answer is None:
            raise BudgetSpent
        return answer

    def _run(self, task: Callable[[], object]) -> None:
        try:
            task()
        except BaseException as error:
            self._requests.put(error)
        else:
            self._requests.put(None)

    def _wait(self) -> None:
        request = self._requests.get()
        if isinstance(request, np.ndarray):
            self._points = request
            return
        assert self._thread is not None
        self._thread.join()
        self._thread = None
        if request is not None:
            raise request
