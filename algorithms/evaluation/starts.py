"""The user's starting points, and the region around them from which first populations are drawn."""

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.box import Box


class StartingPoints:
    """Hands out `points` as the first samples, each once, and after them uniform points of `region`."""

    are_owed = True
    """Whether the evaluator has yet to see that they are evaluated, even if the method does not ask for them."""

    def __init__(self, points: Floats, region: Box) -> None:
        self.points = points
        self.region = region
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


class KnownStarts(StartingPoints):
    """The best known points, which make up the first half of the method's first sample.

    They lie close together. A population of them alone could not move, and later restarts would all end in one place.
    """

    are_owed = False

    def sample(self, count: int, rng: Generator) -> Floats:
        self.points = self.points[: max(count // 2, 1)] if not self._handed_out else self.points[:0]
        return super().sample(count, rng)
