"""Differential evolution, for many narrow basins in few variables."""

from dataclasses import dataclass

from algorithms.parts.evolution.shrinking import ShrinkingDE
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class DifferentialEvolution(SolverKind):
    """A random population that shrinks over a part of the budget. It gains only near its end, so it has a claim."""

    name = "shrinking-de"
    least_budget: int = 1500
    """It runs only if the budget is at least this times n."""
    claim: float = 6.0
    """The weight of its claim to evaluations. See `Claim`."""
    planned_share: float = 0.35
    """A population is planned for this fraction of the evaluations that are left."""
    members_per_variable: int = 6

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        is_affordable = stage.budget >= self.least_budget * stage.dimension
        return subproblem.is_whole and not subproblem.is_fallback and stage.has_few_variables and is_affordable

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _EvolutionSolver(self, subproblem, stage)


class _EvolutionSolver(Solver):
    kind: DifferentialEvolution
    has_sporadic_gains = True

    def __init__(self, kind: DifferentialEvolution, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.starts_late = True
        self._population: ShrinkingDE | None = None
        self._evaluations_at_start = stage.evaluations - 1

    def take_turn(self, turn: Turn) -> Proposing[None]:
        kind, incumbent, variables = self.kind, turn.incumbent, self.subproblem.variables
        if self._population is None or self._population.has_ended:
            size = max(kind.members_per_variable * len(variables), self.stage.batch_size)
            points = incumbent.box.sample(size, turn.rng)
            values = yield from incumbent.improve(variables, points)
            planned = max(int(kind.planned_share * self.stage.function.remaining), 1)
            self._population = ShrinkingDE(incumbent.box, points, values, planned)
        while turn.goes_on and not self._population.has_ended:
            values = yield from incumbent.improve(variables, self._population.ask(turn.rng))
            self._population.tell(values)

    def guaranteed_evaluations(self) -> float:
        return self.kind.claim * (self.stage.evaluations - self._evaluations_at_start)
