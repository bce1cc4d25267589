"""Where the outcomes of new points come from, if they are not computed in this process."""

import pickle
import traceback
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Generator
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.function import UserFunction, as_list, note_the_point
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.problem.statement import PosedProblem

Arrivals = Generator[tuple[int, Outcome | BaseException], None, None]
"""Rows of a batch with their outcomes, as they finish. An exception is that of the row, under `on_error="raise"`."""


class Source(ABC):
    """Evaluates batches of one problem somewhere else."""

    has_function = True
    """Whether it calls the function itself, so that a point can be evaluated again as a check."""

    @abstractmethod
    def evaluate(self, x: Floats) -> Arrivals:
        """Yield each row of `x` once, in any order. If the search ends first, the generator is closed."""

    def see_logged(self, x: Floats, outcome: Outcome) -> None:  # noqa: B027
        """Take note of an evaluation that came from a checkpoint."""

    def see_unlogged(self, x: Floats) -> None:  # noqa: B027
        """Take note of the points of a replayed batch that the checkpoint has no outcome for."""


def evaluate_once(function: UserFunction, source: Source | None, x: Floats) -> Outcome:
    """Return the outcome of one point from the source, or from the function if there is none. No search counts it."""
    if source is None:
        return as_list(function.at_rows(x[None]))[0]
    with closing(source.evaluate(x[None])) as arrivals:
        _, outcome = next(arrivals)
    if isinstance(outcome, BaseException):
        raise outcome
    return outcome


class Pool(ABC):
    """Something that can be given as `workers=`, and that serves a problem as its `Source`."""

    size: int
    """How many points it evaluates at once."""

    @abstractmethod
    def serving(self, problem: PosedProblem) -> AbstractContextManager[Source]:
        """Return the source for one search. It must honour the problem's `timeout`, or raise a ValueError."""


class Task(NamedTuple):
    """Consecutive rows of a batch, which one worker evaluates in one call."""

    first_row: int
    x: Floats


def split_into_tasks(x: Floats, problem: PosedProblem, workers: int) -> list[Task]:
    """Return a task for each point, or for each worker if the function is vectorized and no point is timed."""
    count = min(workers, len(x)) if problem.function.vectorized and problem.timeout is None else len(x)
    tasks, first_row = [], 0
    for rows in np.array_split(x, count):
        tasks.append(Task(first_row, rows))
        first_row += len(rows)
    return tasks


def evaluate_task(
    function: UserFunction, task: Task, *, is_remote: bool = False
) -> tuple[int, list[Outcome | BaseException]]:
    """In a worker: return the task's first row and its outcomes.

    If `is_remote`, an exception is returned and not raised, in a form that can be pickled and that keeps its traceback.
    """
    try:
        outcomes: list[Outcome | BaseException] = [*as_list(function.at_rows(task.x))]
    except BaseException as error:
        if not is_remote:
            raise
        return task.first_row, [_sendable(error)] * len(task.x)
    for row, outcome in enumerate(outcomes):
        if isinstance(outcome, FailedEvaluation) and outcome.error is not None:
            outcomes[row] = replace(outcome, error=_sendable(outcome.error) if is_remote else None)
    return task.first_row, outcomes


def lost_task(task: Task, problem: PosedProblem, tasks: deque[Task], *, crash: str | None) -> Arrivals:
    """Yield the outcome of a task whose process crashed, as `crash` describes, or else ran out of time.

    Where failures are skipped, a task of several points goes back into `tasks` point by point, to find the guilty one.
    """
    from loky.process_executor import TerminatedWorkerError

    error: BaseException
    if crash is None:
        error = TimeoutError(f"the evaluation took longer than the timeout of {problem.timeout:g} s")
    else:
        error = TerminatedWorkerError(f"the process that evaluated the function ended with {crash}")
    if not problem.function.skips_failures:
        note_the_point(error, task.x[0], len(task.x))
        yield task.first_row, error
    elif len(task.x) > 1:
        tasks.extend(Task(row, point[None]) for row, point in enumerate(task.x, task.first_row))
    else:
        yield task.first_row, FailedEvaluation.of(error, ended_its_process=True)


def _sendable(error: BaseException) -> BaseException:
    """A traceback does not survive pickling, so it becomes a note. Some exceptions do not survive it either."""
    import cloudpickle

    frames = "".join(traceback.format_tb(error.__traceback__))
    try:
        copy: BaseException = pickle.loads(cloudpickle.dumps(error))
        copy.add_note(f"In the worker:\n{frames}")
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return copy
