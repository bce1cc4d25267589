"""The user's starting points, and the region around them from which first populations are drawn."""

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box


class StartingPoints:
    """Hands out `points` as the first samples, each once, and after them uniform points of `region`."""

    def __init__(self, points: Floats, region: Box, *, must_be_evaluated: bool = True) -> None:
        self.points = points
        self.region = region
        self.must_be_evaluated = must_be_evaluated
        """Whether the evaluator evaluates them even if the method does not."""
        self._handed_out = 0

    def sample(self, count: int, rng: Generator) -> Floats:
        """Return `count` points as rows. The random numbers drawn do not depend on the starting points."""
        samples = self.region.sample(count, rng)
        unused = self.points[self._handed_out : self._handed_out + count]
        samples[: len(unused)] = unused
        self._handed_out += len(unused)
        return samples

    def are_among(self, batch: Floats) -> bool:
        """Return whether every starting point is a row of `batch`."""
        return all((batch == point).all(axis=1).any() for point in self.points)

    def sort_by(self, values: Floats) -> None:
        """Put the best point first."""
        self.points = self.points[values.argsort(kind="stable")]

    def offer_again(self) -> None:
        """Hand the points out anew, to a method that takes over."""
        self._handed_out = 0
