"""Discarding what a user's code prints in a worker. Ray would keep all of it in a log file, without limit."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_STANDARD_OUTPUT_AND_ERROR = (1, 2)


@contextmanager
def discarded() -> Iterator[None]:
    """Point both file descriptors at the null device for the block, which covers compiled code and child processes."""
    _flush()
    originals = {number: os.dup(number) for number in _STANDARD_OUTPUT_AND_ERROR}
    null = os.open(os.devnull, os.O_WRONLY)
    try:
        for number in originals:
            os.dup2(null, number)
        yield
    finally:
        _flush()
        for number, original in originals.items():
            os.dup2(original, number)
            os.close(original)
        os.close(null)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):  # The user's code may have closed or replaced it.
            stream.flush()
    with suppress(OSError, TypeError, AttributeError):  # Windows has no such handle to the C library.
        ctypes.CDLL(None).fflush(None)
