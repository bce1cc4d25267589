"""Keeping HiGHS quiet. Its integer solver prints a debugging line with C's `printf`, which no option switches off."""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_one_thread_at_a_time = threading.Lock()


@contextmanager
def without_c_output() -> Iterator[None]:
    """Discard what is written to C's `stdout`. Only the GNU C library allows that, so elsewhere nothing changes.

    Redirecting the file descriptor would also swallow what Python prints in other threads, and their child programs.
    """
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    stdout = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "stdout")
    with _one_thread_at_a_time:
        original, stdout.value = stdout.value, _discarding_stream()
        try:
            yield
        finally:
            stdout.value = original


@cache
def _discarding_stream() -> int:
    fopen = ctypes.CDLL(None).fopen
    fopen.restype = ctypes.c_void_p
    return int(fopen(os.devnull.encode(), b"w"))
