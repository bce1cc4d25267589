"""Making sure that workers evaluate the function that the caller has.

A worker imports installed packages afresh, and so lacks whatever the caller has set in them. No analysis of code can
find all such state, but it shows in the values. So a few points that a worker has evaluated are evaluated again in a
fork of the caller, which has all of that state, and which can crash or be killed without harm.
"""

import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn, TypeVar, cast

from threadpoolctl import threadpool_limits

from algorithms.arrays import Floats
from algorithms.problem.agreement import Comparison, compare_functions, equal_up_to_rounding, has_failed
from algorithms.problem.function import as_list, describe_point
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.warning import warn
from algorithms.workers import draws
from algorithms.workers.process_groups import POLL_SECONDS, end_own_group, end_with_parent, kill_with_descendants
from algorithms.workers.queue import PointQueue
from algorithms.workers.source import Arrivals, Source

_COMPARED_EVALUATIONS = (1, 10, 100)
"""Which of the successful evaluations are compared. The first may be at a start where a setting has no effect."""
_ROUNDING = 1e-6
"""The relative difference that counts as none. An iterative solver ends elsewhere on another CPU."""
_ROUNDING_AFTER_A_WARM_START = 1e-3
"""The same after the first point, when a worker's solver may begin from its last solution."""
_SLOWDOWN = 10.0
_SPARE_SECONDS = 30.0
"""A fork is taken to hang after this long, beyond `_SLOWDOWN` times what the worker took."""
_SECONDS_TO_START = 2.0
ADVICE_ON_SETTINGS = (
    "A worker imports installed packages afresh, so it lacks what this process has set in them. "
    "Make such settings inside the function"
)

T = TypeVar("T")


class NoAnswerError(Exception):
    """A fork gave no value: the function raised there, crashed or hung. Not every library survives forking."""


@contextmanager
def forked(
    call: Callable[[], T], seconds: float, between_polls: Callable[[], None] = lambda: None
) -> Iterator[Callable[[], T]]:
    """Yield a function that makes `call` in one fork of this process, or raises a NoAnswerError within `seconds`."""
    if not hasattr(os, "fork"):
        raise NoAnswerError("this system cannot fork a process")
    ours, theirs = multiprocessing.Pipe()
    parent = os.getpid()
    _flush_output()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Of threads, and so of a hang.
        pid = os.fork()
    if pid == 0:
        _answer_calls(call, theirs, parent)
    theirs.close()

    def call_in_fork() -> T:
        try:
            ours.send(None)
            limit = time.monotonic() + seconds
            while not ours.poll(POLL_SECONDS):
                between_polls()
                if time.monotonic() > limit:
                    raise NoAnswerError(f"it gave no value in {seconds:.3g} s")
            answer: T | NoAnswerError = ours.recv()
        except (EOFError, ConnectionError):
            raise NoAnswerError("it crashed") from None
        if isinstance(answer, NoAnswerError):
            raise answer
        return answer

    try:
        yield call_in_fork
    finally:
        kill_with_descendants(pid)
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)
        ours.close()


def seconds_for_a_fork(seconds_of_the_worker: float, timeout: float | None) -> float:
    """Return how long a fork may take for a point that a worker has evaluated in this time."""
    seconds = _SLOWDOWN * seconds_of_the_worker + _SPARE_SECONDS
    return seconds if timeout is None else min(seconds, timeout + _SECONDS_TO_START)


def agree_at_once(here: Outcome, in_worker: Outcome) -> bool:
    """Return whether two outcomes are so close that `compare_with_caller` is not needed."""
    return equal_up_to_rounding(here, in_worker, rounding=_ROUNDING)


def compare_with_caller(here: Callable[[], Outcome], in_worker: Callable[[], Outcome]) -> Comparison:
    """Return whether the caller and a worker have the same function at one point. Noise is no difference."""
    return compare_functions(here, in_worker, rounding=_ROUNDING)


def describe_difference(comparison: Comparison, x: Floats) -> str:
    """Return the cause and the way out, for a refusal."""
    return (
        f"the function gives {comparison.found:.10g} in a worker and {comparison.expected:.10g} here, at "
        f"x = {describe_point(x)}. {ADVICE_ON_SETTINGS}"
    )


