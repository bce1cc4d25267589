"""The starting point of methods that begin at a single point."""

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator

STARTS = ("random", "centre")
"""The values of `start`. Several reference codes use the centre, which solves any unshifted function at once."""


def first_point(search: Evaluator, start: str, rng: Generator) -> Floats:
    """Return a uniform point or the centre of the box. It is evaluated here, since it may be the caller's `x0`."""
    point = search.sample(1, rng) if start == "random" else search.box.centre[None]
    search.evaluate(point)
    x: Floats = point[0]
    return x
