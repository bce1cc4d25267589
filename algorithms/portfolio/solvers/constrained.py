"""The solvers for constraints. They wait until a constraint has been violated, and each turn is about one descent.

`SQP` solves a smooth problem that has one minimum. The other three look for a better minimum than its descent has
found, so none of them runs without it.
While constraints are active they are guaranteed most of the budget, and among them those that gain get more.
Their lengths are in typical distances of the variables.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.solvers.claim import Claim
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn

if TYPE_CHECKING:
    from algorithms.parts.evolution.repaired import RepairedPopulation
    from algorithms.parts.sqp.best_descent import BestDescent
    from algorithms.parts.sqp.problem import ScaledProblem

_CLAIM_RANGE = (1.0, 9.0)
"""The least and the largest weight of a search's claim to evaluations."""
_HOP_RANGE = (0.03, 0.5)
"""The standard deviation of a random move before a descent lies between these."""


class _ForConstraints(SolverKind):
    keeps_own_points = True
    works_on_a_copy = False

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return stage.function.search.ledger.has_constraints


@dataclass(frozen=True)
class SQP(_ForConstraints):
    """Descends from the best point: at once, and again when the other solvers have found a clearly better one."""

    name = "sqp"
    least_lead: float = 1e-3
    """Another solver's point must be ahead of the best descent by this fraction."""
    patience: float = 4.0
    """The other solvers run this many times as long as its last turn did."""

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _SqpSolver(self, subproblem, stage)


class _SqpSolver(Solver):
    kind: SQP
    _best: "BestDescent | None" = None
    """The same as `learned.constrained`, but already during the first descent."""
    _next_turn_at = 0.0

    @property
    def is_urgent(self) -> bool:
        function, best = self.stage.function, self.stage.learned.constrained
        if best is None:
            return function.penalty.were_violated
        has_waited = function.search.evaluations >= self._next_turn_at
        return has_waited and best.is_beaten_by(best.problem.best(), self.kind.least_lead)

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        from algorithms.parts.sqp.best_descent import BestDescent  # Here, since it imports SciPy.

        function, learned = self.stage.function, self.stage.learned
        if learned.constrained is None:
            fit_scales = None if learned.fit is None else learned.fit.function.scales
            best = self._best = BestDescent(
                function.search, lambda: function.remaining, fit_scales, lambda: function.batch_size_of_descents
            )
            best.problem.margins = self.stage.errors.averaging.margins(1)
            yield from best.begin(turn.rng)
            learned.constrained = best
            _note_the_latest(self.stage, is_independent=True)
        else:
            yield from learned.constrained.challenge(learned.constrained.problem.best(), moves_integers=True)
            _note_the_latest(self.stage, is_independent=False)
        self._next_turn_at = function.search.evaluations + self.kind.patience * max(turn.spent, 1)

    def restart_beside(self, rng: Generator) -> Proposing[None] | None:
        return _restart_beside(self._best, rng)


