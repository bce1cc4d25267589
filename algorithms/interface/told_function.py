"""The source of a search whose values are told."""

import math
from queue import SimpleQueue
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.search import Search
from algorithms.interface.observer import Observer
from algorithms.interface.result import final_result
from algorithms.interface.run_options import RunOptions
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.problem.tally import Tally
from algorithms.workers.source import Arrivals, Source
from algorithms.workers.tell.reading import lengths_of
from algorithms.workers.tell.told import ToldPoints

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

NOT_ENDED = {"success": False, "status": -1, "message": "The search has not ended: this is the best so far."}
"""The fields of a result that is taken early."""


class OptimizerClosed(BaseException):
    """Ends the method of an `Optimizer` that is closed before its end."""


class ToldFunction(Source):
    """Stands in for the function, and is the source of its outcomes.

    The search's thread and the caller take turns. It is the search's turn while `delivery` is not None, and only then
    does anything here change. So one assignment hands over a whole `tell`, and Ctrl-C cannot leave half of one.
    """

    has_function = False
    search: Search
    told: ToldPoints
    missing: Floats
    """The points of the current batch that have no value."""

    def __init__(self) -> None:
        self.delivery: dict[int, Outcome] | None = {}
        """The outcomes for rows of `missing` that the search is taking in."""
        self.lengths: tuple[int, ...] | None = None
        """The lengths of the vectors in every successful outcome."""
        self.is_closing = False
        # Queues and not locks, since the garbage collector may close an optimizer at any moment, in any thread.
        self.wake_search: SimpleQueue[None] = SimpleQueue()
        self.wake_caller: SimpleQueue[None] = SimpleQueue()
        self._uncounted: list[tuple[Floats, list[Outcome]]] = []
        """What was told while the evaluator's count stood at `_counted`. It counts only whole batches."""
        self._counted = 0

    def __call__(self, x: Floats) -> NoReturn:
        raise TypeError("an Optimizer has no function to call; its values come from `tell`")

    def attach(self, observer: Observer) -> None:
        """Take the search that is about to run, through its observer."""
        self.search = observer.search
        self._observer = observer
        self._uncounted = []
        dimension = self.search.problem.space.dimension
        self.missing = np.empty((0, dimension))
        if not hasattr(self, "told"):  # After a restart, what has been told may still be told again.
            self.told = ToldPoints(dimension)

    def evaluate(self, x: Floats) -> Arrivals:
        self.missing = x
        rows = np.arange(len(x))
        while len(rows):
            delivery = self._next_delivery()
            positions = sorted(delivery)
            outcomes = [delivery[position] for position in positions]
            arrivals = list(zip(rows[positions].tolist(), outcomes, strict=True))
            is_left = np.ones(len(rows), bool)
            is_left[positions] = False
            self._record(self.missing[~is_left], outcomes)
            self.missing = self.missing[is_left]
            rows = rows[is_left]
            # The search takes values in the order of the rows, and may stop at any. So the first goes last, when the
            # others are in the journal.
            yield from arrivals[1:]
            try:
                yield arrivals[0]
            except GeneratorExit:  # The batch is over.
                self.told.leave_out(self.missing)
                raise

    def see_logged(self, x: Floats, outcome: Outcome) -> None:
        """Take note of an evaluation from the checkpoint, which may be told again."""
        self._record(x[None].copy(), [outcome])

    def see_unlogged(self, x: Floats) -> None:
        """Take note of points that an earlier process may have asked for."""
        self.told.leave_out(x)

    def result_so_far(self) -> "OptimizeResult":
        """Return the best of all that has been told, also in the unfinished batch."""
        search, problem = self.search, self.search.problem
        result = final_result(search, self._observer.batches)
        result.update(NOT_ENDED)
        if self._counted != search.evaluator.evaluations:
            return result
        unfinished = Tally(problem)
        for x, outcomes in self._uncounted:
            for point, outcome in zip(x, outcomes, strict=True):
                result.nfailed += math.isnan(unfinished.add(point, point, outcome))
                result.nfev += 1
        best = unfinished.best
        if best is None or unfinished.best_point is None:
            return result
        counted = best._replace(cost=problem.sign * result.fun, violation=result.constr_violation)
        if not math.isfinite(counted.cost) or unfinished.rank(best) < unfinished.rank(counted):
            result.update(x=unfinished.best_point, fun=problem.sign * best.cost, constr_violation=best.violation)
            if unfinished.has_residuals:
                result.residuals = best.residuals.copy()
        return result

    def _next_delivery(self) -> dict[int, Outcome]:
        """Give the turn to the caller, and wait until it has told something."""
        self.delivery = None
        self.wake_caller.put(None)
        while not self.is_closing:
            self.wake_search.get()
            if self.delivery is not None:
                return self.delivery
        closed = OptimizerClosed()
        self.search.evaluator.abort(closed)  # A method that catches every exception ends too.
        raise closed

    def _record(self, x: Floats, outcomes: list[Outcome]) -> None:
        if self.lengths is None:
            self.lengths = next(filter(None, map(lengths_of, outcomes)), None)
        self.told.add(x, outcomes, sum(self.lengths or ()))
        if self._counted != self.search.evaluator.evaluations:
            self._counted = self.search.evaluator.evaluations
            self._uncounted = []
        self._uncounted.append((x, outcomes))


def check_nothing_is_for_a_function(problem: PosedProblem, options: RunOptions) -> None:
    """Raise a ValueError for a keyword of `minimize` that says how to call the function."""
    if problem.timeout is not None:
        raise ValueError("timeout: an Optimizer runs no evaluation that it could end; tell NaN for one that is late")
    if problem.function.args:
        raise ValueError("args: an Optimizer calls no function; pass them to yours")
    if not isinstance(options.workers, int):
        raise ValueError("workers: an Optimizer calls no function; evaluate what `ask` returns with your pool")
