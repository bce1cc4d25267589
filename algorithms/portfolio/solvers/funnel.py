"""A smoothed descent to the bottom of a funnel under ripples."""

import math
from dataclasses import dataclass, field
from functools import partial

from algorithms.parts.local_search.smoothed import SmoothedDescent
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.solvers.descents import Descent, QuasiNewtonHopping, new_method
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class Funnel(SolverKind):
    """Finds the bottom of a funnel under ripples by a smoothed descent, and descends from there to a local minimum.

    Its first attempt is guaranteed, since it gains little before its end. Later ones refine the estimate of the
    bottom, and have to earn their turns.
    """

    name = "funnel"
    round_robin_weight: float = 2.0
    least_budget: int = 50
    """It runs only if this many evaluations per variable of the whole problem are left."""
    iterations_range: tuple[int, int] = (6, 12)
    """The fewest and the most smoothed iterations before it first descends to a local minimum."""
    separable_wait: int = 75
    """On separable variables its guarantee waits for this many evaluations per variable, to let `GlobalLines` lead."""
    local_descent: QuasiNewtonHopping = field(default_factory=QuasiNewtonHopping)

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        is_affordable = stage.function.remaining >= self.least_budget * stage.dimension
        has_enough_variables = not stage.has_few_variables and len(subproblem.reals) > 1
        return subproblem.is_multimodal and has_enough_variables and is_affordable

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _FunnelSolver(self, subproblem, stage)


class _FunnelSolver(Solver):
    kind: Funnel
    has_sporadic_gains = True

    def __init__(self, kind: Funnel, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.starts_late = True
        method = new_method(subproblem, stage)
        self._local_descent = Descent(kind.local_descent, subproblem, stage, method)
        self._smoothed: SmoothedDescent | None = None
        self._is_descending_locally = False
        self._has_made_an_attempt = False
        self._guaranteed_from = stage.evaluations + kind.separable_wait * stage.dimension * subproblem.is_separable
        self._next_local_descent = kind.iterations_range[0]

    def guaranteed_evaluations(self) -> float:
        return 0.0 if self._has_made_an_attempt or self.stage.evaluations < self._guaranteed_from else math.inf

    def take_turn(self, turn: Turn) -> Proposing[None]:
        descent = self._local_descent
        if self._is_descending_locally:
            yield from descent.take_turn(turn)
            if descent.method.has_stalled or descent.candidate is None:
                self._is_descending_locally = False
                self._has_made_an_attempt = True
            return

        incumbent, reals = turn.incumbent, self.subproblem.reals
        if self._smoothed is None:
            self._smoothed = SmoothedDescent(incumbent.box.subset(reals), incumbent.x[reals])
        smoothed = self._smoothed
        yield from smoothed.iterate(partial(incumbent.replaced, reals), turn.rng)
        yield from incumbent.improve(reals, smoothed.centre[None])
        fewest, most = self.kind.iterations_range
        overdue = smoothed.iterations - self._next_local_descent
        if overdue >= 0 and (smoothed.has_settled or overdue >= most - fewest):
            self._next_local_descent = 2 * smoothed.iterations
            self._is_descending_locally = True
            descent.restart(smoothed.centre.copy(), keep_curvature=False)
