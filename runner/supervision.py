"""What goes on around a driver's jobs: showing their progress, and saving their work when a signal comes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from experiments.text.wording import counted
from runner import progress
from runner.errors import Interrupted, RunError
from runner.execution.interrupts import Interrupts
from runner.planning.plan import Plan
from runner.storage.recorder import Recorder

if TYPE_CHECKING:
    from runner.execution.jobs.computing.journal_tails import JournalTails
    from runner.execution.jobs.pool import Pool


class Supervision:
    """Watches over the computing of one plan. Enter `watching` before Ray starts, and `saving` once it has.

    Args:
        abandon: called on another thread if Ray hangs after a signal. What had finished is saved by then.
    """

    def __init__(
        self, plan: Plan, recorder: Recorder, tell: Callable[[str], None], abandon: Callable[[Interrupted], None]
    ) -> None:
        self.display = progress.Progress(plan.to_do, plan.work, tell, may_draw=tell is progress.tell)
        self.interrupted = Interrupts(self._on_signal, self._if_stuck)
        self._recorder = recorder
        self._abandon = abandon
        self._journal_tails: JournalTails | None = None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show the progress and handle signals in the block. An error after a signal is taken to be caused by it."""
        with self.interrupted, self.display:
            try:
                yield
            except Exception as error:
                if not self.interrupted():
                    raise
                if self._recorder.has_unsaved and isinstance(error, RunError):
                    raise Interrupted(f"Interrupted: {error}") from None

    @contextmanager
    def saving(self, pool: "Pool") -> Iterator[None]:
        """Save what is left of the pool's work when the block ends, for any reason."""
        self._journal_tails = pool.journal_tails
        has_ended_well = False
        try:
            yield
            has_ended_well = not self.interrupted()
        finally:
            if not has_ended_well:
                self._add_journal_tails()
            self._recorder.close(give_up=self.interrupted)

    def while_checking(self, pool: "Pool", what: str) -> None:
        """Show that the workers check something before the jobs begin, and end that after a signal."""
        if self.interrupted():
            raise RunError(f"interrupted while checking {what}")
        self.display.show_checking(what, pool.waiting_for())

    def interruption(self) -> Interrupted:
        """Return the exception that says what has been saved."""
        unfinished = self._recorder.checkpoints.runs_extended
        more = f", and the evaluations of {counted(unfinished, 'unfinished run')}" if unfinished else ""
        return Interrupted(f"Interrupted: {self.display.done:,} new runs are saved{self._recorder.where()}{more}.")

    def _on_signal(self) -> None:
        if self._journal_tails:
            self._journal_tails.cut_off()
        self._recorder.save_now()

    def _if_stuck(self) -> None:
        self._add_journal_tails()
        self._recorder.save_now()
        self._abandon(self.interruption())

    def _add_journal_tails(self) -> None:
        """Give the recorder the evaluations that long runs have made since their last updates."""
        for update in self._journal_tails.take() if self._journal_tails else ():
            self._recorder.checkpoints.add(update)
