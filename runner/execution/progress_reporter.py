"""In a worker: sending a long run's progress and journal to the driver, which alone writes."""

import time
import weakref
from collections.abc import Callable

from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.journal import Journal, sound_part
from runner.execution.isolation.deadline import SetClock
from runner.outcome import ProgressUpdate, ResumeState

SECONDS = 20.0
"""Between updates. A shorter run sends none."""
_QUICK_EVALUATION_SECONDS = 30e-6
"""A run whose evaluations take less than this keeps no journal, since replaying one would save it little."""
_FIRST_TIMED, _LAST_TIMED = 1000, 3000
"""The evaluations over which that is measured. Earlier ones include imports and warming up."""
_MOST_JOURNAL_BYTES = 500_000_000
"""The driver holds each journal in memory, and `Outputs` can make one large. What was logged up to here stays valid."""

Post = Callable[[ProgressUpdate], bool]
"""Sends an update to the driver, and returns whether it arrived."""


class ProgressReporter:
    """Owns a run's journal, and every `SECONDS` posts its new records together with the run's progress.

    It works between evaluations and not on a thread, which would not get a turn beside compiled code.
    """

    def __init__(self, run_id: str, resumed: ResumeState, post: Post | None, set_clock: SetClock | None = None) -> None:
        self._run_id = run_id
        self._post = post
        self._set_clock = set_clock
        log = sound_part(resumed.log)
        self.journal = Journal(log, self._append, caught_up=self._note_end_of_replay)
        self.journal.is_kept = post is not None or bool(log)
        self.can_post = post is not None
        self.is_resumed = bool(log)
        self._sent_bytes = len(log)
        self._unsent = bytearray()
        self._earlier_seconds = resumed.seconds
        self._started = self._last_sent = self._timing_began = time.perf_counter()
        self._replay_seconds: float | None = None if log else 0.0
        """None until the replay has ended."""

    def watch(self, evaluator: Evaluator, sign: float) -> None:
        """Take the run's progress from this evaluator, whose values are the user's times `sign`."""
        self._evaluator = weakref.proxy(evaluator)  # So that it closes no cycle.
        self._sign = sign

    def total_seconds(self, seconds_here: float) -> float:
        """Return what the whole run has cost: its beginning as that was first computed, and not as it was replayed."""
        replay_seconds = seconds_here if self._replay_seconds is None else self._replay_seconds
        return self._earlier_seconds + max(seconds_here - replay_seconds, 0)

    def send_if_due(self) -> None:
        """Post an update if the last one is `SECONDS` old. Records that do not arrive go with the next."""
        now = time.perf_counter()
        if now - self._last_sent < SECONDS or self.journal.is_replaying or self._post is None:
            return
        evaluator = self._evaluator
        update = ProgressUpdate(
            self._run_id,
            evaluations=max(evaluator.evaluations, self.journal.logged),
            budget=evaluator.budget,
            best=self._sign * (evaluator.best_value - evaluator.trace.optimal_value) + 0.0,  # Not -0.0.
            seconds=self.total_seconds(now - self._started),
            offset=self._sent_bytes,
            log=bytes(self._unsent),
        )
        if self._post(update):
            self._sent_bytes += len(self._unsent)
            self._unsent = bytearray()
        self._last_sent = time.perf_counter()

    def _append(self, record: bytes) -> None:
        self._unsent += record
        if not self._sent_bytes:
            self._give_up_journal_if_quick()
        if self._sent_bytes + len(self._unsent) > _MOST_JOURNAL_BYTES:
            self.journal.is_kept = False
        self.send_if_due()

    def _give_up_journal_if_quick(self) -> None:
        if self.journal.logged == _FIRST_TIMED:
            self._timing_began = time.perf_counter()
        elif self.journal.logged == _LAST_TIMED:
            seconds = time.perf_counter() - self._timing_began
            self.journal.is_kept = seconds >= _QUICK_EVALUATION_SECONDS * (_LAST_TIMED - _FIRST_TIMED)

    def _note_end_of_replay(self) -> None:
        self._replay_seconds = time.perf_counter() - self._started
        if self._set_clock is not None:
            self._set_clock(self._earlier_seconds)
