"""Watching a search between batches: the user's callback, the progress line, and word of the first failure."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.search import Search
from algorithms.interface import conventions
from algorithms.interface.result import intermediate_result
from algorithms.problem.function import describe_point
from algorithms.warning import warn

_SECONDS_BETWEEN_REDRAWS = 0.25
_SECONDS_BETWEEN_LINES = 30.0
_LINE_WIDTH = 70


class Observer:
    """Watches one search on the user's behalf."""

    def __init__(
        self,
        search: Search,
        callback: Callable[..., object] | None,
        names: tuple[str, ...] | None,
        *,
        shows_progress: bool,
    ) -> None:
        self.batches = 0
        self.search = search
        self.names = names
        self._callback = callback
        self._wants_result = callback is not None and conventions.parameter_names(callback) == {"intermediate_result"}
        self._line = _ProgressLine(search) if shows_progress else None
        self._has_warned_of_answer = False
        self._awaits_failure = search.problem.function.skips_failures

    def after_batch(self) -> None:
        """Count a batch, and show it to those who watch."""
        self.batches += 1
        if self._line:
            self._line.show()
        if self._awaits_failure:
            self.warn_of_first_failure()
        if self._callback is not None:
            self._call_back(self._callback)

    def show_last_line(self, message: str) -> None:
        """End the progress line with the result's message."""
        if self._line:
            self._line.show(message)

    def warn_of_first_failure(self) -> None:
        """Warn once, with the point and the traceback, as soon as an evaluation has been skipped."""
        if self._awaits_failure and self.search.ledger.failures:
            self._awaits_failure = False
            first = self.search.ledger.failures[0]
            place = describe_point(first["x"], self.names)
            warn(
                f"the function failed at x = {place}, and the search goes on. Later failures are "
                f"only counted, in `nfailed`.\n{first['traceback'] or first['error']}"
            )

    def _call_back(self, callback: Callable[..., object]) -> None:
        try:
            if self._wants_result:
                answer = callback(
                    intermediate_result=intermediate_result(self.search, self.search.ledger, self.batches)
                )
            else:
                answer = callback(self.search.decode(self.search.ledger.answer().point))
        except StopIteration:
            self.search.budget.stop(StopReason.CALLBACK)
        if isinstance(answer, bool | np.bool_) and answer and not self._has_warned_of_answer:
            self._has_warned_of_answer = True
            warn("the callback returned True, which is ignored; to end the run, raise StopIteration or set `target`")


class _ProgressLine:
    """A line on standard error. It is rewritten in place on a terminal and in a notebook, and elsewhere repeated."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._started = time.monotonic()
        self._shown = -math.inf
        self._is_in_place = sys.stderr.isatty() or "ipykernel" in sys.modules

    def show(self, ending: str = "") -> None:
        now = time.monotonic()
        interval = _SECONDS_BETWEEN_REDRAWS if self._is_in_place else _SECONDS_BETWEEN_LINES
        if not ending and now - self._shown <= interval:
            return
        self._shown = now
        search, answer = self._search, self._search.ledger.answer()
        minutes, seconds = divmod(round(now - self._started), 60)
        ledger, free = search.ledger, search.ledger.free_evaluations
        line = f"{ledger.evaluations - free:,}/{ledger.budget - free:,} evaluations in {minutes}:{seconds:02}"
        line += f", best {search.problem.sign * answer.cost:.8g}"
        if not answer.is_feasible:
            line += f" (infeasible by {answer.violation:.3g})"
        if ending:
            line += f". {ending}"
        if self._is_in_place:
            line = f"\r{line:<{_LINE_WIDTH}}"
        if ending or not self._is_in_place:
            line += "\n"
        with suppress(OSError):
            sys.stderr.write(line)
            sys.stderr.flush()
