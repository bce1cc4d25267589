"""The fast in-context path against the general one at 1000-D, with the same formula on both."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.objective import Context, Objective
from benchmarks.speed.timing import best_times, our_run, print_header, print_row
from ccpso import make_function


def _cycle(context: Context, groups: Sequence[Indices], blocks: Floats) -> None:
    """Evaluate the blocks in each group, and move the context vector each time."""
    for group in groups:
        context.replaced(group, blocks)
        context.adopt(group, blocks[0], 0)


def main() -> None:
    print_header("general / fast", "evaluation alone", "a whole ccpso-rg run")
    for name in ("rastrigin", "rastrigin-rotated"):
        f = make_function(name, 1000)
        rng = np.random.default_rng(0)
        x = rng.uniform(-5, 5, 1000)
        blocks = rng.uniform(-5, 5, (100, 100)).T
        groups = np.split(rng.permutation(1000), 10)
        general_run, fast_run = best_times([our_run(name, 1000, general=True), our_run(name, 1000)], rounds=1)
        cycles = [partial(_cycle, context, groups, blocks) for context in (Objective.context(f, x), f.context(x))]
        general_cycle, fast_cycle = best_times(cycles, rounds=100)
        print_row(name, f"{general_cycle / fast_cycle:.1f}", f"{general_run / fast_run:.1f}")
