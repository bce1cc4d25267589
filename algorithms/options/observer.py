"""Watching a search between batches: the callback, the stopping rules, the progress line and the result."""

import inspect
import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.options import habits

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


class Observer:
    def __init__(self, search: Evaluator, callback: Callable[..., object] | None, *, shows_progress: bool) -> None:
        self._search, self._callback = search, callback
        self.target, self.deadline = -math.inf, math.inf
        self.is_replaying: Callable[[], bool] = lambda: False
        self._batches, self._stopped, self._warned = 0, False, False
        self._line = _ProgressLine(search) if shows_progress else None
        try:
            self._wants_result = bool(
                callback and set(inspect.signature(callback).parameters) == {"intermediate_result"}
            )
        except ValueError:  # Some built-in callables have no signature.
            self._wants_result = False

    def __call__(self) -> None:
        self._batches += 1
        if self._line:
            self._line.show()
        if self._callback is not None:
            self._call_back(self._callback)
        is_late = self.deadline < math.inf and time.monotonic() > self.deadline and not self.is_replaying()
        if self._stopped or self._search.best_value <= self.target or is_late:
            self._search.remaining = 0
            raise BudgetSpent

    def _call_back(self, callback: Callable[..., object]) -> None:
        try:
            answer = (
                callback(intermediate_result=self._result()) if self._wants_result else callback(self._search.best_x)
            )
        except StopIteration:
            self._stopped = True
            return
        if isinstance(answer, bool | np.bool_) and answer and not self._warned:
            self._warned = True
            habits.warn(
                "the callback returned True, which is ignored; to end the run, raise StopIteration or set `target`"
            )

    def final_result(self, error: BaseException | None = None) -> "OptimizeResult":
        search = self._search
        if error is not None:
            status, message = 4, f"Broken off by {type(error).__name__}."
        elif search.best_value == math.inf:
            status, message = 1, "Failed: the function gave no finite value."
        elif self._stopped:
            status, message = 99, "`callback` raised `StopIteration`."
        elif search.best_value <= self.target:
            status, message = 2, "The target is reached."
        elif search.evaluations == search.budget:
            status, message = 0, "The budget is spent."
        else:
            status, message = (
                (3, "The time limit is reached.") if search.spent else (0, "The method stopped by itself.")
            )
        if self._line:
            self._line.show(message)
        trace = {"trace_evaluations": np.array(search.trace.evaluations), "trace_best": np.array(search.trace.best)}
        return self._result(success=status in (0, 2, 3), status=status, message=message, **trace, **search.findings)

    def _result(self, **more: Any) -> "OptimizeResult":
        from scipy.optimize import OptimizeResult  # Not at the top: workers import this package, and need only NumPy.

        search = self._search
        return OptimizeResult(
            x=search.best_x, fun=search.best_value, nfev=search.evaluations, nit=self._batches, **more
        )


class _ProgressLine:
    """Rewritten in place on a terminal and in a notebook; elsewhere, a new line now and then."""

    def __init__(self, search: Evaluator) -> None:
        self._search, self._started, self._shown = search, time.monotonic(), -math.inf
        self._in_place = sys.stderr.isatty() or "ipykernel" in sys.modules

    def show(self, ending: str = "") -> None:
        search, now = self._search, time.monotonic()
        if ending or now - self._shown > (0.25 if self._in_place else 30):
            self._shown, minutes, seconds = now, *divmod(round(now - self._started), 60)
            line = f"{search.evaluations:,}/{search.budget:,} evaluations in {minutes}:{seconds:02}"
            line += f", best {search.best_value:.8g}"
            line += f". {ending}" if ending else ""
            with suppress(OSError):
                sys.stderr.write(f"\r{line:<70}" + "\n" * bool(ending) if self._in_place else f"{line}\n")
                sys.stderr.flush()
