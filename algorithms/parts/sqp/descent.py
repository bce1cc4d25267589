"""One descent by sequential quadratic programming over the continuous variables.

Each iteration linearises the cost and the constraints, solves a quadratic programme for a step within a trust region,
and searches along it. Nothing depends on the units of the cost or of a constraint, except the user's tolerance.
"""

import math

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.derivatives.trials import FEWEST_WORKERS, Trials
from algorithms.parts.proposals import Proposal, Proposing, first_proposal
from algorithms.parts.sqp.line_search import LineSearch
from algorithms.parts.sqp.linearization import Derivatives, Linearization, Linearizer
from algorithms.parts.sqp.model import LocalModel
from algorithms.parts.sqp.problem import Point, ScaledProblem
from algorithms.parts.sqp.qp.hessian import MAX_DENSE_VARIABLES, Hessian, quasi_newton

_MIN_SIZE = 0.05
"""A variable's size is its magnitude, but at least this."""
_SIZE_SHRINKAGE = 1e-3
"""The least size is multiplied by this when central differences fail, since the scale may be far too large."""
_MEMORY = (5, 2)
"""How many steps are remembered: this number, and this many for each variable."""
_SHORT_MEMORY = 15
"""How many steps are remembered where there are many variables."""
_HISTORY_NUMBERS = 20_000_000
"""The remembered Jacobians hold at most about this many numbers."""
_FREE_STEP_RANGE = (1.0, 1e4)
"""The curvature is kept so large that no unconstrained step is longer than this: at first, and later."""
_WEIGHT_FACTOR = 1.5
"""A constraint's weight in the merit is at least this multiple of its multiplier."""
_WEIGHT_FLOOR = 0.01
"""A constraint's weight is at least this fraction of the largest, when all gradients are scaled to unit length."""
_MAX_WEIGHT_EXCESS = 100.0
"""A constraint's weight is at most this multiple of the least that it needs. Elastic steps can leave it huge."""
FIRST_RADIUS = 1.0
"""The first trust radius."""
_RADIUS_GROWTH = 4.0
"""The next radius is this multiple of the step."""
_RADIUS_SHRINKAGE = 2.0
"""The radius shrinks by at most this factor in an iteration."""
_STENCIL_PER_STEP = 0.5
"""Coarse differences shrink to this fraction of the step's root mean square."""
_STENCIL_SHRINKAGE = 4.0
"""Coarse differences shrink by at most this factor in an iteration."""
_MAX_FAILURES = 3
"""A descent ends after this many iterations without a gain."""
RESTORING_ROUNDS = 3
"""The most Jacobians that are spent on making the point feasible at the end of a descent."""
_WATCHDOG = 5
"""For this many iterations after a new lowest merit, lowering the augmented Lagrangian is also enough."""


