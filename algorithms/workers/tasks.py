"""The share of a batch that one worker gets, and what comes back from it."""

import pickle
import traceback
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.function import UserFunction, as_list, note_the_point
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.workers.queue import PointQueue
from algorithms.workers.source import Arrivals


class Task(NamedTuple):
    """Consecutive rows of a batch, which one worker evaluates in one call."""

    first_row: int
    x: Floats


class CallRules(NamedTuple):
    """What a pool must know of a function without loading it."""

    vectorized: bool
    skips_failures: bool
    timeout: float | None

    @classmethod
    def of(cls, problem: PosedProblem) -> "CallRules":
        """Return those of a problem."""
        return cls(problem.function.vectorized, problem.function.skips_failures, problem.timeout)


def split_into_tasks(x: Floats, rules: CallRules, workers: int) -> list[Task]:
    """Return a task for each point, or for each worker if the function is vectorized and no point is timed."""
    count = min(workers, len(x)) if rules.vectorized and rules.timeout is None else len(x)
    tasks, first_row = [], 0
    for rows in np.array_split(x, count):
        tasks.append(Task(first_row, rows))
        first_row += len(rows)
    return tasks


def tasks_from(queue: PointQueue) -> list[Task]:
    """Take the waiting points of a queue, and return a task for each, whose row is the point's number."""
    return [Task(number, x[None]) for number, x in queue.take()]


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


def lost_task(
    task: Task, rules: CallRules, tasks: deque[Task], *, crash: str | None, was_killed: bool = False
) -> Arrivals:
    """Yield the outcome of a task whose process crashed, as `crash` describes, or else ran out of time.

    Where failures are skipped, a task of several points goes back into `tasks` point by point, to find the guilty one.
    """
    from loky.process_executor import TerminatedWorkerError

    from algorithms.workers.killed import KilledWorkerError

    error: BaseException
    if crash is None:
        error = TimeoutError(f"the evaluation took longer than the timeout of {rules.timeout:g} s")
    else:
        kind = KilledWorkerError if was_killed else TerminatedWorkerError
        error = kind(f"the process that evaluated the function ended with {crash}")
    if not rules.skips_failures:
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
