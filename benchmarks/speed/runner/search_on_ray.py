"""How busy one search keeps the slots of `ccpso.cluster`."""

import time

import ccpso
from algorithms.arrays import Floats
from algorithms.workers.source import WorkerPool
from benchmarks.speed.timing import print_header, print_row

_SLOTS = 32
_SECONDS_PER_EVALUATION = 1.0
_BATCHES_TO_START = 15
"""Two processes start for each slot, and the first that are ready take over the points of the others."""
_TIMED_BATCHES = 30


def _ends_of_batches(pool: WorkerPool) -> list[float]:
    def sleep(x: Floats) -> float:  # Local, so that workers need not import this file.
        time.sleep(_SECONDS_PER_EVALUATION)
        return float(x @ x)

    ends: list[float] = []
    ccpso.minimize(
        sleep,
        [(-5, 5)] * 100,
        "pso",
        swarm_size=_SLOTS,
        budget=_SLOTS * (_BATCHES_TO_START + _TIMED_BATCHES),
        rng=0,
        workers=pool,
        callback=lambda _: ends.append(time.perf_counter()),
    )
    assert len(ends) == _BATCHES_TO_START + _TIMED_BATCHES
    return ends


def main() -> None:
    started = time.perf_counter()
    with ccpso.cluster(workers=_SLOTS) as pool:
        ends = _ends_of_batches(pool)
    warm = ends[_BATCHES_TO_START - 1]
    seconds_per_batch = (ends[-1] - warm) / _TIMED_BATCHES
    seconds_to_start = warm - started - _BATCHES_TO_START * seconds_per_batch
    print_header("slots", "seconds a batch", "share of the ideal rate", "seconds to start Ray and the workers")
    share = _SECONDS_PER_EVALUATION / seconds_per_batch
    print_row(_SLOTS, f"{seconds_per_batch:.3f}", f"{share:.1%}", f"{seconds_to_start:.0f}")
