"""A descent on quadratic models, for rough or rounded values and for integers."""

from dataclasses import dataclass

from algorithms.arrays import Indices
from algorithms.parts.local_search.quadratic_model import QuadraticModelSearch
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class TrustRegion(SolverKind):
    """One descent on quadratic models. It opens a run with few variables where short differences would show nothing.

    That is so if the values are rough or rounded, and for integers that have many values.
    """

    name = "trust-region"
    max_variables: int = 16
    """Its own time grows as n³."""
    least_error: float = 1e-10
    """Values count as rough or rounded from this relative error on."""
    least_integer_range: int = 10
    """An integer is in the model if it has at least this many values."""
    radius: float = 0.1
    """Its first radius."""
    radius_at_a_good_start: float = 0.01
    final_radius: float = 1e-9
    max_gradients: int = 50
    """It ends after this times n + 1 evaluations at the latest."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        variables = self.modelled_variables(subproblem, stage)
        is_rough = stage.errors.relative_error >= self.least_error or stage.errors.deviation > 0
        is_needed = is_rough or len(variables) > len(subproblem.reals)
        # A batch that holds a whole gradient makes the quasi-Newton descent the quicker of the two.
        return subproblem.is_unexamined and is_needed and stage.batch_size <= len(variables) <= self.max_variables

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _TrustRegionSolver(self, subproblem, stage)

    def modelled_variables(self, subproblem: Subproblem, stage: Stage) -> Indices:
        """Return the real variables, and the integers that have many values."""
        has_many_values = stage.window.box.width[subproblem.variables] >= self.least_integer_range
        return subproblem.variables[~subproblem.is_integer | has_many_values]


class _TrustRegionSolver(Solver):
    def __init__(self, kind: TrustRegion, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        variables = kind.modelled_variables(subproblem, stage)
        is_integer = subproblem.is_integer[variables]
        radius = kind.radius_at_a_good_start if stage.has_good_start and not is_integer.any() else kind.radius
        self._descent = QuadraticModelSearch(stage.window.box, variables, is_integer, radius, kind.final_radius)
        self._evaluations_left = kind.max_gradients * (len(variables) + 1)

    @property
    def is_urgent(self) -> bool:
        return not self._descent.has_stalled and self._evaluations_left > 0 and self.stage.opens_plainly

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        while turn.goes_on and not self._descent.has_stalled:
            yield from self._descent.iterate(turn.incumbent)
        self._evaluations_left -= max(turn.spent, 1)
