"""Quasi-Newton descents on the real variables, with hops between them."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.local_search.dense_bfgs import DenseBFGS
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.parts.proposals import Incumbent, Proposing
from algorithms.parts.settling import Settling, is_a_smooth_minimum, units_at
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.solvers.claim import Claim, is_clearly_below
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class QuasiNewtonHopping(SolverKind):
    """A quasi-Newton descent from the incumbent. Each time it stalls, it hops to a random point nearby and descends.

    It opens a run that has a good starting point or few variables. With few, it also restarts from anywhere, and has a
    claim to evaluations beside `ExploringES`.
    """

    name = "quasi-newton"
    round_robin_weight: float = 4.0
    idle_weight: float = 0.5
    """Its round-robin weight after a descent that ended within its first few iterations."""
    opening_share: float = 0.1
    """The opening lasts up to this fraction of the budget, or up to `opening_per_variable` times n if that is more."""
    opening_per_variable: int = 30
    opening_of_few_variables: int = 100
    """With few variables it may last this times n evaluations."""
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
    restart_share: float = 0.5
    """With few variables, this fraction of the hops go to a random point anywhere."""
    claim_range: tuple[float, float] = (1.0, 9.0)
    """With few variables, the least and the largest weight of its `Claim`."""
    short_step: float = 1e-6
    """A stall is a minimum if the model promises hardly any gain, or a step under this fraction of the variables."""
    least_unit: float = 0.01
    """For that, a variable counts as at least this fraction of its typical distance."""
    independent_per_variable: int = 300
    """A descent that is to confirm the minimum may take this times n evaluations."""
    catch_up_iterations: int = 30
    """A descent from a hop is abandoned unless its recent gains would beat the incumbent in this many iterations."""
    recent_iterations: int = 3
    """Its recent gain is the largest of so many iterations."""
    least_lead: float = 10.0
    """With several workers, a descent leaves its path only for a point that is this many recent gains ahead."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return len(subproblem.reals) > 0 and (subproblem.is_whole or not subproblem.is_separable)

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _HoppingSolver(self, subproblem, stage)


def new_method(subproblem: Subproblem, stage: Stage) -> QuasiNewton | DenseBFGS:
    """Return dense BFGS for few variables, and else L-BFGS."""
    if stage.has_few_variables:
        return DenseBFGS(stage.window.box, subproblem.reals, subproblem.batch_size)
    return QuasiNewton(stage.window.box, subproblem.reals, subproblem.batch_size)