class _Challenger(Solver):
    """Tries to beat the best descent."""

    def __init__(self, kind: SolverKind, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self._search = stage.function.search
        self._claim = Claim(*_CLAIM_RANGE, self._search.evaluations)

    @abstractmethod
    def _challenge(self, best: "BestDescent", turn: Turn) -> Proposing[bool]:
        """Take one turn, and return whether it found a clearly better point."""

    @property
    def is_available(self) -> bool:
        return self.stage.learned.constrained is not None

    def guaranteed_evaluations(self) -> float:
        return self._claim.earned_by(self._search.evaluations) if self.stage.has_active_constraints else 0.0

    def take_turn(self, turn: Turn) -> Proposing[None]:
        assert self.stage.learned.constrained is not None
        has_gained = yield from self._challenge(self.stage.learned.constrained, turn)
        _note_the_latest(self.stage, is_independent=isinstance(self.kind, RestartedSQP))
        self._claim.update(self._search.evaluations, has_gained=has_gained)

    def restart_beside(self, rng: Generator) -> Proposing[None] | None:
        return _restart_beside(self.stage.learned.constrained, rng)


@dataclass(frozen=True)
class CoarseSQP(_ForConstraints):
    """Descends from the best point with long differences, which see the trend under ripples, kinks and noise."""

    name = "coarse-sqp"
    stencil_range: tuple[float, float] = (0.03, 0.3)
    """A descent begins with differences of a length between these."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return super().applies_to(subproblem, stage) and len(subproblem.reals) > 0

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _CoarseSolver(self, subproblem, stage)


class _CoarseSolver(_Challenger):
    kind: CoarseSQP

    def _challenge(self, best: "BestDescent", turn: Turn) -> Proposing[bool]:
        return best.challenge(best.descent.point, stencil=_log_uniform(self.kind.stencil_range, turn.rng))


@dataclass(frozen=True)
class RestartedSQP(_ForConstraints):
    """Descends from a random point: anywhere, or near the first one, which may be the user's good guess."""

    name = "restarts"

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _RestartSolver(self, subproblem, stage)


class _RestartSolver(_Challenger):
    @property
    def is_urgent(self) -> bool:
        return self.is_available and self.stage.learned.convergence.wants_runs_of(RestartedSQP.name)

    def _challenge(self, best: "BestDescent", turn: Turn) -> Proposing[bool]:
        start = yield from best.problem.evaluate(_restart_point(best, turn.rng))
        best.latest = start, None
        return (yield from best.challenge(start, moves_integers=True))


@dataclass(frozen=True)
class RepairedDE(_ForConstraints):
    """Advances a population whose points are repaired with a Jacobian, and descends from a member that is ahead."""

    name = "repaired-de"
    turn_per_variable: int = 20
    """A turn lasts this times n evaluations."""

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _PopulationSolver(self, subproblem, stage)


class _PopulationSolver(_Challenger):
    kind: RepairedDE
    _population: "RepairedPopulation | None" = None

    def _challenge(self, best: "BestDescent", turn: Turn) -> Proposing[bool]:
        from algorithms.parts.evolution.repaired import RepairedPopulation  # Here, since it imports SciPy.

        descent = best.descent
        population = self._population = self._population or RepairedPopulation(best.problem, descent, turn.rng)
        population.use_model_of(descent)
        if population.has_collapsed:
            yield from population.populate()
        length = min(self.kind.turn_per_variable * self.subproblem.dimension, self.stage.function.remaining // 2)
        turn.length = turn.spent + max(length, 1)
        while turn.goes_on and not population.has_collapsed:
            yield from population.advance()
        leader = population.best
        if descent.merit(leader) < descent.merit(descent.point) or best.is_beaten_by(leader):
            return (yield from best.challenge(leader))
        return False


def _note_the_latest(stage: Stage, *, is_independent: bool) -> None:
    """Report where the latest descent has ended. The first one counts among the restarts."""
    best, convergence = stage.learned.constrained, stage.learned.convergence
    assert best is not None
    start, descent = best.latest
    end = start if descent is None else descent.point
    point, is_feasible = best.problem.in_box(end.x), descent is not None and end.violation <= best.problem.tolerance
    if descent is not None and descent.has_ended and is_feasible:
        convergence.note_minimum(point, end.cost)
    if is_independent:
        convergence.note_run(RestartedSQP.name, point, end.cost if is_feasible else math.inf, start.cost)


def _restart_beside(best: "BestDescent | None", rng: Generator) -> Proposing[None] | None:
    return best.descend_beside(_restart_point(best, rng)) if best is not None and best.is_prepared else None


def _restart_point(best: "BestDescent", rng: Generator) -> Floats:
    return best.problem.sample(rng) if rng.random() < 1 / 2 else _perturbed(best.problem, best.start.x, rng)


def _perturbed(problem: "ScaledProblem", x: Floats, rng: Generator) -> Floats:
    """Return `x` moved at random, in steps that can change an integer."""
    deviations = _log_uniform(_HOP_RANGE, rng) * problem.distances
    deviations[problem.integers] = np.maximum(deviations[problem.integers], 1.0)
    moved: Floats = x + deviations * rng.standard_normal(len(x))
    return moved


def _log_uniform(limits: tuple[float, float], rng: Generator) -> float:
    return math.exp(rng.uniform(*np.log(limits)))
