"""One short stretch of a solver's work."""

from dataclasses import dataclass

from numpy.random import Generator

from algorithms.parts.proposals import Incumbent


@dataclass(eq=False)
class Turn:
    """What a solver is given. It proposes points while the turn `goes_on`, and finishes the iteration that it is in."""

    incumbent: Incumbent
    """The point to improve. It is a copy if other solvers take their turns meanwhile."""
    rng: Generator
    length: int
    """About how many points it may propose."""
    spent: int = 0
    """How many it has proposed. Whoever answers them counts."""
    is_cut_short: bool = False
    """Whether something has been found that calls for other solvers, such as the first violated constraint."""

    @property
    def left(self) -> int:
        """How many more points it may propose."""
        return self.length - self.spent

    @property
    def goes_on(self) -> bool:
        """Whether the solver should begin another iteration."""
        return self.spent < self.length and not self.is_cut_short
