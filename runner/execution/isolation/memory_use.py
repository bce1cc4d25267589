"""How much memory a worker holds, with the processes that it has started."""

import os
import pickle
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import psutil
from ray.experimental import internal_kv

from runner.execution.isolation.child_processes import descendants

_NAMESPACE = b"ccpso-memory"
"""Where Ray's key-value store keeps the reports, which must outlast a worker that is killed.

The store's functions are private, and were tested with Ray 2.61.
"""
_SAMPLE_SECONDS = 0.1
_NOTABLE_CHANGE_BYTES = 20_000_000
_GROWTH_OF_A_LEAK = 0.1
"""As a share of the memory that a run has reserved."""

_bytes_after_first_task: int | None = None


class MemoryUse(NamedTuple):
    """The resident bytes of a worker, and those of its descendants."""

    pid: int
    own: int
    of_children: int

    @classmethod
    def now(cls) -> "MemoryUse":
        """Measure this process."""
        of_children = 0
        for child in descendants():
            with suppress(psutil.Error):
                of_children += child.memory_info().rss
        return cls(os.getpid(), psutil.Process().memory_info().rss, of_children)

    @property
    def total(self) -> int:
        """The bytes of both."""
        return self.own + self.of_children


def has_leaked_past(reserved: int) -> bool:
    """After a task: return whether this worker holds more than `reserved`, and a new one would hold less.

    What the first task leaves behind is mostly libraries, which a new worker would only load again.
    """
    global _bytes_after_first_task
    held = MemoryUse.now().total
    if _bytes_after_first_task is None:
        _bytes_after_first_task = held
    return held > max(reserved, _bytes_after_first_task + _GROWTH_OF_A_LEAK * reserved)


@contextmanager
def reported(key: str, *, at_once: bool) -> Iterator[None]:
    """Keep this worker's use of memory where `last_report(key)` finds it, if the worker is killed in the block.

    The first report comes after a moment, so a short block costs next to nothing. Code that may hold the interpreter's
    lock needs it `at_once`.
    """
    block_ended = threading.Event()
    latest = _report(key, MemoryUse.now()) if at_once else None

    def keep_reporting() -> None:
        nonlocal latest
        while not block_ended.wait(_SAMPLE_SECONDS):
            use = MemoryUse.now()
            if latest is None or abs(use.total - latest.total) > _NOTABLE_CHANGE_BYTES:
                latest = _report(key, use)

    reporter = threading.Thread(target=keep_reporting, name="ccpso-memory", daemon=True)
    reporter.start()
    try:
        yield
    finally:
        block_ended.set()
        reporter.join()
        if latest is not None:
            internal_kv._internal_kv_del(key, namespace=_NAMESPACE)


def last_report(key: str) -> MemoryUse | None:
    """In the driver: take the last report of a worker that was killed, if it made one."""
    report = internal_kv._internal_kv_get(key, namespace=_NAMESPACE)
    internal_kv._internal_kv_del(key, namespace=_NAMESPACE)
    return pickle.loads(report) if report else None


def _report(key: str, use: MemoryUse) -> MemoryUse:
    internal_kv._internal_kv_put(key, pickle.dumps(use), namespace=_NAMESPACE)
    return use