class ProbedSource(Source):
    """Passes on the outcomes of another source, and raises a ValueError if they are not of the caller's function.

    An outcome that is compared is passed on only afterwards, so a search logs none that is known to be wrong.
    `uses_copies` says whether the source has been seen to evaluate anything but the caller's own function.
    """

    def __init__(self, source: Source, problem: PosedProblem, uses_copies: Callable[[], bool] = lambda: True) -> None:
        self._uses_copies = uses_copies
        self._source = source
        self._problem = problem
        self._successes = 0
        self._is_settled = False
        self._first: Outcome | None = None

    def evaluate(self, x: Floats) -> Arrivals:
        return self._compared(self._source.evaluate(x), x)

    def wants_another(self, queue: PointQueue) -> bool:
        return self._source.wants_another(queue)

    def evaluate_queue(self, queue: PointQueue) -> Arrivals:
        arrivals = cast(Arrivals, self._source.evaluate_queue(queue))  # Only a told value can be overdue.
        return self._compared(arrivals, queue.points)

    def _compared(self, arrivals: Arrivals, points: Floats | dict[int, Floats]) -> Arrivals:
        began = time.monotonic()
        with closing(arrivals):
            for row, outcome in arrivals:
                held_back = []
                if not self._is_settled and not isinstance(outcome, BaseException) and self._is_due(outcome):
                    seconds = seconds_for_a_fork(time.monotonic() - began, self._problem.timeout)
                    held_back = self._compare(points[row], outcome, arrivals, seconds)
                yield row, outcome
                yield from held_back

    def _is_due(self, outcome: Outcome) -> bool:
        if has_failed(outcome) or not self._uses_copies():
            return False
        self._successes += 1
        self._is_settled = self._successes == _COMPARED_EVALUATIONS[-1]
        return self._successes in _COMPARED_EVALUATIONS

    def _compare(
        self, x: Floats, outcome: Outcome, arrivals: Arrivals, seconds: float
    ) -> list[tuple[int, Outcome | BaseException]]:
        """Return the rest of the batch if it had to be awaited, since a source evaluates one batch at a time."""
        function = self._problem.function
        generators = draws.generators_of(function)
        rounding = _ROUNDING_AFTER_A_WARM_START
        if self._first is None:
            self._first, rounding = outcome, _ROUNDING

        def outcome_and_states() -> tuple[Outcome, list[bytes]]:
            here = as_list(function.at_rows(x[None]))[0]
            if isinstance(here, FailedEvaluation):
                raise NoAnswerError(here.summary)
            return here, [draws.state_of(generator) for generator in generators]

        rest = []
        try:
            with forked(outcome_and_states, seconds) as in_fork:
                here, states = in_fork()
                _move_on(generators, states)
                if equal_up_to_rounding(here, outcome, self._first, rounding=rounding):
                    return []
                rest = list(arrivals)
                ours, theirs = [here], [outcome]
                comparison = compare_with_caller(
                    lambda: ours.pop() if ours else in_fork()[0], lambda: theirs.pop() if theirs else self._again(x)
                )
        except NoAnswerError as error:
            self._is_settled = True
            warn(f"workers: their values were not compared with the function in a fork of this process: {error}")
            return rest
        if not comparison.agrees:
            raise ValueError(
                f"workers: {describe_difference(comparison, x)}, or use threads: workers=ThreadPoolExecutor(4).map"
            )
        self._is_settled = True  # Each comparison of a noisy function takes several calls.
        return rest

    def _again(self, x: Floats) -> Outcome:
        ((_, outcome),) = self._source.evaluate(x[None])
        return FailedEvaluation.of(outcome) if isinstance(outcome, BaseException) else outcome


def _move_on(generators: list[draws.Generator], states_in_fork: list[bytes]) -> None:
    """Advance the caller's generators that the function draws from, so that a second search meets other noise."""
    for generator, state in zip(generators, states_in_fork, strict=True):
        if state != draws.state_of(generator):
            draws.seed(generator, state)


def _answer_calls(call: Callable[[], Any], connection: Connection, parent: int) -> NoReturn:
    try:
        os.setsid()
        end_with_parent(parent)
        threadpool_limits(1, "openmp")  # GNU OpenMP would wait for its threads, which a fork does not have.
        while True:
            connection.recv()
            try:
                answer = call()
            except NoAnswerError as error:
                answer = error
            except BaseException as error:
                answer = NoAnswerError(FailedEvaluation.of(error).summary)
            _flush_output()
            connection.send(answer)
    finally:
        end_own_group()


def _flush_output() -> None:
    """Text that waits in a buffer would be written by both processes, or by neither."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError, OSError):
            stream.flush()
