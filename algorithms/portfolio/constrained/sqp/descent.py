"""One descent by sequential quadratic programming over the continuous variables.

Each iteration linearises the cost and the constraints, solves a quadratic programme for a step within a trust region,
and searches along it. Nothing depends on the units of the cost or of a constraint, except the user's tolerance.
"""

import math

import numpy as np

from algorithms.arrays import Floats
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.sqp.hessian import Hessian, quasi_newton
from algorithms.portfolio.constrained.sqp.line_search import LineSearch
from algorithms.portfolio.constrained.sqp.linearization import Derivatives, Linearization, Linearizer
from algorithms.portfolio.constrained.sqp.model import LocalModel


class Descent:
    """A descent from a point that has not failed. Call `iterate` until `has_ended`, and then `finish`.

    Args:
        stencil: if positive, the differences are central and begin with this length, which shrinks with the steps.
            They then see the trend under ripples, kinks and noise, as in Kelley's implicit filtering. Otherwise they
            are as short as rounding allows: forward at first, and central at the end.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        linearizer: Linearizer,
        start: Point,
        settings: ConstrainedSettings,
        stencil: float = 0.0,
    ) -> None:
        self.point = start
        self.has_ended = not len(problem.reals)
        self.iterations = 0
        self.model: LocalModel | None = None
        self.multipliers = np.zeros(len(start.constraints))
        self.weights = np.zeros(len(start.constraints))
        """Those of the violations in the merit."""
        self.stencil = stencil
        self._problem = problem
        self._linearizer = linearizer
        self._settings = settings
        self._is_central = stencil > 0 or linearizer.is_noisy
        self._min_size = settings.min_size
        self._radius = settings.first_radius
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

    def iterate(self) -> None:
        """Linearise, and take a step if one gains."""
        settings, start = self._settings, self.point
        model = self._linearize()
        for _ in range(1 if self.iterations else 2):  # The first Hessian knows no multipliers.
            hessian = self._hessian(model)
            solution = model.solve(hessian, start.constraints, self._radius)
            self.multipliers = solution.multipliers
            if model.is_consistent(solution.step):
                self._hessian_multipliers = self.multipliers
        self._update_weights(model)
        self.iterations += 1

        may_relax = self._iterations_since_lowest < settings.watchdog
        search = LineSearch(model, hessian, self._radius, solution, self.weights, settings, may_relax=may_relax)
        self.point, has_gained = search.run()
        if self.merit(self.point) < self.merit(self._lowest):
            self._lowest = self.point
            self._iterations_since_lowest = 0
        elif may_relax:
            self._iterations_since_lowest += 1
        else:
            self._lowest = self.point
        self._adapt((self.point.x - start.x)[self._problem.reals], has_gained=has_gained)

    def restored(self) -> Point:
        """Return a point near the present one that is feasible, or as nearly so as the last Jacobian leads."""
        return self.point if self.model is None else self.model.restored(self.point, self.multipliers > 0)

    def finish(self) -> None:
        """Make the point feasible, with new Jacobians if the last one does not suffice."""
        self.point = self.restored()
        self.stencil = 0.0
        self._is_central = self._linearizer.is_noisy
        for _ in range(self._settings.restoring_rounds):
            start = self.point
            if start.violation <= self._problem.tolerance or self.model is None:
                return
            self._linearize()
            self.point = self.restored()
            if self.point.violation > start.violation / 2:
                return

    def _linearize(self) -> LocalModel:
        problem, settings = self._problem, self._settings
        linearization = self._differentiate()
        self._curvatures = linearization.curvatures or self._curvatures

        x = self.point.x[problem.reals]
        least, per_variable = settings.memory
        pairs = settings.short_memory if len(x) > settings.max_dense_variables else least + per_variable * len(x)
        pairs = min(pairs, settings.history_numbers // max(linearization.slopes.of_constraints.size, 1) + 1)
        if self._history and np.array_equal(self._history[-1][0], x):
            self._history.pop()
        self._history = [*self._history[-pairs:], (x, linearization.slopes)]
        self.model = LocalModel(problem, self.point, linearization, settings)
        return self.model

    def _differentiate(self) -> Linearization:
        linearizer = self._linearizer
        has_usual_steps = not self.stencil and self._min_size == self._settings.min_size
        if has_usual_steps and (grouped := linearizer.linearize_by_pattern(self.point, central=self._is_central)):
            return grouped
        is_central = self._is_central or not self.iterations  # The second derivatives shape the first Hessian.
        lengths = np.maximum(linearizer.lengths(self.point, self._min_size, central=is_central), self.stencil)
        return linearizer.linearize(self.point, lengths, central=is_central)

    def _hessian(self, model: LocalModel) -> Hessian:
        """Return the quasi-Newton model, built anew so that all its pairs have the latest multipliers."""
        multipliers = self._hessian_multipliers
        steps = np.diff([x for x, _ in self._history], axis=0)
        changes = np.diff([slopes.of_lagrangian(multipliers) for _, slopes in self._history], axis=0)
        curvatures = None if self._curvatures is None else self._curvatures.of_lagrangian(multipliers)
        first, later = self._settings.free_step_range
        least = self._cost_slope(model) / (later if len(steps) else first)
        return quasi_newton(steps, changes, curvatures, least, self._settings)

    def _cost_slope(self, model: LocalModel) -> float:
        return float(np.abs(model.gradient).max()) or abs(self.point.cost) or 1.0

    def _update_weights(self, model: LocalModel) -> None:
        """Keep each weight above its multiplier, so that the step leads down the merit, and let it fall slowly."""
        needed = self._settings.weight_factor * np.abs(self.multipliers)
        typical = max((needed * model.row_lengths).max(initial=0.0), self._cost_slope(model))
        floors = self._settings.weight_floor * typical * model.reciprocal_lengths
        least = np.maximum(needed, floors)
        self.weights = np.clip((self.weights + needed) / 2, least, self._settings.max_weight_excess * least)

    def _adapt(self, step: Floats, *, has_gained: bool) -> None:
        """Set the trust radius and the differences for the next iteration, or end the descent."""
        settings = self._settings
        if has_gained:
            longest = float(np.abs(step).max())
            self._radius = max(settings.radius_growth * longest, self._radius / settings.radius_shrinkage)
        if self.stencil:
            wanted = settings.stencil_per_step * math.sqrt(step @ step / len(step))
            self.stencil = min(max(wanted, self.stencil / settings.stencil_shrinkage), self.stencil)
            if self.stencil < self._linearizer.central_step * self._min_size:
                self.stencil = 0.0
        elif not has_gained:
            self._failures += 1
            self.has_ended = self._failures >= settings.max_failures
            if self._is_central:
                self._history.clear()
                if not self._linearizer.is_noisy:
                    self._min_size *= settings.size_shrinkage
            self._is_central = True
