"""A progress bar on a terminal or in a notebook, and plain lines on standard error elsewhere."""

import contextlib
import html
import importlib
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Self

import rich.progress
from rich.console import Console

from experiments.text.wording import counted

_REDRAW_SECONDS = 0.25
_MIN_SECONDS_BETWEEN_LINES = 5
_MAX_SECONDS_BETWEEN_LINES = 60
_SHARE_OF_ELAPSED_BETWEEN_LINES = 0.1
"""Without a bar, lines come more rarely as the experiment goes on, so that a night's log stays short."""
_BAR_WIDTH = 20
_LONGEST_ESTIMATE_SECONDS = 1e9


def tell(message: str) -> None:
    """Print a message for the user on standard error."""
    with contextlib.suppress(OSError):  # A closed terminal must not cost a run.
        print(message, file=sys.stderr, flush=True)


def in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _TerminalBar:
    def __init__(self, console: Console) -> None:
        columns = rich.progress.BarColumn(_BAR_WIDTH), rich.progress.TextColumn("{task.description}", markup=False)
        self._bar = rich.progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("starting Ray", total=1)
        self._bar.start()

    def show(self, share: float, line: str) -> None:
        self._bar.update(self._task, completed=share, description=line)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._bar.stop()


class _NotebookBar:
    """Plain HTML that is replaced in place, which needs no widgets."""

    def __init__(self) -> None:
        display = importlib.import_module("IPython.display").display
        self._output = display(self._content(0, "starting Ray"), raw=True, display_id=True)

    def show(self, share: float, line: str) -> None:
        self._output.update(self._content(share, line), raw=True)

    def close(self) -> None:
        self._output.update({"text/plain": "", "text/html": ""}, raw=True)

    def _content(self, share: float, line: str) -> dict[str, str]:
        bar = f'<progress value="{share:.4f}"></progress> {html.escape(line)}'
        return {"text/plain": line, "text/html": bar}


class Progress:
    """Counts the jobs that have ended, and shows that with an estimate of the time left.

    Args:
        jobs: how many jobs there are to do.
        work: the sum of their `demands.work`. The estimate goes by work, since jobs differ widely in length.
        may_draw: whether a bar may be drawn. Otherwise lines go to `tell`.
    """

    def __init__(self, jobs: int, work: float, tell: Callable[[str], None], *, may_draw: bool) -> None:
        self.tell = tell
        self.done = self.failed = self.skipped = 0
        self.long_runs: dict[str, float] = {}
        """By run id, the share of its budget that each long run has spent."""
        self.expect(jobs, work)
        self._work_done = 0.0
        self._started = self._working_since = self._last_printed = time.monotonic()
        self._last_updated: float | None = None
        self._last_situation: tuple[str, int, int] | None = None
        self._may_draw = may_draw
        self._bar: _TerminalBar | _NotebookBar | None = None

    def __enter__(self) -> Self:
        if self._may_draw and in_notebook():
            self._bar = _NotebookBar()
        elif self._may_draw:
            console = Console(stderr=True)
            if console.is_terminal and not console.is_dumb_terminal:
                self._bar = _TerminalBar(console)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.close()

    @property
    def elapsed(self) -> str:
        """The time since the start, as H:MM:SS."""
        return _clock(time.monotonic() - self._started)

    def expect(self, jobs: int, work: float) -> None:
        """Set how much there is to do, before any of it is counted."""
        self.jobs = jobs
        self._work = work

    @property
    def ended(self) -> int:
        """The number of jobs that are done, have failed or were skipped."""
        return self.done + self.failed + self.skipped

    def show_checking(self, what: str, lacking: str | None) -> None:
        """Show what is being checked before the runs, and what that waits for. A line is printed when this changes."""
        line = f"checking {what}" + (f", waiting for {lacking}" if lacking else "")
        if self._bar and self._last_situation != (line, 0, 0):
            self._bar.show(0, line)
        elif self._last_situation != (line, 0, 0):
            self.tell(line)
        self._last_situation = line, 0, 0

    def count(self, work: float, *, failed: bool) -> None:
        """Count a job that has ended."""
        if failed:
            self.failed += 1
        else:
            self.done += 1
        self._work_done += work

    def skip(self, jobs: int, work_each: float) -> None:
        """Count jobs that will not be run."""
        self.skipped += jobs
        self._work -= jobs * work_each

    def show(self, nodes: int, cpus: int, waiting_for: Callable[[], str | None]) -> None:
        """Update the bar, or print a line if one is due. It is cheap to call this often."""
        now = time.monotonic()
        if self._last_updated is not None and now - self._last_updated < _REDRAW_SECONDS:
            return
        lacking = waiting_for() or ""
        if not self._work_done and (lacking or self._last_updated is None):
            self._working_since = now  # Starting Ray and waiting for nodes do not count in the estimate.
        self._last_updated = now
        situation = lacking, nodes, cpus
        has_changed = situation != self._last_situation
        self._last_situation = situation

        counts = f"{self.done:,}/{self.jobs:,} done, {self.failed:,} failed"
        state = f"waiting for {lacking}" if lacking else self._time_left(now) + self._long_runs()
        line = f"{counts}, {state} ({counted(nodes, 'node')}, {counted(cpus, 'CPU')})"
        if self._bar:
            self._bar.show(self.ended / self.jobs, line)
        elif has_changed or now - self._last_printed >= self._seconds_between_lines(now):
            self._last_printed = now
            self.tell(line)

    def _time_left(self, now: float) -> str:
        if not self._work_done:
            return "running"
        seconds_per_work = (now - self._working_since) / self._work_done
        return f"{_clock(seconds_per_work * max(self._work - self._work_done, 0))} left"

    def _long_runs(self) -> str:
        if not self.long_runs:
            return ""
        least = f"{min(self.long_runs.values()):.0%}"
        most = f"{max(self.long_runs.values()):.0%}"
        shares = least if least == most else f"{least} to {most}"
        return f"; {counted(len(self.long_runs), 'long run')} at {shares}"

    def _seconds_between_lines(self, now: float) -> float:
        seconds = _SHARE_OF_ELAPSED_BETWEEN_LINES * (now - self._started)
        return min(max(seconds, _MIN_SECONDS_BETWEEN_LINES), _MAX_SECONDS_BETWEEN_LINES)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, _LONGEST_ESTIMATE_SECONDS))))
