"""In a worker: sending a long run's progress and journal to the driver, which alone writes."""

import time
import weakref
from collections.abc import Callable

from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.journal import RECORD_BYTES, Journal, sound_part
from runner.outcome import ProgressUpdate, ResumeState

SECONDS = 20.0
"""Between bulletins. A shorter run sends none."""
_QUICK, _TRIAL = 30e-6, (1000, 3000)
"""A run that takes less for each of these evaluations keeps no journal: replaying one would save it little."""


class Courier:
    """It works between evaluations, since a thread would not get a turn beside compiled code."""

    def __init__(self, run_id: str, head: ResumeState, post: Callable[[ProgressUpdate], bool] | None) -> None:
        self._run_id, self._post, log = run_id, post, sound_part(head.log)
        self.journal = Journal(log, self._append, caught_up=self._caught_up)
        self.journal.is_kept, self._trial_began = bool(post or log), 0.0
        self._offset, self._unsent, self._head_seconds = len(log), bytearray(), head.seconds
        self._started = self._sent = time.perf_counter()
        self._replay_seconds: float | None = None if log else 0.0

    def serve(self, search: Evaluator) -> None:
        self._search = weakref.proxy(search)
        if self._post:
            search.after_batch = self._send_if_due

    def true_cost(self, seconds: float) -> float:
        """For a run that has taken that long here: with its first part as that was computed, not as it was replayed."""
        return self._head_seconds + max(
            seconds - (seconds if self._replay_seconds is None else self._replay_seconds), 0
        )

    def _append(self, record: bytes) -> None:
        self._unsent += record
        if not self._offset and (count := len(self._unsent) // RECORD_BYTES) in _TRIAL:
            before, self._trial_began = self._trial_began, time.perf_counter()
            if count == _TRIAL[1] and self._trial_began - before < _QUICK * (_TRIAL[1] - _TRIAL[0]):
                self.journal.is_kept = False
        self._send_if_due()

    def _send_if_due(self) -> None:
        now = time.perf_counter()
        if now - self._sent < SECONDS or self.journal.unread or not self._post:
            return
        search, seconds = self._search, self.true_cost(now - self._started)
        evaluations = max(search.evaluations, (self._offset + len(self._unsent)) // RECORD_BYTES)
        best = search.best_value - search.trace.optimal_value
        if self._post(
            ProgressUpdate(self._run_id, evaluations, search.budget, best, seconds, self._offset, bytes(self._unsent))
        ):
            self._offset, self._unsent = self._offset + len(self._unsent), bytearray()
        self._sent = time.perf_counter()

    def _caught_up(self) -> None:
        self._replay_seconds = time.perf_counter() - self._started
