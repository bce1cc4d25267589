"""In a worker: resuming a long run from its log, and sending its progress and new records to the driver."""

import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass

from numpy.random import Generator

from algorithms.checkpoints.log import Log
from algorithms.checkpoints.replay import Journal
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.method import Method
from algorithms.problem.statement import PosedProblem
from algorithms.workers.source import DivergedError, Source
from runner.execution.isolation.deadline import SetClock
from runner.execution.jobs.computing.journal_tails import TailWriter
from runner.outcome import Progress, ProgressUpdate, ResumeState

SECONDS = 20.0
"""Between updates. A shorter run sends none."""
_QUICK_EVALUATION_SECONDS = 30e-6
"""A run whose evaluations take less than this keeps no log, since replaying one would save it little."""
_FIRST_TIMED, _LAST_TIMED = 1000, 3000
"""The evaluations over which that is measured. Earlier ones include imports and warming up."""
_MOST_BYTES_WITH_POINTS = 50_000_000
"""Beyond this size a log has only the digests of its points, which a replay needs. It passes through the driver."""
_MOST_BYTES = 500_000_000
"""`Outputs` can make a log large even so. What was logged up to here stays valid."""

Post = Callable[[ProgressUpdate], bool]
"""Sends an update to the driver, and returns whether it arrived."""


@dataclass(frozen=True)
class ToTheDriver:
    """A `Post`, together with the file that keeps a run's records between two updates."""

    post: Post
    tail: TailWriter

    def __call__(self, update: ProgressUpdate) -> bool:
        return self.post(update)


class ProgressReporter:
    """Owns a run's log, and every `SECONDS` posts its new records together with the run's progress.

    It works between evaluations and not on a thread, which would not get a turn beside compiled code.
    """

    def __init__(self, run_id: str, resumed: ResumeState, post: Post | None, set_clock: SetClock | None = None) -> None:
        self._run_id = run_id
        self._resumed = resumed
        self._post = post
        self._set_clock = set_clock
        self.can_post = post is not None
        self.is_resumed = bool(resumed.log or resumed.old_log)
        self.why_set_aside = resumed.why_set_aside
        """Why the run's stored log is of no more use, until the driver has been told."""
        self._tail = post.tail if isinstance(post, ToTheDriver) else TailWriter("", run_id)
        self._extends_stored_log = True
        """False while the driver may still have a log of this run that is to be set aside."""
        self._journal = Journal(Log(), self._append)
        self._log_bytes = len(resumed.log)
        self._unsent = bytearray()
        self._earlier_seconds = resumed.seconds
        self._started = self._last_sent = self._timing_began = time.perf_counter()
        self._replay_seconds: float | None = None if self.is_resumed else 0.0
        """None until the replay has ended."""

    def journal(self, problem: PosedProblem, method: Method, budget: int, rng: Generator, source: Source) -> Journal:
        """Return the run's journal. Raise a DivergedError if the function no longer gives the logged values."""
        log = Log(self._resumed.log)
        if self._resumed.old_log:
            log = Log(self._converted(problem, method, budget, rng))
        if len(log):
            from algorithms.checkpoints.same_function import check_values  # Not at the top: most runs are new.

            is_noisy = check_values(log.points_with_outcomes(), problem, source)
            if is_noisy and self._resumed.log and self._resumed.seconds < SECONDS:
                # A replay does not restore the noise. Doing these few seconds again keeps the run repeatable.
                raise DivergedError("its function is noisy, and it had run for only a few seconds")
        elif self.is_resumed:
            self._earlier_seconds = 0.0
            self._note_end_of_replay()
        if self.why_set_aside:
            self._extends_stored_log = False
            self._tail.remove()
        self._journal = Journal(log, self._append, self._send, self._note_end_of_replay if len(log) else lambda: None)
        self._journal.is_kept = self.can_post or bool(len(log))
        return self._journal

    def watch(self, ledger: Ledger) -> None:
        """Take the run's progress from this ledger."""
        self._ledger = weakref.proxy(ledger)  # So that it closes no cycle.

    def total_seconds(self, seconds_here: float) -> float:
        """Return what the whole run has cost: its beginning as that was first computed, and not as it was replayed."""
        replay_seconds = seconds_here if self._replay_seconds is None else self._replay_seconds
        return self._earlier_seconds + max(seconds_here - replay_seconds, 0)

    def send_if_due(self) -> None:
        """Post an update if the last one is `SECONDS` old."""
        if time.perf_counter() - self._last_sent >= SECONDS and not self._journal.is_replaying:
            self._send()

    def _send(self) -> None:
        """Records that do not arrive go with the next update."""
        if self._post is None:
            return
        update = ProgressUpdate(self._run_id, self._progress(), bytes(self._unsent), self.why_set_aside)
        if self._post(update):
            self._tail.note_update(update.log)
            self._extends_stored_log = not self.why_set_aside
            self._unsent = bytearray()
            self.why_set_aside = ""
        self._last_sent = time.perf_counter()

    def _progress(self) -> Progress:
        ledger = self._ledger
        return Progress(
            evaluations=max(ledger.evaluations, self._journal.logged),
            budget=ledger.budget,
            best=ledger.problem.sign * (ledger.best_value - ledger.trace.optimal_value) + 0.0,  # Not -0.0.
            seconds=self.total_seconds(time.perf_counter() - self._started),
        )

    def _converted(self, problem: PosedProblem, method: Method, budget: int, rng: Generator) -> bytes:
        from algorithms.checkpoints import migration

        conversion = migration.convert(self._resumed.old_log, problem, method, rng, [budget])
        if conversion.recovered < conversion.logged or conversion.is_damaged:
            self.why_set_aside = f"could use only the first {conversion.recovered:,} of its logged evaluations"
            self._earlier_seconds *= conversion.recovered / max(conversion.logged, 1)
        self._unsent += conversion.log
        self._log_bytes += len(conversion.log)
        return conversion.log

    def _append(self, record: bytes) -> None:
        journal = self._journal
        self._unsent += record
        self._log_bytes += len(record)
        if self._extends_stored_log:
            self._tail.extend(self._unsent, self._progress)
        if self._log_bytes == len(self._unsent):  # Nothing has been stored yet.
            self._give_up_journal_if_quick()
        if self._log_bytes > _MOST_BYTES_WITH_POINTS:
            journal.writer.keeps_points = False
            journal.is_kept &= self._log_bytes <= _MOST_BYTES
        self.send_if_due()

    def _give_up_journal_if_quick(self) -> None:
        if self._journal.logged == _FIRST_TIMED:
            self._timing_began = time.perf_counter()
        elif self._journal.logged == _LAST_TIMED and not self.is_resumed:
            seconds = time.perf_counter() - self._timing_began
            self._journal.is_kept = seconds >= _QUICK_EVALUATION_SECONDS * (_LAST_TIMED - _FIRST_TIMED)
            if not self._journal.is_kept:
                self._tail.remove()

    def _note_end_of_replay(self) -> None:
        self._replay_seconds = time.perf_counter() - self._started
        if self._set_clock is not None:
            self._set_clock(self._earlier_seconds)
