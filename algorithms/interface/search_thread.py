"""Running a search in a thread of its own, so that its method can wait for values without being rewritten."""

import contextvars
import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty
from typing import TYPE_CHECKING

from algorithms.interface.told_function import NOT_ENDED, OptimizerClosed, ToldFunction

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_POLL_SECONDS = 0.25
"""On Windows, and for a signal that another thread receives, Ctrl-C is noticed only between two waits."""
_GRACE_SECONDS = 2.0
"""How long `close` waits for the method's next request, and then again for it to answer an exception."""


class SearchThread:
    """Calls `search` in a daemon thread. It must not refer to the `Optimizer`, which could then never be dropped."""

    def __init__(self, function: ToldFunction, search: Callable[[], "OptimizeResult"]) -> None:
        self.has_ended = False
        self.was_cut_short = False
        """Whether `close` ended the search."""
        self.result: OptimizeResult | None = None
        self.error: BaseException | None = None
        self._function = function
        context = contextvars.copy_context()  # NumPy's handling of floating-point errors is in it.
        self._thread = threading.Thread(target=context.run, args=(self._run, search), name="ccpso-search", daemon=True)

    @property
    def is_current(self) -> bool:
        """Whether this is called from inside the search, as a callback is."""
        return threading.current_thread() is self._thread

    def start(self) -> None:
        """Begin the search."""
        self._thread.start()

    def wait(self) -> None:
        """Let the search run until it needs values or has ended. After Ctrl-C, this can be called again."""
        function = self._function
        if not self._thread.is_alive() and not self.has_ended:
            raise RuntimeError("an Optimizer cannot be used in a forked process; call `tell` where it was made")
        if function.delivery is not None and not self.has_ended:
            function.wake_search.put(None)
        while function.delivery is not None and not self.has_ended:
            with suppress(Empty):
                function.wake_caller.get(timeout=_POLL_SECONDS)
        if self.has_ended:
            self._thread.join()

    def close(self) -> None:
        """End the search and its thread. Only a method that is stuck in compiled code outlasts this."""
        self._function.is_closing = True
        self._function.wake_search.put(None)
        if self.is_current or not self._thread.is_alive():
            return
        self._thread.join(_GRACE_SECONDS)
        if self._thread.is_alive() and self._function.delivery is not None:  # The method is still computing.
            thread_id = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, ctypes.py_object(OptimizerClosed))
        self._thread.join(_GRACE_SECONDS)

    def _run(self, search: Callable[[], "OptimizeResult"]) -> None:
        try:
            self.result = search()
        except BaseException as error:
            self.result = getattr(error, "ccpso_result", None)
            if not self._function.is_closing:
                self.error = error
            else:
                self.was_cut_short = True
                if self.result is not None:
                    self.result.update(NOT_ENDED)
        finally:
            self.has_ended = True
            self._function.wake_caller.put(None)
