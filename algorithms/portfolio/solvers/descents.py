"""Descents on the real variables of a function that gives one number."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.local_search.quadratic_model import QuadraticModelSearch
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.parts.local_search.smoothed import SmoothedDescent
from algorithms.parts.proposals import Incumbent, Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class TrustRegion(SolverKind):
    """One descent on quadratic models, which opens a run that has few variables since it needs the fewest points."""

    name = "trust-region"
    max_variables: int = 16
    """Its own time grows as n³."""
    radius: float = 0.1
    """Its first radius at a random point."""
    radius_at_a_good_start: float = 0.01
    final_radius: float = 1e-9
    max_gradients: int = 50
    """It ends after this times n + 1 evaluations at the latest."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        # A batch that holds a whole gradient makes the quasi-Newton descent the quicker of the two.
        return subproblem.is_unexamined and stage.batch_size <= len(subproblem.reals) <= self.max_variables

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _TrustRegionSolver(self, subproblem, stage)


class _TrustRegionSolver(Solver):
    def __init__(self, kind: TrustRegion, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        radius = kind.radius_at_a_good_start if stage.has_good_start else kind.radius
        self._descent = QuadraticModelSearch(stage.window.box, subproblem.reals, radius, kind.final_radius)
        self._evaluations_left = kind.max_gradients * (len(subproblem.reals) + 1)

    @property
    def is_urgent(self) -> bool:
        """SQP opens the run in its place once a constraint has been violated."""
        is_unfinished = not self._descent.has_stalled and self._evaluations_left > 0
        return is_unfinished and not self.stage.function.penalty.were_violated

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        while turn.goes_on and not self._descent.has_stalled:
            yield from self._descent.iterate(turn.incumbent)
        self._evaluations_left -= turn.spent


@dataclass(frozen=True)
class QuasiNewtonHopping(SolverKind):
    """A quasi-Newton descent from the incumbent. Each time it stalls, it hops to a random point nearby and descends.

    It opens a run that has a good starting point.
    """

    name = "quasi-newton"
    round_robin_weight: float = 4.0
    idle_weight: float = 0.5
    """Its round-robin weight after a descent that ended within its first few iterations."""
    opening_share: float = 0.1
    """The opening lasts up to this fraction of the budget, or up to `opening_per_variable` times n if that is more."""
    opening_per_variable: int = 30
    turn_per_variable: int = 10
    """Its turns last at least this times n evaluations, since one gradient takes n."""
    turn_cap: tuple[int, float] = (500, 0.02)
    """Its turns are not lengthened beyond this many evaluations, or beyond this fraction of the budget."""
    resuming_drop: float = 3.0
    """A stalled descent goes on, instead of hopping, if the incumbent's magnitude has since fallen by this factor."""
    hop_exponents: tuple[float, float] = (-1.7, -0.3)
    """The range of log10 of a hop's standard deviation: from a fiftieth of the box to half of it."""
    small_hop_share: float = 0.3
    """After a hop that changes less than this fraction of the variables, the learned curvature is kept."""
    pace_smoothing: float = 0.3
    """The weight of the latest iteration in the descent's average gain per iteration."""
    catch_up_iterations: int = 30
    """A descent from a hop is abandoned unless its average gain would beat the incumbent in this many iterations."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return len(subproblem.reals) > 0 and (subproblem.is_whole or not subproblem.is_separable)

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _HoppingSolver(self, subproblem, stage)


class _Descent:
    """A quasi-Newton descent of the incumbent, or of a candidate that replaces the incumbent once it is better."""

    def __init__(self, kind: QuasiNewtonHopping, subproblem: Subproblem, stage: Stage, method: QuasiNewton) -> None:
        self.method = method
        self.candidate: Floats | None = None
        """The values of the subproblem's real variables at the candidate, if it is not the incumbent that descends."""
        self._kind = kind
        self._subproblem = subproblem
        self._stage = stage
        self._value_after_last_turn = math.nan
        self._pace = math.inf
        """The average gain per iteration, or infinity before the first."""

    def restart(self, candidate: Floats | None, *, keep_curvature: bool) -> None:
        """Begin a new descent, from the candidate or else from the incumbent."""
        self.candidate = candidate
        self._pace = math.inf
        self.method.restart(keep_curvature=keep_curvature)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        """Go on for one turn. The incumbent stands at the candidate meanwhile."""
        kind, subproblem, incumbent = self._kind, self._subproblem, turn.incumbent
        others_have_moved = incumbent.value != self._value_after_last_turn
        if others_have_moved and not (subproblem.is_additive or subproblem.is_whole):
            self.method.forget_gradient()
        most, share = kind.turn_cap
        shortest = min(kind.turn_per_variable * subproblem.dimension, most, int(share * self._stage.budget))
        turn.length = max(turn.length, shortest)

        variables = subproblem.reals
        best_x, best_value = incumbent.x[variables], incumbent.value
        if self.candidate is not None:
            (value,) = yield from incumbent.replaced(variables, self.candidate[None])
            incumbent.move(variables, self.candidate, value, row=0)
        yield from self._iterate(turn)

        if self.candidate is None or incumbent.value < best_value:
            self.candidate = None
        else:
            can_catch_up = kind.catch_up_iterations * self._pace > incumbent.value - best_value
            self.method.has_stalled |= not can_catch_up
            self.candidate = incumbent.x[variables]
            incumbent.move(variables, best_x, best_value)
        self._value_after_last_turn = incumbent.value

    def _iterate(self, turn: Turn) -> Proposing[None]:
        incumbent, method, smoothing = turn.incumbent, self.method, self._kind.pace_smoothing
        method.has_stalled = incumbent.value == math.inf
        while turn.goes_on and not method.has_stalled:
            before = incumbent.value
            yield from method.iterate(incumbent, turn.rng, self._stage.errors.level())
            gain = before - incumbent.value
            self._pace = smoothing * gain + (1 - smoothing) * self._pace if self._pace < math.inf else gain


class _HoppingSolver(Solver):
    kind: QuasiNewtonHopping

    def __init__(self, kind: QuasiNewtonHopping, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.is_descending = True
        method = stage.learned.opening_descent if subproblem.is_whole else None
        method = method or QuasiNewton(stage.window.box, subproblem.reals, subproblem.batch_size)
        self._descent = _Descent(kind, subproblem, stage, method)
        self._magnitude_at_stall = 0.0
        """The incumbent's absolute value when its own descent stalled, or 0 while that goes on."""

    @property
    def is_urgent(self) -> bool:
        """SQP opens the run in its place once a constraint has been violated."""
        kind, stage = self.kind, self.stage
        if not (self.subproblem.is_unexamined and stage.has_good_start) or stage.function.penalty.were_violated:
            return False
        limit = max(kind.opening_share * stage.budget, kind.opening_per_variable * len(self.subproblem.reals))
        return self.is_descending and not self._descent.method.has_stalled and stage.evaluations < limit

    def take_turn(self, turn: Turn) -> Proposing[None]:
        descent, stage = self._descent, self.stage
        if self.is_urgent:
            stage.learned.opening_descent = descent.method
            if stage.errors.is_rounding_due:
                yield from stage.errors.measure_rounding()
        if self._can_resume():
            descent.restart(None, keep_curvature=True)
            self.is_descending = True
        elif descent.method.has_stalled:
            self._hop(turn.incumbent, turn.rng)
        yield from descent.take_turn(turn)
        if descent.candidate is None:
            self._magnitude_at_stall = abs(turn.incumbent.value) if descent.method.has_stalled else 0.0

    def expected_gain(self, spent: int) -> float:
        """A descent that can resume expects its subproblem to hold an even share of the value."""
        if not self._can_resume():
            return 0.0
        share = self.subproblem.dimension / self.stage.dimension
        return self.subproblem.guessed_rate(share * abs(self.stage.incumbent.value))

    def _can_resume(self) -> bool:
        """Whether the rounding error of the other terms of a sum has fallen since the incumbent's descent stalled."""
        has_fallen = self.kind.resuming_drop * abs(self.stage.incumbent.value) < self._magnitude_at_stall
        return has_fallen and not self.subproblem.is_whole

    def _hop(self, incumbent: Incumbent, rng: Generator) -> None:
        """Make a new candidate by perturbing the incumbent, in anything from one variable to all."""
        kind, variables, n = self.kind, self.subproblem.reals, len(self.subproblem.reals)
        self.round_robin_weight = kind.round_robin_weight if self._descent.method.went_far else kind.idle_weight
        self.is_descending = False

        box, x = incumbent.box.subset(variables), incumbent.x[variables]
        draws = rng.random(n)
        probability = n ** -rng.random()  # Log-uniform between 1/n and 1.
        chosen = draws < probability
        chosen[rng.integers(n)] = True
        sigma = 10 ** rng.uniform(*kind.hop_exponents)
        perturbed = x + chosen * box.width * sigma * rng.standard_normal(n)
        candidate = box.fold(perturbed[None])[0]
        self._descent.restart(candidate, keep_curvature=bool(np.mean(candidate != x) < kind.small_hop_share))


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
        return subproblem.is_multimodal and len(subproblem.reals) > 1 and is_affordable

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _FunnelSolver(self, subproblem, stage)


class _FunnelSolver(Solver):
    kind: Funnel
    has_sporadic_gains = True

    def __init__(self, kind: Funnel, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.starts_late = True
        method = QuasiNewton(stage.window.box, subproblem.reals, subproblem.batch_size)
        self._local_descent = _Descent(kind.local_descent, subproblem, stage, method)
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
