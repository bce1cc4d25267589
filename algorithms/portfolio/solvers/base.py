"""All that the loop and the allocator know of a solver."""

from abc import ABC, abstractmethod
from typing import ClassVar

from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


class SolverKind(ABC):
    """An entry of `SOLVERS`: a frozen dataclass of constants, which says what it applies to and starts a solver."""

    name: ClassVar[str]
    """Its key in `result.optimizers`, and its value of `without`."""
    keeps_own_points: ClassVar[bool] = False
    """Whether it works on points of its own instead of the incumbent, as those for residuals and constraints do.

    It is started once, on all variables, and outlasts its stage, of which it may use only the `function` and what is
    `learned`. The loop moves the incumbent after its turn, so it has no rate: it must be urgent or have a guarantee.
    """
    works_on_a_copy: ClassVar[bool] = True
    """Whether its turn can be given a copy of the incumbent, and so be under way beside those of other solvers."""

    @abstractmethod
    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        """Return whether the subproblem should get a solver of this kind."""

    @abstractmethod
    def start(self, subproblem: Subproblem, stage: Stage) -> "Solver":
        """Return a new solver for the subproblem. This evaluates nothing."""


class Solver(ABC):
    """Works on one subproblem in short turns, and keeps its state between them.

    A subclass needs only `take_turn`. The other members tell the allocator how to treat it, and their defaults suit a
    solver whose gains show at once.
    """

    round_robin_weight = 1.0
    """It gets round-robin evaluations in proportion to this."""
    has_sporadic_gains = False
    """Whether a turn without a gain says little about the next. If so, its rate is lowered only gradually."""
    is_descending = False
    """Whether it is a gradient descent that has not yet stalled. If so, it gets a minimum share."""
    learns_slowly = False
    """Whether it gains little until it has learned a covariance matrix. If so, it gets a minimum share."""

    def __init__(self, kind: SolverKind, subproblem: Subproblem, stage: Stage) -> None:
        self.kind = kind
        self.subproblem = subproblem
        self.stage = stage
        self.starts_late = subproblem.is_fallback
        """Whether its first turn waits for the round robin, instead of coming soon."""

    @abstractmethod
    def take_turn(self, turn: Turn) -> Proposing[None]:
        """Propose points while the turn goes on, and move its incumbent to any better point found.

        Draw random numbers only from `turn.rng`, so that a checkpoint can be replayed. The turn may be abandoned at
        any proposal, after which the solver must still be able to take another.
        """

    def restart_beside(self, rng: Generator) -> Proposing[object] | None:
        """Return a descent of its own for workers that its turn leaves idle. Only if it `keeps_own_points`.

        Any number of these may be under way, so they may change nothing that the solver uses. What they find reaches
        it as the best point of the search.
        """
        return None

    @property
    def is_urgent(self) -> bool:
        """Whether it must take the next turn, even before the analysis. Only solvers of all variables are asked."""
        return False

    @property
    def is_available(self) -> bool:
        """Whether it competes for the other turns."""
        return True

    def guaranteed_evaluations(self) -> float:
        """Return how many evaluations it should have had by now, whatever it gains."""
        return 0.0

    def expected_gain(self, spent: int) -> float:
        """Return the gain per evaluation that it expects in the long run, having spent that many. 0 makes no claim."""
        return 0.0

    def finalists(self) -> list[Floats]:
        """Return the points that it proposes as the result under noise, the likeliest first."""
        return []
