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

from experiments.wording import counted


def tell(message: str) -> None:
    with contextlib.suppress(OSError):  # A closed terminal must not cost a run.
        print(message, file=sys.stderr, flush=True)


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _TerminalBar:
    def __init__(self, console: Console, jobs: int) -> None:
        columns = rich.progress.BarColumn(20), rich.progress.TextColumn("{task.description}", markup=False)
        self._bar = rich.progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("starting Ray", total=jobs)
        self._bar.start()

    def show(self, finished: int, line: str) -> None:
        self._bar.update(self._task, completed=finished, description=line)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._bar.stop()


class _NotebookBar:
    """Plain HTML that is replaced in place, which needs no widgets."""

    def __init__(self, jobs: int) -> None:
        self._jobs, display = jobs, importlib.import_module("IPython.display").display
        self._output = display(self._content(0, "starting Ray"), raw=True, display_id=True)

    def show(self, finished: int, line: str) -> None:
        self._output.update(self._content(finished, line), raw=True)

    def close(self) -> None:
        self._output.update({"text/plain": "", "text/html": ""}, raw=True)

    def _content(self, finished: int, line: str) -> dict[str, str]:
        bar = f'<progress value="{finished}" max="{self._jobs}"></progress> {html.escape(line)}'
        return {"text/plain": line, "text/html": bar}


class Progress:
    def __init__(self, jobs: int, work: float, tell: Callable[[str], None], *, may_draw: bool) -> None:
        self.tell = tell
        self.done = self.failed = self.skipped = 0
        self.long_runs: dict[str, float] = {}
        """The share of its budget that each has spent."""
        self._jobs, self._work, self._work_done = jobs, work, 0.0
        self._started = self._working_since = self._printed = time.monotonic()
        self._looked, self._waiting = 0.0, ""
        self._cluster = (0, 0)
        self._may_draw = may_draw
        self._bar: _TerminalBar | _NotebookBar | None = None

    def __enter__(self) -> Self:
        if self._may_draw and in_notebook():
            self._bar = _NotebookBar(self._jobs)
        elif self._may_draw and (console := Console(stderr=True)).is_terminal and not console.is_dumb_terminal:
            self._bar = _TerminalBar(console, self._jobs)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.close()

    @property
    def elapsed(self) -> str:
        return _clock(time.monotonic() - self._started)

    def count(self, work: float, *, failed: bool) -> None:
        self.failed += failed
        self.done += not failed
        self._work_done += work

    def skip(self, jobs: int, work_each: float) -> None:
        self.skipped += jobs
        self._work -= jobs * work_each

    def show(self, nodes: int, cpus: int, waiting_for: Callable[[], str | None]) -> None:
        now = time.monotonic()
        if now - self._looked < 0.25:
            return
        waiting, first_look = waiting_for() or "", not self._looked
        if not self._work_done and (waiting or first_look):
            self._working_since = now
        news = first_look or waiting != self._waiting or (nodes, cpus) != self._cluster
        self._looked, self._waiting, self._cluster = now, waiting, (nodes, cpus)

        line = f"{self.done:,}/{self._jobs:,} done, {self.failed:,} failed, "
        if waiting:
            line += f"waiting for {waiting}"
        elif self._work_done:
            left = (now - self._working_since) * max(self._work - self._work_done, 0) / self._work_done
            line += f"{_clock(left)} left"
        else:
            line += "running"
        if self.long_runs and not waiting:
            shares = dict.fromkeys(f"{end(self.long_runs.values()):.0%}" for end in (min, max))
            line += f"; {counted(len(self.long_runs), 'long run')} at {' to '.join(shares)}"
        line += f" ({counted(nodes, 'node')}, {counted(cpus, 'CPU')})"
        if self._bar:
            self._bar.show(self.done + self.failed + self.skipped, line)
        elif news or now - self._printed >= min(60, max(5, (now - self._started) / 10)):
            self._printed = now
            self.tell(line)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e9))))
