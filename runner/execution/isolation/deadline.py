"""Ending a job that takes too long, and learning where it was."""

import contextlib
import faulthandler
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

_GRACE_SECONDS = 3


class JobTimeout(BaseException):
    """Not an Exception, so that an objective's own `except Exception` cannot swallow it."""


@contextlib.contextmanager
def deadline(seconds: float | None, last_words: str, spent: float = 0.0) -> Iterator[None]:
    """Raise JobTimeout inside the block. Compiled code cannot be interrupted so: a little later the process is
    ended instead, leaving its stack in the file `last_words`. Windows has no alarm, so there it is ended on time.
    """
    if seconds is None:
        yield
        return

    def expire(*_: object) -> None:
        raise JobTimeout(f"the job exceeded its timeout of {seconds:g} s")

    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(Path(last_words).open("w"))
            stack.callback(Path(last_words).unlink, missing_ok=True)
            stack.callback(file.close)  # First, since Windows cannot delete an open file.
        except OSError:  # On another machine than the driver's, the folder does not exist.
            file = sys.__stderr__  # type: ignore[assignment]
        has_alarm = hasattr(signal, "SIGALRM")
        left = max(seconds - spent, 0.01)
        faulthandler.dump_traceback_later(left + _GRACE_SECONDS * has_alarm, file=file, exit=True)
        stack.callback(faulthandler.cancel_dump_traceback_later)
        if has_alarm:
            stack.callback(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, expire))
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
            signal.setitimer(signal.ITIMER_REAL, left)
        yield
