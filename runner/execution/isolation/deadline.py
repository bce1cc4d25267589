"""Ending a job that takes too long, and learning where it was."""

import faulthandler
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_GRACE_SECONDS = 3
"""How long after its timeout a job may take to react to the exception, before its process is ended."""
_MIN_SECONDS = 0.01
"""A timer of zero would never fire."""

SetClock = Callable[[float], None]
"""Makes a deadline go on as if the job had run for this many seconds."""


class JobTimeout(BaseException):
    """A job ran out of time. It is not an Exception, so that an objective's `except Exception` cannot swallow it."""


@contextmanager
def deadline(seconds: float | None, stack_file: str) -> Iterator[SetClock]:
    """Raise JobTimeout inside the block when `seconds` have passed. Yield a function that sets how many have.

    Compiled code cannot be interrupted so. A little later the process is therefore ended, after writing its stack to
    `stack_file`, by which the driver tells a timeout from a crash. Windows has no alarm, so there it is ended on time.
    """
    if seconds is None:
        yield lambda spent: None
        return

    def expire(*_: object) -> None:
        raise JobTimeout(f"the job exceeded its timeout of {seconds:g} s")

    with ExitStack() as stack:
        try:
            file = stack.enter_context(Path(stack_file).open("w"))
            stack.callback(Path(stack_file).unlink, missing_ok=True)
            stack.callback(file.close)  # This runs first, since Windows cannot delete an open file.
        except OSError:  # On another machine than the driver's, the folder does not exist.
            file = sys.__stderr__  # type: ignore[assignment]
        has_alarm = hasattr(signal, "SIGALRM")

        def set_clock(spent: float) -> None:
            left = max(seconds - spent, _MIN_SECONDS)
            faulthandler.dump_traceback_later(left + _GRACE_SECONDS if has_alarm else left, file=file, exit=True)
            if has_alarm:
                signal.setitimer(signal.ITIMER_REAL, left)

        stack.callback(faulthandler.cancel_dump_traceback_later)
        if has_alarm:
            previous_handler = signal.signal(signal.SIGALRM, expire)
            stack.callback(signal.signal, signal.SIGALRM, previous_handler)
            stack.callback(signal.setitimer, signal.ITIMER_REAL, 0)
        set_clock(0.0)
        yield set_clock
