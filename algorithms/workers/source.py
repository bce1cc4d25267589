"""What a source of outcomes is, and the simplest one: the function in this process."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from contextlib import AbstractContextManager, closing

from algorithms.arrays import Floats
from algorithms.problem.function import UserFunction, as_list
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.workers.queue import Overdue, PointQueue

Arrivals = Generator[tuple[int, Outcome | BaseException], None, None]
"""Rows of a batch with their outcomes, as they finish. An exception is that of the row, under `on_error="raise"`."""
QueueArrivals = Generator[tuple[int, Outcome | BaseException | Overdue], None, None]
"""The same for the points of a queue, by their numbers."""


class DivergedError(ValueError):
    """A source that replays a log was asked for other points than the log has."""


class Source(ABC):
    """Takes points in the user's variables, and gives their outcomes as they arrive. Only `evaluate` is required.

    Points are numbered from 0, in the order in which `evaluate` is given them.
    """

    has_function = True
    """Whether it calls the function itself, so that a point can be evaluated again as a check."""
    is_direct = False
    """Whether it does no more than call the function in this process, so that its caller may do that instead."""
    is_replaying = False
    """Whether it has logged outcomes that it has yet to give."""

    @abstractmethod
    def evaluate(self, x: Floats) -> Arrivals:
        """Yield each row of `x` once, in any order. If the search ends first, the generator is closed."""

    def outcome_at(self, x: Floats) -> Outcome:
        """Evaluate one point as a check, which no search counts and no checkpoint logs."""
        with closing(self.evaluate(x[None])) as arrivals:
            _, outcome = next(arrivals)
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    # For an asynchronous search, which has no batches.

    insists = False
    """Whether it wants a point even if all the rest of the budget is out, since some points may never come back."""
    has_outcomes_ready = False
    """Whether outcomes have arrived that it has yet to yield."""

    def wants_another(self, queue: PointQueue) -> bool:
        """Return whether a further point would find a free worker."""
        return not queue.points

    def evaluate_queue(self, queue: PointQueue) -> QueueArrivals:
        """Evaluate the points of a queue, which the search fills between arrivals.

        It may end whenever no evaluation is under way, and is then called again.
        """
        for number, x in queue.take():
            yield from _renumbered(self.evaluate(x[None]), [number])

    # For a checkpoint around this source.

    def evaluate_rest(self, x: Floats, rows: list[int]) -> Arrivals:
        """Yield only these rows of a batch, since the others are logged."""
        return _renumbered(self.evaluate(x[rows]), rows)

    def see_logged(self, x: Floats, outcome: Outcome) -> None:  # noqa: B027
        """Take note of an evaluation that came from the log."""

    def see_replayed(self, number: int, queue: PointQueue) -> None:  # noqa: B027
        """Take note that the outcome of this point of an asynchronous search comes from the log."""

    def withdraw(self, numbers: list[int]) -> bool:
        """Have a resumed search repeat these evaluations, and return whether there is a log to take them out of."""
        return False


class ThisProcess(Source):
    """Calls the function here, and a function of one point no sooner than that point's outcome is needed."""

    is_direct = True

    def __init__(self, function: UserFunction) -> None:
        self._function = function

    def evaluate(self, x: Floats) -> Arrivals:
        function = self._function
        yield from enumerate(as_list(function.at_rows(x)) if function.vectorized else map(function.at, x))

    def evaluate_rest(self, x: Floats, rows: list[int]) -> Arrivals:
        if not self._function.vectorized:
            return super().evaluate_rest(x, rows)
        wanted = set(rows)  # The whole batch is evaluated, since a part of it may round differently.
        return (arrival for arrival in self.evaluate(x) if arrival[0] in wanted)


class WorkerPool(ABC):
    """Something that can be given as `workers=`, and that serves a problem as its `Source`."""

    size: int
    """How many points it evaluates at once."""

    @abstractmethod
    def serving(self, problem: PosedProblem) -> AbstractContextManager[Source]:
        """Return the source for one search. It must honour the problem's `timeout`, or raise a ValueError."""


def _renumbered(arrivals: Arrivals, rows: list[int]) -> Arrivals:
    with closing(arrivals):
        for position, outcome in arrivals:
            yield rows[position], outcome
