"""Getting out of a loop that catches every exception."""

import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


def outcome_of(action: Callable[[], object]) -> BaseException | None:
    """What it raises. `raise_in_a_caller` reaches no further up than this."""
    return next(_attempt(action))


def _attempt(action: Callable[[], object]) -> Iterator[BaseException | None]:
    """A generator has its own record of the exception being handled, which leaving a handler by force would spoil."""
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
        frame.f_trace, frame = None, frame.f_back
    if frame is None:  # Another thread, or a call after the run.
        return

    def at_next_line(frame: FrameType, event: str, _: object) -> Any:
        if event == "line":
            raise error
        return at_next_line

    frames[turn % len(frames)].f_trace = at_next_line
    sys.settrace(lambda *_: None)
