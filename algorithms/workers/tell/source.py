"""The source of a search whose values are told."""

from collections.abc import Sequence
from queue import SimpleQueue

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.outputs import Outcome
from algorithms.workers.source import Arrivals, Source
from algorithms.workers.tell.reading import lengths_of
from algorithms.workers.tell.told import ToldPoints


class OptimizerClosed(BaseException):
    """Ends the method of an `Optimizer` that is closed before its end."""


class ToldSource(Source):
    """Puts out the points of each batch, and waits in the search's thread until the caller has told their outcomes.

    The search's thread and the caller take turns. It is the search's turn while `delivery` is not None, and only then
    does anything here change. So one assignment hands over a whole `tell`, and Ctrl-C cannot leave half of one.
    """

    has_function = False

    def __init__(self, dimension: int) -> None:
        self.out: Floats = np.empty((0, dimension))
        """The points of the latest batch that have no value."""
        self.told = ToldPoints(dimension)
        self.delivery: dict[int, Outcome] | None = {}
        """The outcomes for rows of `out` that the search is taking in."""
        self.lengths: tuple[int, ...] | None = None
        """The lengths of the vectors in every successful outcome."""
        self.is_closing = False
        # Queues and not locks, since the garbage collector may close an optimizer at any moment, in any thread.
        self.wake_search: SimpleQueue[None] = SimpleQueue()
        self.wake_caller: SimpleQueue[None] = SimpleQueue()

    def evaluate(self, x: Floats) -> Arrivals:
        self.out = x  # At once, so that late values are recognised even if the search ends before it waits for them.
        return self._arrivals(np.arange(len(x)))

    def see_logged(self, x: Floats, outcome: Outcome) -> None:
        """Take note of an evaluation from the checkpoint, which may be told again."""
        self._remember(x[None].copy(), [outcome])

    def candidates_for(self, x: Floats) -> tuple[Sequence[int], Floats]:
        """Return the points that a `tell` of `x` may be about, with the keys that they have in a `delivery`."""
        return range(len(self.out)), self.out

    def _arrivals(self, rows: np.ndarray) -> Arrivals:
        while len(rows):
            delivery = self._next_delivery()
            positions = sorted(delivery)
            outcomes = [delivery[position] for position in positions]
            arrivals = list(zip(rows[positions].tolist(), outcomes, strict=True))
            is_left = np.ones(len(rows), bool)
            is_left[positions] = False
            self._remember(self.out[~is_left], outcomes)
            self.out, rows = self.out[is_left], rows[is_left]
            # The search takes values in the order of the rows, and may stop at any. So the first goes last, when the
            # others are in the checkpoint.
            yield from arrivals[1:]
            yield arrivals[0]

    def _next_delivery(self) -> dict[int, Outcome]:
        """Give the turn to the caller, and wait until it has told something."""
        self.delivery = None
        self.wake_caller.put(None)
        while not self.is_closing:
            self.wake_search.get()
            if self.delivery is not None:
                return self.delivery
        raise OptimizerClosed

    def _remember(self, x: Floats, outcomes: list[Outcome]) -> None:
        if self.lengths is None:
            self.lengths = next(filter(None, map(lengths_of, outcomes)), None)
        self.told.add(x, outcomes, sum(self.lengths or ()))
