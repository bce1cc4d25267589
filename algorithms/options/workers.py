"""Evaluating a batch in several processes. The values come back in order, so the search cannot tell."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.evaluation.attended import Spread
from algorithms.evaluation.objective import BlackBox
from algorithms.parameters import whole

_installed: list[BlackBox] = []
"""In a worker, the function, which is sent only once."""


def check_workers(workers: Any) -> Any:
    try:
        return workers if callable(workers) or workers == -1 else whole(1, 1024)(workers)
    except ValueError:
        raise ValueError(
            f"workers: expected a count, -1 for all cores, or a map such as pool.map; got {workers!r}"
        ) from None


@contextmanager
def spreading(function: BlackBox, workers: Any) -> Iterator[Spread | None]:
    if callable(workers):
        yield partial(_spread, workers, function.values, function.vectorized and (os.cpu_count() or 1))
    elif workers == 1:
        yield None
    else:
        with _pool(function, workers) as (map_, count):
            yield partial(_spread, map_, _evaluate, function.vectorized and count)


def _spread(
    map_: Callable[..., Any], evaluate: Callable[[Floats], Floats], pieces: int, points: Floats
) -> Iterator[float]:
    """A vectorized function gets that many pieces, and any other a point at a time."""
    parts = np.array_split(points, min(pieces, len(points)) or len(points))
    count = 0
    for count, value in enumerate(chain.from_iterable(map_(evaluate, parts)), 1):
        if count <= len(points):
            yield float(value)
    if count != len(points):
        raise ValueError(f"workers: the map gave {count} values for {len(points)} points")


@contextmanager
def _pool(function: BlackBox, workers: int) -> Iterator[tuple[Callable[..., Any], int]]:
    """loky takes lambdas and a notebook's functions, and does not run the caller's script again."""
    import cloudpickle
    import loky

    try:
        packed = cloudpickle.dumps(function)
    except Exception as error:
        raise ValueError(
            f"workers: the function or its args cannot be sent to another process ({error}). "
            "Create that inside the function, or use threads: workers=ThreadPoolExecutor(4).map"
        ) from None
    count, idle_trackers = loky.cpu_count() if workers == -1 else workers, _idle_trackers()
    pools = [loky.ProcessPoolExecutor(count, initializer=_install, initargs=(packed, os.getpid()))]

    def map_(evaluate: Callable[[Floats], Floats], parts: list[Floats]) -> Iterator[Floats]:
        # The pool's own map cancels what is left after an error, and loky then fails to end its workers.
        futures = [pools[0].submit(evaluate, part) for part in parts]
        return (future.result() for future in futures)

    try:
        yield map_, count
    finally:
        pools[0].shutdown(wait=True, kill_workers=True)
        pools.clear()
        for tracker in idle_trackers if idle_trackers and _semaphores_are_gone() else ():
            with suppress(AttributeError, OSError):
                tracker._stop()


def _semaphores_are_gone() -> bool:
    """A thread of the pool holds them a moment longer. One that outlived its tracker would start another."""
    from loky.backend.synchronize import SemLock

    for _ in range(10):
        gc.collect()
        if not any(issubclass(type(each), SemLock) for each in gc.get_objects()):
            return True
        time.sleep(0.02)
    return False


def _idle_trackers() -> list[Any]:
    """A pool starts two processes that track its semaphores, and that stay. There is no public way to end them."""
    with suppress(ImportError, AttributeError):
        from multiprocessing import resource_tracker

        from loky.backend import resource_tracker as of_loky

        trackers: tuple[Any, ...] = of_loky._resource_tracker, resource_tracker._resource_tracker
        return [tracker for tracker in trackers if tracker._fd is None]
    return []


def _install(packed: bytes, parent: int) -> None:
    import pickle
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the caller's to answer.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    _installed.append(pickle.loads(packed))


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _evaluate(points: Floats) -> Floats:
    return _installed[0].values(points)
