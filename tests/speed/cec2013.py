"""Evaluations a second on the CEC'2013 suite: batches of 100, whole and for a random group of 100 variables."""

import numpy as np

from experiments import make_function
from tests.speed.timing import header, row, seconds


def main():
    np.empty(3_000_000)  # As in a run: temporaries reuse memory instead of faulting it in.
    header("function", "whole", "in context", "ratio")
    for number in range(1, 16):
        whole, in_context = rates(make_function(f"cec2013-f{number}"))
        row(f"f{number}", f"{round(whole, -3):,.0f}", f"{round(in_context, -3):,.0f}", f"{in_context / whole:.1f}")


def rates(f):
    rng = np.random.default_rng(0)
    points = rng.uniform(*f.bounds[0], (100, f.dimension))
    context, groups = f.context(points[0]), [rng.permutation(f.dimension)[:100] for _ in range(10)]
    blocks = np.asfortranarray(points[:, :100])
    whole = seconds(lambda: [f(points) for _ in groups])
    return 1000 / whole, 1000 / seconds(lambda: [context.replaced(group, blocks) for group in groups])
