"""Ending a method that catches every exception in a loop, as some outside optimisers do."""

import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


def outcome_of(action: Callable[[], object]) -> BaseException | None:
    """Call `action` and return what it raises, or None. `raise_in_a_caller` reaches no further up than this."""
    return next(_attempt(action))


def _attempt(action: Callable[[], object]) -> Iterator[BaseException | None]:
    """Yield what `action` raises.

    Leaving a handler by force spoils the record of the exception being handled. A generator has a record of its own,
    so the caller's stays intact.
    """
    try:
        action()
    except BaseException as error:
        yield error
    else:
        yield None


def raise_in_a_caller(error: type[BaseException], turn: int) -> None:
    """Make one of the calling frames raise `error` at the next line that it runs, which is that of its handler.

    Which frame swallows exceptions is not known, so each `turn` tries another. The caller restores `sys.settrace`.
    """
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_code is not _attempt.__code__:
        frames.append(frame)
        frame.f_trace = None
        frame = frame.f_back
    if frame is None:  # Another thread, or a call after the run.
        return

    def at_next_line(frame: FrameType, event: str, _: object) -> Any:
        if event == "line":
            raise error
        return at_next_line

    frames[turn % len(frames)].f_trace = at_next_line
    sys.settrace(lambda *_: None)
