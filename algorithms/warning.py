"""Warnings that point at the user's own call."""

import sys
import warnings
from types import FrameType

_OUR_FRAMES = ("algorithms.", "runner.", "contextlib")


def warn(message: str) -> None:
    """Issue SciPy's `OptimizeWarning` at the first line outside this package, which is the call of `minimize`."""
    from scipy.optimize import OptimizeWarning

    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and str(frame.f_globals.get("__name__")).startswith(_OUR_FRAMES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, OptimizeWarning, stacklevel=level)
