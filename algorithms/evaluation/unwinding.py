"""Getting out of a loop that catches every exception."""

import sys
from types import CodeType, FrameType
from typing import Any


def raise_in_a_caller(error: type[BaseException], turn: int, *, below: CodeType) -> None:
    """Make one of the calling frames raise `error` at the next line that it runs, which is that of its handler.

    Which frame swallows exceptions is not known, so each `turn` tries another. The caller restores `sys.settrace`.
    """
    frames: list[FrameType] = []
    frame: FrameType | None = sys._getframe(2)
    while frame is not None and frame.f_code is not below:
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
