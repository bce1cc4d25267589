"""`Optimizer`: the search of `minimize`, for a function that the caller evaluates."""

import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np

from algorithms.arrays import Floats
from algorithms.checkpoints.checkpoint import Checkpoint
from algorithms.interface.call import Call, read_call
from algorithms.interface.search_thread import SearchThread
from algorithms.parameters import checked, whole
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import ProblemStatement
from algorithms.workers.tell import reading
from algorithms.workers.tell.asynchronous import AsynchronousToldSource
from algorithms.workers.tell.matching import Matcher
from algorithms.workers.tell.source import ToldSource

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MOST_ASKED = 100_000
_by_checkpoint: "weakref.WeakValueDictionary[Path, Optimizer]" = weakref.WeakValueDictionary()


class Optimizer:
    """Asks for points and is told their values. Told the same values, it gives the result of `minimize`.

        with Optimizer(bounds, "auto", budget=5000, rng=0, checkpoint="state") as optimizer:
            while not optimizer.done:
                points = optimizer.ask()
                optimizer.tell(points, [cost(x) for x in points])
        optimizer.result

    Args:
        bounds: as in `minimize`; or a `Problem`, whose function and timeout are not used.
        method: "auto", a name from `ccpso list`, or a function `(search, rng, **parameters)`.
        **keywords: those of `minimize`, except `args` and `timeout`, and the method's parameters. With `checkpoint`,
            an Optimizer with the same arguments goes on in a later process where this one was.
    """

    def __init__(
        self, bounds: Any = None, method: str | Callable[..., object] | None = "auto", **keywords: Any
    ) -> None:
        problem = None
        if isinstance(bounds, ProblemStatement):
            stated: dict[str, Any] = bounds.as_keywords() | {"function": None, "timeout": None}
            problem = ProblemStatement(**stated)
            bounds = None
        elif callable(bounds):
            raise TypeError("an Optimizer takes the bounds first, and no function: its values come from `tell`")
        call = read_call(problem, bounds, method, keywords)
        _check_nothing_is_for_a_function(call)
        _close_predecessor_if_interactive(call.options.checkpoint)
        self._checkpoint = None if call.options.checkpoint is None else Checkpoint(call.options.checkpoint)
        self._problem, self._names = call.problem, call.names
        self._source = (AsynchronousToldSource if call.options.asynchronous else ToldSource)(
            call.problem.space.dimension
        )
        self._thread = SearchThread(call, self._source, self._checkpoint)
        self._lock = threading.RLock()
        # Also when it is dropped, and when Python exits.
        self._close = weakref.finalize(self, _close, self._thread, self._checkpoint)
        try:
            self._thread.start()
            self._thread.wait()
            self._raise_if_broken_off()
            self._store()
        except BaseException:
            self.close()
            raise
        self._matcher = Matcher(self._source.told)
        if self._checkpoint is not None:
            _by_checkpoint[self._checkpoint.file.path.resolve()] = self

    @property
    def done(self) -> bool:
        """Whether the search has ended, so that no more points are asked for."""
        with self._turn():
            self._raise_error_of_the_search()
            return self._thread.has_ended and not self._thread.was_cut_short

    @property
    def result(self) -> "OptimizeResult":
        """The result, as `minimize` returns it. Before the end it has the best point so far, and the status -1."""
        if self._thread.is_current or not self._close.alive:
            return self._thread.result_so_far()
        with self._turn():
            return self._thread.result_so_far()

    def ask(self, count: int | None = None) -> Floats:
        """Return the points of the current batch that have no value yet, one per row. After the end there are none.

        If the search is asynchronous, return `count` new points instead, or one. There are fewer only near the end,
        when the rest of the budget is out. Whoever gets none, and asks again without having told anything, is taken to
        have lost those points, and gets others.
        """
        with self._turn():
            self._raise_if_broken_off()
            source = self._source
            if isinstance(source, AsynchronousToldSource):
                return self._new_points(source, checked("ask", whole(0, _MOST_ASKED), 1 if count is None else count))
            if count is not None:
                raise ValueError("ask: the method decides the size of a batch; for a count, give asynchronous=True")
            return (source.out[:0] if self._thread.has_ended else source.out).copy()

    def tell(self, points: Any, values: Any) -> None:
        """Give the values of some points, in any order. They are in the checkpoint, on disk, when this returns.

        A value that was told before is ignored, and so is one that comes after the end. If anything is wrong, a
        ValueError says what, and nothing is taken. If the checkpoint cannot be written, an OSError names it; the values
        are taken, and are written by the next `tell` that can.

        Args:
            points: rows that `ask` returned, in this process or an earlier one; or one such point.
            values: a number or `Outputs` for each point, or one `Outputs` with a row per point. NaN is a failure.
        """
        with self._turn():
            self._raise_if_broken_off()
            delivery = self._new_outcomes(points, values)
            if delivery and not self._thread.has_ended:
                self._source.delivery = delivery
                self._thread.wait()
            self._store()
            self._raise_if_broken_off()

    def close(self) -> None:
        """End the search's thread and release the checkpoint. `result` stays."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("an Optimizer cannot be pickled or copied; give it a `checkpoint`, and make it again from that")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Keep other callers out, and the search waiting, for the length of the block."""
        if self._thread.is_current:
            raise RuntimeError("a callback or a method may read an Optimizer's `result`, but not ask or tell")
        with self._lock:
            if self._close.alive:
                self._thread.wait()
            yield

    def _new_points(self, source: AsynchronousToldSource, count: int) -> Floats:
        """They are in the checkpoint when this returns, so that a later process can be told their values."""
        if len(source.offered) < count and not self._thread.has_ended:
            source.demand, source.delivery = count, {}
            self._thread.wait()
        self._store()
        self._raise_if_broken_off()
        points = np.array([] if self._thread.has_ended else source.offered[:count])
        del source.offered[:count]
        return points.reshape(-1, self._problem.space.dimension)

    def _store(self) -> None:
        """See that all values are on the disk, and release the checkpoint of a search that has ended."""
        if self._checkpoint is not None:
            self._checkpoint.file.sync()
            if self._thread.has_ended:
                self._checkpoint.close(self._thread.result)

    def _raise_error_of_the_search(self) -> None:
        if self._thread.error is not None:
            raise self._thread.error

    def _raise_if_broken_off(self) -> None:
        self._raise_error_of_the_search()
        if self._thread.was_cut_short or not (self._close.alive or self._thread.has_ended):
            raise ValueError("this Optimizer is closed; a new one with the same `checkpoint` goes on where it was")

    def _new_outcomes(self, points: Any, values: Any) -> dict[int, Outcome]:
        """Return the outcomes of a `tell` as a delivery for the source. This changes no value."""
        source, problem = self._source, self._problem
        with _refusal():
            x, is_single = reading.read_points(points, problem.space.dimension, self._names)
            outcomes = reading.read_values(values, x, is_single=is_single)
            keys, out = source.candidates_for(x)
            entries = self._matcher.match(x, outcomes, out)
        new = {row: outcomes[entry] for row, entry in entries.items()}
        if problem.constraints.nonlinear:
            for row in sorted(new):
                new[row] = reading.with_constraints(new[row], out[row], problem.function)
        with _refusal():
            reading.check_lengths(new.values(), source.lengths, problem)
        return {keys[row]: outcome for row, outcome in new.items()}


