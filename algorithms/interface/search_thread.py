"""Running a search in a thread of its own, so that its method can wait for values without being rewritten."""

import contextvars
import threading
from contextlib import suppress
from queue import Empty
from typing import TYPE_CHECKING

from algorithms.checkpoints.checkpoint import Checkpoint
from algorithms.interface.call import Call
from algorithms.interface.observer import Observer
from algorithms.interface.result import NOT_ENDED, early_result
from algorithms.interface.running import run_call
from algorithms.workers.tell.source import OptimizerClosed, ToldSource

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_POLL_SECONDS = 0.25
"""On Windows, and for a signal that another thread receives, Ctrl-C is noticed only between two waits."""
_GRACE_SECONDS = 2.0
"""How long `close` waits for the method's next request."""


class SearchThread:
    """Runs a call in a daemon thread. It must not refer to the `Optimizer`, which could then never be dropped."""

    def __init__(self, call: Call, source: ToldSource, checkpoint: Checkpoint | None) -> None:
        self.has_ended = False
        self.was_cut_short = False
        """Whether `close` ended the search."""
        self.result: OptimizeResult | None = None
        self.error: BaseException | None = None
        self._source = source
        self._observer: Observer | None = None
        context = contextvars.copy_context()  # NumPy's handling of floating-point errors is in it.
        self._thread = threading.Thread(
            target=context.run, args=(self._run, call, checkpoint), name="ccpso-search", daemon=True
        )

    @property
    def is_current(self) -> bool:
        """Whether this is called from inside the search, as a callback is."""
        return threading.current_thread() is self._thread

    def start(self) -> None:
        """Begin the search."""
        self._thread.start()

    def wait(self) -> None:
        """Let the search run until it needs values or has ended. After Ctrl-C, this can be called again."""
        source = self._source
        if not self._thread.is_alive() and not self.has_ended:
            raise RuntimeError("an Optimizer cannot be used in a forked process; call `tell` where it was made")
        if source.delivery is not None and not self.has_ended:
            source.wake_search.put(None)
        while source.delivery is not None and not self.has_ended:
            with suppress(Empty):
                source.wake_caller.get(timeout=_POLL_SECONDS)
        if self.has_ended:
            self._thread.join()

    def result_so_far(self) -> "OptimizeResult":
        """Return the result if the search has ended, and otherwise the best of all that has been told."""
        assert self._observer is not None
        return self.result or early_result(self._observer.search, self._observer.batches, self._observer.names)

    def close(self) -> None:
        """End the search. A method that is still computing ends at its next request, and is not waited for long."""
        self._source.is_closing = True
        self._abort_if_closing()
        self._source.wake_search.put(None)
        if not self.is_current and self._thread.is_alive():
            self._thread.join(_GRACE_SECONDS)

    def _follow(self, observer: Observer) -> None:
        self._observer = observer
        self._abort_if_closing()

    def _abort_if_closing(self) -> None:
        """This ends even a method that catches every exception."""
        if self._source.is_closing and self._observer is not None and not self.has_ended:
            self._observer.search.budget.abort(OptimizerClosed())

    def _run(self, call: Call, checkpoint: Checkpoint | None) -> None:
        try:
            self.result = run_call(call, self._source, checkpoint, on_start=self._follow)
        except BaseException as error:
            self.result = getattr(error, "ccpso_result", None)
            if not self._source.is_closing:
                self.error = error
            else:
                self.was_cut_short = True
                if self.result is not None:
                    self.result.update(NOT_ENDED)
        finally:
            self.has_ended = True
            self._source.wake_caller.put(None)