class Descent:
    """A quasi-Newton descent of the incumbent, or of a candidate that replaces the incumbent once it is better."""

    def __init__(
        self, kind: QuasiNewtonHopping, subproblem: Subproblem, stage: Stage, method: QuasiNewton | DenseBFGS
    ) -> None:
        self.method = method
        self.candidate: Floats | None = None
        """The values of the subproblem's real variables at the candidate, if it is not the incumbent that descends."""
        self._kind = kind
        self._subproblem = subproblem
        self._stage = stage
        self._value_after_last_turn = math.nan
        self._x_after_last_turn: Floats | None = None
        self.may_be_abandoned = True
        self.first_value = math.nan
        self.end: tuple[Floats, float] | None = None
        """The point of the evaluator's box at which it has stalled, with its value."""
        self._settling = self._new_settling()
        self._recent_gains = deque([math.inf], maxlen=kind.recent_iterations)

    def restart(self, candidate: Floats | None, *, keep_curvature: bool) -> None:
        """Begin a new descent, from the candidate or else from the incumbent."""
        self.candidate, self.first_value, self.end = candidate, math.nan, None
        self._x_after_last_turn = None
        self._settling = self._new_settling()
        self._recent_gains.append(math.inf)
        self.method.restart(keep_curvature=keep_curvature)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        """Go on for one turn. The incumbent stands at the candidate meanwhile."""
        kind, subproblem, incumbent = self._kind, self._subproblem, turn.incumbent
        others_have_moved = incumbent.value != self._value_after_last_turn
        if others_have_moved and not (subproblem.is_additive or subproblem.is_whole):
            self.method.forget_gradient()
        if others_have_moved and self._stage.batch_size > 1 and subproblem.is_whole and self.candidate is None:
            self._choose_between_paths(incumbent)
        most, share = kind.turn_cap
        shortest = min(kind.turn_per_variable * subproblem.dimension, most, int(share * self._stage.budget))
        turn.length = max(turn.length, shortest)

        variables = subproblem.reals
        best_x, best_value = incumbent.x[variables], incumbent.value
        if self.candidate is not None:
            (value,) = yield from incumbent.replaced(variables, self.candidate[None])
            incumbent.move(variables, self.candidate, value, row=0)
        yield from self._iterate(turn, best_value)

        if self.candidate is None or incumbent.value < best_value:
            self.candidate = None
        else:
            self.candidate = incumbent.x[variables]
            incumbent.move(variables, best_x, best_value)
        self._value_after_last_turn, self._x_after_last_turn = incumbent.value, incumbent.x.copy()

    def _choose_between_paths(self, copy: Incumbent) -> None:
        """Set the turn's copy of the incumbent back to where the last turn ended, unless others have gained much.

        Solvers in spare slots make small gains all the time, and following each would spoil the descent's curvature.
        """
        lead = self._value_after_last_turn - copy.value
        if self._x_after_last_turn is not None and lead < self._kind.least_lead * max(self._recent_gains):
            copy.move(self._subproblem.variables, self._x_after_last_turn, self._value_after_last_turn)
        else:
            self.method.forget_gradient()

    def _iterate(self, turn: Turn, best_value: float) -> Proposing[None]:
        incumbent, method, stage = turn.incumbent, self.method, self._stage
        method.has_stalled = incumbent.value == math.inf
        if math.isnan(self.first_value):
            self.first_value = incumbent.value
        while turn.goes_on and not method.has_stalled:
            before = incumbent.value
            yield from method.iterate(incumbent, turn.rng, stage.errors.level())
            self._recent_gains.append(before - incumbent.value)
            method.has_stalled |= self._settling.has_settled_at(incumbent.x, incumbent.value)
            has_converged = method.has_stalled
            if self.may_be_abandoned:
                method.has_stalled |= (
                    self._kind.catch_up_iterations * max(self._recent_gains) < incumbent.value - best_value
                )
            if method.has_stalled:
                self.end = stage.function.coordinates.to_box(incumbent.x[None])[0].copy(), incumbent.value
                if (
                    has_converged
                    and self.shows_minima
                    and (yield from self._stands_at_a_minimum(incumbent, self.end[0]))
                ):
                    stage.learned.convergence.note_minimum(*self.end, stage.errors.level())

    def _stands_at_a_minimum(self, incumbent: Incumbent, in_box: Floats) -> Proposing[bool]:
        """Judge a stall. Only where that may end the search does it spend evaluations on making sure."""
        convergence, variables = self._stage.learned.convergence, self._subproblem.reals
        slack = convergence.slack(incumbent.value) + self._stage.errors.level()
        units = units_at(incumbent.x, convergence.distances, self._kind.least_unit)[variables]
        if isinstance(self.method, DenseBFGS):
            gain, step = self.method.promise
            if gain > slack and (np.abs(step) > max(convergence.goal.tol or 0, self._kind.short_step) * units).any():
                return False
        if not convergence.may_end_early or not convergence.is_news(in_box, incumbent.value):
            return True
        return (yield from is_a_smooth_minimum(incumbent, variables, units, slack))

    @property
    def shows_minima(self) -> bool:
        """Whether a stall shows a local minimum. Differences see neither steps, nor integers, nor constraints."""
        stage, subproblem = self._stage, self._subproblem
        is_smooth = not (stage.errors.is_flat or subproblem.is_integer.any())
        return subproblem.is_whole and is_smooth and (stage.opens_plainly or not stage.has_active_constraints)

    def _new_settling(self) -> Settling:
        convergence = self._stage.learned.convergence
        return Settling(
            convergence.goal.tol, convergence.widths if convergence.goal.tol is None else convergence.distances
        )