def _check_nothing_is_for_a_function(call: Call) -> None:
    """Raise a ValueError for a keyword of `minimize` that says how to call the function."""
    if call.problem.timeout is not None:
        raise ValueError("timeout: an Optimizer runs no evaluation that it could end; tell NaN for one that is late")
    if call.problem.function.args:
        raise ValueError("args: an Optimizer calls no function; pass them to yours")
    if not isinstance(call.options.workers, int):
        raise ValueError("workers: an Optimizer calls no function; evaluate what `ask` returns with your pool")


def _close(thread: SearchThread, checkpoint: Checkpoint | None) -> None:
    thread.close()
    if checkpoint is not None:
        checkpoint.close(thread.result)


def _close_predecessor_if_interactive(checkpoint: str | None) -> None:
    """When a notebook's cell is run again, the Optimizer of its last run still holds the file. Its values are in it."""
    ipython = sys.modules.get("IPython")
    is_interactive = hasattr(sys, "ps1") or (ipython is not None and ipython.get_ipython() is not None)
    if is_interactive and checkpoint is not None:
        predecessor = _by_checkpoint.get(Path(checkpoint).expanduser().resolve())
        if predecessor is not None:
            predecessor.close()


@contextmanager
def _refusal() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"tell: {error}. Nothing of this call was taken") from None
