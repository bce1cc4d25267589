"""What `Optimizer` adds to each batch, beside `minimize` with the same function."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from algorithms.arrays import Floats
from benchmarks.speed.timing import best_times, print_header, print_row
from ccpso import Optimizer, minimize

_BATCH_SIZE = 32
_BATCHES = 500
_ROUNDS = 5


def _sphere(points: Floats) -> Floats:
    values: Floats = (points * points).sum(axis=1)
    return values


def _search(dimension: int) -> dict[str, Any]:
    budget = _BATCH_SIZE * _BATCHES
    return {"bounds": [(-5, 5)] * dimension, "method": "pso", "swarm_size": _BATCH_SIZE, "budget": budget, "rng": 0}


def _call_minimize(dimension: int) -> None:
    assert minimize(_sphere, vectorized=True, **_search(dimension)).nit == _BATCHES


def _ask_and_tell(dimension: int, *, reverses: bool = False, has_checkpoint: bool = False) -> None:
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder, "state") if has_checkpoint else None
        with Optimizer(**_search(dimension), checkpoint=checkpoint) as optimizer:
            while not optimizer.done:
                points = optimizer.ask()[::-1] if reverses else optimizer.ask()
                optimizer.tell(points, _sphere(points))
    assert optimizer.result.nit == _BATCHES


def main() -> None:
    print_header("variables", "`minimize`, ms a batch", "ask and tell adds", "in reverse order", "with a checkpoint")
    for dimension in (10, 100, 1000):
        told = partial(_ask_and_tell, dimension)
        actions = [partial(_call_minimize, dimension), told, partial(told, reverses=True)]
        actions.append(partial(told, has_checkpoint=True))
        plain, *others = (1000 * seconds / _BATCHES for seconds in best_times(actions, _ROUNDS))
        print_row(dimension, f"{plain:.3f}", *(f"{other - plain:.3f}" for other in others))
