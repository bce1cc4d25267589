"""Copying again and again in the background."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from runner.storage.folders.base import reason

_PAUSE_PER_BUSY_SECOND = 4
"""However many files there are, looking for changes takes at most a fifth of a core."""
_REMIND_SECONDS = 300
"""Between two warnings about the same outage."""


@contextmanager
def copying(push: Callable[[], None], every_seconds: float, tell: Callable[[str], None]) -> Iterator[None]:
    """Call `push` on another thread for the length of the block. Its failures are told, and stop nothing."""
    block_ended = threading.Event()

    def repeat() -> None:
        warned_at: float | None = None
        pause = every_seconds
        while not block_ended.wait(pause):
            began = time.thread_time()
            try:
                push()
            except OSError as error:
                if warned_at is None or time.monotonic() - warned_at > _REMIND_SECONDS:
                    warned_at = time.monotonic()
                    tell(f"Cannot copy to the bucket: {reason(error)}. The head's disk has everything; trying again.")
            else:
                if warned_at is not None:
                    tell("The copy in the bucket is up to date again.")
                warned_at = None
            pause = max(every_seconds, _PAUSE_PER_BUSY_SECOND * (time.thread_time() - began))

    threading.Thread(target=repeat, name="ccpso-copying", daemon=True).start()
    try:
        yield
    finally:
        block_ended.set()
