"""Where a search that has one starting point begins."""

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator

STARTS = ("random", "centre")
"""Several references start at the box's centre, which solves any unshifted function at once."""


def first_point(search: Evaluator, start: str, rng: Generator) -> Floats:
    """It is evaluated, since it may be the caller's `x0`."""
    point = search.sample(1, rng) if start == "random" else search.box.centre[None]
    search.evaluate(point)
    x: Floats = point[0]
    return x
