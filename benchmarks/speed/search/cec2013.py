"""Evaluations a second on the CEC'2013 suite: batches of 100, whole and for a random group of 100 variables."""

import numpy as np

from benchmarks.speed.timing import best_time, print_header, print_row, warm_up_allocator
from ccpso import make_function
from experiments.functions.benchmark import Benchmark
from experiments.functions.cec.cec2013 import DESIGNS

_BATCHES = 10
_BATCH_SIZE = 100
_GROUP_SIZE = 100


def _rates(f: Benchmark) -> tuple[float, float]:
    """Return the evaluations a second of whole points, and of blocks in the context vector."""
    rng = np.random.default_rng(0)
    points = rng.uniform(*f.bounds[0], (_BATCH_SIZE, f.dimension))
    context = f.context(points[0])
    groups = [rng.permutation(f.dimension)[:_GROUP_SIZE] for _ in range(_BATCHES)]
    blocks = np.asfortranarray(points[:, :_GROUP_SIZE])
    whole = best_time(lambda: [f(points) for _ in groups])
    in_context = best_time(lambda: [context.replaced(group, blocks) for group in groups])
    evaluations = _BATCHES * _BATCH_SIZE
    return evaluations / whole, evaluations / in_context


def main() -> None:
    warm_up_allocator()
    print_header("function", "whole", "in context", "ratio")
    for name in DESIGNS:
        whole, in_context = _rates(make_function(name))
        rounded = (f"{round(rate, -3):,.0f}" for rate in (whole, in_context))
        print_row(name.removeprefix("cec2013-"), *rounded, f"{in_context / whole:.1f}")
