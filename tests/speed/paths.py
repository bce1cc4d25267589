"""The fast in-context path against the general one at 1000-D, with the same formula on both."""

from functools import partial

import numpy as np

from algorithms.evaluation.objective import Objective
from experiments import make_function
from tests.speed.timing import header, ours, quickest, row


def cycle(context, groups, blocks):
    """Ten visits, each of which moves the context."""
    for group in groups:
        context.replaced(group, blocks)
        context.adopt(group, blocks[0], 0)


def main():
    header("general / fast", "evaluation alone (target: 5)", "a whole ccpso-rg run")
    for name in ("rastrigin", "rastrigin-rotated"):
        f, rng = make_function(name, 1000), np.random.default_rng(0)
        x, blocks = rng.uniform(-5, 5, 1000), rng.uniform(-5, 5, (100, 100)).T
        groups = np.split(rng.permutation(1000), 10)
        runs = quickest([ours(name, 1000, general=True), ours(name, 1000)], rounds=1)
        alone = quickest(
            [partial(cycle, each, groups, blocks) for each in (Objective.context(f, x), f.context(x))], 100
        )
        row(name, *(f"{general / fast:.1f}" for general, fast in (alone, runs)))