class SqpDescent:
    """A descent from a point that has not failed. Call `iterate` until `has_ended`, and then `finish`.

    Args:
        stencil: if positive, the differences are central and begin with this length, which shrinks with the steps.
            They then see the trend under ripples, kinks and noise, as in Kelley's implicit filtering. Otherwise they
            are as short as rounding allows: forward at first, and central at the end.
        is_brief: whether it saves the evaluations that pay only in a long descent: those of the first curvatures.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        linearizer: Linearizer,
        start: Point,
        stencil: float = 0.0,
        *,
        is_brief: bool = False,
    ) -> None:
        self.point = start
        self.has_ended = not len(problem.reals)
        self.iterations = 0
        self.model: LocalModel | None = None
        self.multipliers = np.zeros(len(start.constraints))
        self.weights = np.zeros(len(start.constraints))
        """Those of the violations in the merit."""
        self.stencil = stencil
        self._is_brief = is_brief
        self._problem = problem
        self._linearizer = linearizer
        self._is_central = stencil > 0 or linearizer.is_noisy
        self._min_size = _MIN_SIZE
        self._radius = FIRST_RADIUS
        self._history: list[tuple[Floats, Derivatives]] = []
        self._curvatures: Derivatives | None = None
        self._hessian_multipliers = self.multipliers
        """Those of the latest consistent step. An elastic step's grow with the Hessian, which would grow with them."""
        self._failures = 0
        self._lowest = start
        self._iterations_since_lowest = 0

    def merit(self, point: Point) -> float:
        """Return the cost plus the weighted violations, under the present weights."""
        return self._problem.merit(point, self.weights)

    def iterate(self) -> Proposing[None]:
        """Linearise, and take a step if one gains."""
        start = self.point
        model = yield from self._linearize()
        for _ in range(1 if self.iterations else 2):  # The first Hessian knows no multipliers.
            hessian = self._hessian(model)
            solution = model.solve(hessian, start.constraints, self._radius)
            self.multipliers = solution.multipliers
            if model.is_consistent(solution.step):
                self._hessian_multipliers = self.multipliers
        self._update_weights(model)
        self.iterations += 1

        may_relax = self._iterations_since_lowest < _WATCHDOG
        search = LineSearch(model, hessian, self._radius, solution, self.weights, may_relax=may_relax)
        size = self._linearizer.batch_size()
        trials = Trials(size, self._linearizer.cost, self.differences_at) if size >= FEWEST_WORKERS else None
        self.point, has_gained = yield from search.run(trials)
        if self.merit(self.point) < self.merit(self._lowest):
            self._lowest = self.point
            self._iterations_since_lowest = 0
        elif may_relax:
            self._iterations_since_lowest += 1
        else:
            self._lowest = self.point
        self._adapt((self.point.x - start.x)[self._problem.reals], has_gained=has_gained)

    def restored(self) -> Proposing[Point]:
        """Return a point near the present one that is feasible, or as nearly so as the last Jacobian leads."""
        if self.model is None:
            return self.point
        return (yield from self.model.restored(self.point, self.multipliers > 0))

    def finish(self) -> Proposing[None]:
        """Make the point feasible, with new Jacobians if the last one does not suffice."""
        self.point = yield from self.restored()
        self.stencil = 0.0
        self._is_central = self._linearizer.is_noisy
        for _ in range(RESTORING_ROUNDS):
            start = self.point
            if start.violation <= self._problem.tolerance or self.model is None:
                return
            yield from self._linearize()
            self.point = yield from self.restored()
            if self.point.violation > start.violation / 2:
                return

    def _linearize(self) -> Proposing[LocalModel]:
        problem = self._problem
        linearization = yield from self._differentiate(self.point)
        self._curvatures = linearization.curvatures or self._curvatures

        x = self.point.x[problem.reals]
        least, per_variable = _MEMORY
        pairs = _SHORT_MEMORY if len(x) > MAX_DENSE_VARIABLES else least + per_variable * len(x)
        pairs = min(pairs, _HISTORY_NUMBERS // max(linearization.slopes.of_constraints.size, 1) + 1)
        if self._history and np.array_equal(self._history[-1][0], x):
            self._history.pop()
        self._history = [*self._history[-pairs:], (x, linearization.slopes)]
        self.model = LocalModel(problem, self.point, linearization)
        return self.model

    def differences_at(self, x: Floats) -> list[Proposal]:
        """Return what the next linearisation will first propose, if it is at `x` and the last step has gained."""
        (x,) = self._problem.nearest_allowed(x[None])
        return [] if self.stencil else first_proposal(self._differentiate(self.point._replace(x=x)))

    def _differentiate(self, point: Point) -> Proposing[Linearization]:
        linearizer = self._linearizer
        has_usual_steps = not self.stencil and self._min_size == _MIN_SIZE
        if has_usual_steps:
            grouped = yield from linearizer.linearize_by_pattern(point, central=self._is_central)
            if grouped is not None:
                return grouped
        # The second derivatives shape the first Hessian.
        is_central = self._is_central or not (self.iterations or self._is_brief)
        lengths = np.maximum(linearizer.lengths(point, self._min_size, central=is_central), self.stencil)
        return (yield from linearizer.linearize(point, lengths, central=is_central))

    def _hessian(self, model: LocalModel) -> Hessian:
        """Return the quasi-Newton model, built anew so that all its pairs have the latest multipliers."""
        multipliers = self._hessian_multipliers
        steps = np.diff([x for x, _ in self._history], axis=0)
        changes = np.diff([slopes.of_lagrangian(multipliers) for _, slopes in self._history], axis=0)
        curvatures = None if self._curvatures is None else self._curvatures.of_lagrangian(multipliers)
        first, later = _FREE_STEP_RANGE
        least = self._cost_slope(model) / (later if len(steps) else first)
        return quasi_newton(steps, changes, curvatures, least)

    def _cost_slope(self, model: LocalModel) -> float:
        return float(np.abs(model.gradient).max()) or abs(self.point.cost) or 1.0

    def _update_weights(self, model: LocalModel) -> None:
        """Keep each weight above its multiplier, so that the step leads down the merit, and let it fall slowly."""
        needed = _WEIGHT_FACTOR * np.abs(self.multipliers)
        typical = max((needed * model.row_lengths).max(initial=0.0), self._cost_slope(model))
        floors = _WEIGHT_FLOOR * typical * model.reciprocal_lengths
        least = np.maximum(needed, floors)
        self.weights = np.clip((self.weights + needed) / 2, least, _MAX_WEIGHT_EXCESS * least)

    def _adapt(self, step: Floats, *, has_gained: bool) -> None:
        """Set the trust radius and the differences for the next iteration, or end the descent."""
        if has_gained:
            longest = float(np.abs(step).max())
            self._radius = max(_RADIUS_GROWTH * longest, self._radius / _RADIUS_SHRINKAGE)
        if self.stencil:
            wanted = _STENCIL_PER_STEP * math.sqrt(step @ step / len(step))
            self.stencil = min(max(wanted, self.stencil / _STENCIL_SHRINKAGE), self.stencil)
            if self.stencil < self._linearizer.central_step * self._min_size:
                self.stencil = 0.0
        elif not has_gained:
            self._failures += 1
            self.has_ended = self._failures >= _MAX_FAILURES
            if self._is_central:
                self._history.clear()
                if not self._linearizer.is_noisy:
                    self._min_size *= _SIZE_SHRINKAGE
            self._is_central = True