class _HoppingSolver(Solver):
    kind: QuasiNewtonHopping

    def __init__(self, kind: QuasiNewtonHopping, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.is_descending = True
        method = stage.learned.opening_descent if subproblem.is_whole else None
        method = method or new_method(subproblem, stage)
        self._descent = Descent(kind, subproblem, stage, method)
        self._claim = Claim(*kind.claim_range, stage.evaluations)
        self._has_ended_a_run = False
        self._independent_until: int | None = None
        """While a descent from a random point confirms the minimum, the count at which it is given up."""
        self._has_gained = False
        """Whether the descent under way has clearly improved the incumbent."""
        self._value_at_stall: float | None = None
        """The incumbent's value when its own descent stalled, or None while that goes on."""
        if method.has_stalled:
            self._value_at_stall = stage.incumbent.value

    @property
    def is_urgent(self) -> bool:
        kind, stage = self.kind, self.stage
        if self._confirms:
            return True
        is_due = stage.has_good_start or stage.has_few_variables
        if not (self.subproblem.is_unexamined and is_due and stage.opens_plainly):
            return False
        per_variable = kind.opening_of_few_variables if stage.has_few_variables else kind.opening_per_variable
        limit = max(kind.opening_share * stage.budget, per_variable * len(self.subproblem.reals))
        if stage.batch_size > 1:  # Each iteration then comes with a batch of other points.
            limit *= 1 + stage.batch_size / (len(self.subproblem.reals) + 1)
        return self.is_descending and not self._descent.method.has_stalled and stage.evaluations < limit

    @property
    def _confirms(self) -> bool:
        """Whether it makes whole descents from random points, since a search with no budget ends if they agree."""
        stage, convergence = self.stage, self.stage.learned.convergence
        if not (convergence.goal.ends_by_itself and self._descent.shows_minima and stage.opens_plainly):
            return False
        if self._independent_until is not None:
            return stage.evaluations < self._independent_until
        has_no_better_way = stage.learned.fit is None
        return has_no_better_way and self._descent.method.has_stalled and convergence.wants_runs_of(self.kind.name)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        descent, stage, before = self._descent, self.stage, turn.incumbent.value
        if self.is_urgent:
            stage.learned.opening_descent = descent.method
        if self._confirms and descent.method.has_stalled:
            self.is_descending = False
            self._independent_until = stage.evaluations + self.kind.independent_per_variable * stage.dimension
            descent.restart(turn.incumbent.box.sample(1, turn.rng)[0], keep_curvature=False)
        elif self._can_resume():
            descent.restart(None, keep_curvature=not self.subproblem.is_whole)
            self.is_descending = True
        elif descent.method.has_stalled:
            self._hop(turn.incumbent, turn.rng)
        is_independent = self._confirms or (self.is_urgent and not self._has_ended_a_run)
        descent.may_be_abandoned = not self._confirms
        yield from descent.take_turn(turn)
        if is_independent:
            self._note_the_run_if_ended()
        self._has_gained |= is_clearly_below(turn.incumbent.value, before)
        if descent.method.has_stalled:
            self._claim.update(stage.evaluations, has_gained=self._has_gained)
            self._has_gained = False
        if descent.candidate is None:
            self._value_at_stall = turn.incumbent.value if descent.method.has_stalled else None

    def _note_the_run_if_ended(self) -> None:
        descent, stage = self._descent, self.stage
        is_overdue = self._independent_until is not None and stage.evaluations >= self._independent_until
        if descent.method.has_stalled or is_overdue:
            point, value = descent.end or (stage.function.search.ledger.best_point, math.inf)
            stage.learned.convergence.note_run(self.kind.name, point, value, descent.first_value)
            self._independent_until, self._has_ended_a_run, descent.method.has_stalled = None, True, True

    def guaranteed_evaluations(self) -> float:
        has_a_claim = self.stage.has_few_variables and self.subproblem.is_whole and not self.subproblem.is_fallback
        return self._claim.earned_by(self.stage.evaluations) if has_a_claim else 0.0

    def expected_gain(self, spent: int) -> float:
        """A descent that can resume expects its subproblem to hold an even share of the value."""
        if not self._can_resume():
            return 0.0
        share = self.subproblem.dimension / self.stage.dimension
        return self.subproblem.guessed_rate(share * abs(self.stage.incumbent.value))

    def _can_resume(self) -> bool:
        """Whether other solvers' gains have given the stalled descent of the incumbent a new chance.

        For a group, the rounding error of the sum's other terms has then fallen. For few variables, a new basin is
        worth a descent, once any hop has ended.
        """
        value, at_stall = self.stage.incumbent.value, self._value_at_stall
        if at_stall is None:
            return False
        if not self.subproblem.is_whole:
            return self.kind.resuming_drop * abs(value) < abs(at_stall)
        has_hopped = self._descent.method.has_stalled and not self.is_descending
        return self.stage.has_few_variables and has_hopped and is_clearly_below(value, at_stall)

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
        if self.stage.has_few_variables and rng.random() < kind.restart_share:
            candidate = box.sample(1, rng)[0]
        self._descent.restart(candidate, keep_curvature=bool(np.mean(candidate != x) < kind.small_hop_share))
