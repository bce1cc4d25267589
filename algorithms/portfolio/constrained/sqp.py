"""One descent by sequential quadratic programming over the continuous variables.

Each iteration linearises the cost and the constraints, solves a quadratic programme for a step, and judges trial points
by Han and Powell's merit: the cost plus a weighted sum of the violations. A linearisation costs n evaluations and a
trial only one, so several trials refine each step before the next linearisation.

Nothing here depends on the units of the cost or of a constraint, except the user's tolerance.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.portfolio.constrained.hessian import Hessian, quasi_newton
from algorithms.portfolio.constrained.interior_point import solve_elastic
from algorithms.portfolio.constrained.linearization import Derivatives, Differences, Linearization, scale_rows
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.subproblem import Solution, Subproblem, solve_exactly

_EPSILON = float(np.finfo(float).eps)


class LocalModel:
    """The linearised problem at a point, which gives a step for any Hessian, trust radius and constraint values."""

    def __init__(
        self, problem: ScaledProblem, point: Point, linearization: Linearization, settings: ConstrainedSettings
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._linearization = linearization
        self.gradient, self.jacobian = linearization.slopes
        self.row_lengths = np.sqrt((self.jacobian * self.jacobian).sum(axis=1))
        self._magnitudes = abs(self.jacobian)
        self.rounding = _EPSILON * (self._magnitudes @ np.abs(point.x[problem.reals]))
        """About how much rounding the variables changes each constraint."""
        is_delicate = ~problem.is_equality & (settings.margin * self.rounding > problem.tolerance)
        self._margins = np.where(is_delicate, settings.margin * self.rounding, 0.0)

    def solve(self, hessian: Hessian, constraints: Floats, radius: float, *, held=None) -> Solution:
        """Return the best step within the radius, and multipliers in the user's units."""
        ignores_cost = held is not None
        is_equality = self._problem.is_equality | (False if held is None else held)
        lower = np.maximum(self._linearization.lower, -radius)
        upper = np.minimum(self._linearization.upper, radius)
        constraints = constraints + self._margins
        can_bind = is_equality | (constraints + self._magnitudes @ np.maximum(upper, -lower) > 0)
        rows = np.flatnonzero(can_bind & (self.row_lengths > 0))
        lengths = self.row_lengths[rows]
        qp = Subproblem(
            hessian,
            np.zeros(len(lower)) if ignores_cost else self.gradient,
            constraints[rows] / lengths,
            scale_rows(self.jacobian[rows], 1 / lengths),
            is_equality[rows],
            lower,
            upper,
        )
        solution = solve_exactly(qp) if len(lower) <= self._settings.max_dense_variables else None
        if solution is None:
            solution = solve_elastic(qp, self._settings.elastic_penalty)
        multipliers = np.zeros(len(constraints))
        multipliers[rows] = solution.multipliers / lengths
        return Solution(solution.step, multipliers)


class Descent:
    """A descent from a point that has not failed. Call `iterate` until `has_ended`.

    Args:
        stencil: if positive, the differences are central and begin with this length, which shrinks with the steps.
            They then see the trend under ripples, kinks and noise, as in Kelley's implicit filtering. Otherwise they
            are as short as rounding allows: forward at first, and central at the end.
    """

    def __init__(self, problem: ScaledProblem, start: Point, settings: ConstrainedSettings, stencil: float = 0.0) -> None:
        self.point = start
        self.has_ended = not len(problem.reals)
        self.iterations = 0
        self.stencil = stencil
        self.step_length = 0.0
        """The root mean square of the latest step."""
        self._problem = problem
        self._settings = settings
        self._differences = Differences(problem, settings)
        self._is_central = stencil > 0
        self._radius = settings.first_radius
        self._multipliers = np.zeros(len(start.constraints))
        self._weights = np.zeros(len(start.constraints))
        self._history: list[tuple[Floats, Derivatives]] = []
        self._curvatures: Derivatives | None = None
        self._model: LocalModel | None = None
        self._failures = 0
        self._best, self._idle = start, 0

    def merit(self, point: Point) -> float:
        """Return the cost plus the weighted violations, under the present weights."""
        if point.has_failed:
            return math.inf
        return point.cost + float(self._weights @ self._problem.violations(point.constraints))

    def iterate(self) -> None:
        """Linearise, and take a step if one lowers the merit."""
        settings, start = self._settings, self.point
        model = self._linearize()
        hessian = self._hessian(model)
        solution = model.solve(hessian, start.constraints, self._radius)
        if self.iterations == 0:  # The first Hessian knew no multipliers.
            self._multipliers = solution.multipliers
            hessian = self._hessian(model)
            solution = model.solve(hessian, start.constraints, self._radius)
        self._multipliers = solution.multipliers
        self._update_weights(model)
        self.iterations += 1

        violations = self._problem.violations
        left = violations(start.constraints + model.jacobian @ solution.step)
        slope = model.gradient @ solution.step + self._weights @ (left - violations(start.constraints))
        resolution = settings.resolution * (_EPSILON * abs(start.cost) + self._weights @ model.rounding)
        d = solution.step
        bend = d @ (hessian @ d)
        self._penalties = settings.kappa * bend / (d @ d) / np.where(model.row_lengths > 0, model.row_lengths, np.inf) ** 2
        self._start, self._slope = start, slope
        self._al_slope = -bend - self._penalties @ violations(start.constraints) ** 2
        is_elastic = self._weights @ left > 0.01 * -slope
        self._relaxed = settings.kappa > 0 and not is_elastic and bend > resolution and self._idle < settings.watchdog
        if -slope > resolution:
            self.point = self._search(model, hessian, solution.step, slope)
        if self.merit(self.point) < self.merit(self._best):
            self._best, self._idle = self.point, 0
        else:
            self._idle += 1
            if self._idle > settings.watchdog:
                self._best, self._idle = self.point, settings.watchdog
        step = (self.point.x - start.x)[self._problem.reals]
        self.step_length = math.sqrt(step @ step / len(step))
        if settings.verbose:
            print(self.iterations, self._problem.search.evaluations, f"f {self.point.cost:.12g} v {self.point.violation:.1e} slope {slope:.1e} gain {self.merit(start)-self.merit(self.point):.1e} d {np.abs(solution.step).max():.1e} s {np.abs(step).max():.1e} rad {self._radius:.1e} h {self.stencil:.1e} c {self._is_central} B {hessian.diagonal.min():.1e} {hessian.diagonal.max():.1e} act {np.count_nonzero(solution.multipliers)}")
        self._adapt(step, solution.step, has_gained=self.merit(start) - self.merit(self.point) > resolution or (self._relaxed and self.point is not start))

    def al(self, point):
        c = point.constraints
        with np.errstate(all="ignore"):
            floor = np.nan_to_num(-self._multipliers / self._penalties)
        c = np.where(self._problem.is_equality, c, np.maximum(c, floor))
        return point.cost + self._multipliers @ c + self._penalties @ c**2 / 2

    def score(self, trial):
        if trial.has_failed:
            return -math.inf
        score = (self.merit(trial) - self.merit(self._start)) / self._slope
        if self._relaxed:
            score = max(score, (self.al(trial) - self.al(self._start)) / self._al_slope)
        return score

    def restore(self) -> None:
        problem, settings = self._problem, self._settings
        identity = Hessian.of_diagonal(np.ones(len(problem.reals)))
        held = self._multipliers > 0
        for _ in range(settings.restoring_rounds):
            if self.point.violation <= problem.tolerance / 100 and self.merit(self.point) - self.point.cost - self._multipliers @ self.point.constraints < 1e-9 or problem.search.remaining < len(problem.reals) + 2:
                return
            x = self.point.x[problem.reals]
            lengths = np.maximum(np.abs(x), settings.min_size) * settings.forward_step
            lin = self._differences.linearize(self.point, lengths, central=False)
            model = LocalModel(problem, self.point, lin, settings)
            units = np.where(model.row_lengths > 0, model.row_lengths, np.inf)
            def distance(p):
                return float(np.linalg.norm(np.where(held, p.constraints, problem.violations(p.constraints)) / units))
            share = 1.0
            for _ in range(settings.restoring_steps):
                if problem.search.spent:
                    return
                radius = settings.restoring_reach * distance(self.point) + settings.min_stencil
                trial = self._try(share * model.solve(identity, self.point.constraints, radius, held=held).step)
                if settings.verbose: print('  restore', distance(self.point), distance(trial))
                if distance(trial) < distance(self.point):
                    self.point = trial
                else:
                    share /= 2
                    if share < 0.1: break

    # The model

    def _linearize(self) -> LocalModel:
        problem, settings = self._problem, self._settings
        x = self.point.x[problem.reals]
        sizes = np.maximum(np.abs(x), settings.min_size)
        is_central = self._is_central or self.iterations in settings.curvature_iterations
        if self.stencil:
            lengths = np.maximum(self.stencil, settings.min_stencil * sizes)
        else:
            lengths = sizes * (settings.central_step if is_central else settings.forward_step)
        linearization = self._differences.linearize(self.point, lengths, central=is_central)
        self._curvatures = linearization.curvatures or self._curvatures

        jacobian = linearization.slopes.of_constraints
        is_large = len(x) > settings.max_dense_variables
        pairs = settings.sparse_memory if is_large else settings.memory_per_variable * len(x) + settings.least_memory
        if self.stencil:
            pairs = min(pairs, settings.coarse_memory)
        pairs = min(pairs, settings.history_numbers // max(jacobian.size, 1) + 1)
        if self._history and np.array_equal(self._history[-1][0], x):
            self._history.pop()
        self._history = [*self._history[-pairs:], (x, linearization.slopes)]
        self._model = LocalModel(problem, self.point, linearization, settings)
        return self._model

    def _hessian(self, model: LocalModel) -> Hessian:
        """Return the quasi-Newton model. It is built anew each time, so that all its pairs have the latest multipliers."""
        settings = self._settings
        steps = np.diff([x for x, _ in self._history], axis=0)
        changes = np.diff([slopes.of_lagrangian(self._multipliers) for _, slopes in self._history], axis=0)
        curvatures = None if self._curvatures is None else self._curvatures.of_lagrangian(self._multipliers)
        slope = float(np.abs(model.gradient).max()) or abs(self.point.cost) or 1.0
        least = slope / (settings.longest_free_step if len(steps) else settings.first_free_step)
        return quasi_newton(steps, changes, curvatures, least, settings)

    def _update_weights(self, model: LocalModel) -> None:
        """Keep each weight above its multiplier, so that the step leads down the merit, and let it fall slowly."""
        settings = self._settings
        needed = settings.weight_factor * np.abs(self._multipliers)
        self._weights = np.maximum(needed, (self._weights + needed) / 2)
        is_known = model.row_lengths > 0
        typical = max((needed * model.row_lengths).max(initial=0.0), np.abs(model.gradient).max())
        floors = settings.weight_floor * typical / model.row_lengths[is_known]
        self._weights[is_known] = np.maximum(self._weights[is_known], floors)

    # The trials

    def _try(self, step: Floats) -> Point:
        x = self.point.x.copy()
        x[self._problem.reals] += step
        return self._problem.evaluate(x)

    def _search(self, model: LocalModel, hessian: Hessian, step: Floats, slope: float) -> Point:
        """Return the best trial point if it lowers the merit enough, and otherwise the present point."""
        settings, start = self._settings, self.point
        full = self._try(step)
        best = corrected = self._corrected(model, hessian, step, full, slope)

        # The Lagrangian's value shows its curvature along the step. If the Hessian was far off, try a multiple of it.
        trial, latest, rescaled = full, step, hessian
        for _ in range(settings.rescalings):
            if trial.has_failed:
                break
            errors = trial.constraints - start.constraints - model.jacobian @ latest
            bend = trial.cost - start.cost - model.gradient @ latest + self._multipliers @ errors
            factor = 2 * bend / (latest @ (rescaled @ latest))
            if not np.isfinite(factor) or 1 / settings.rescaling_ratio < factor < settings.rescaling_ratio:
                break
            rescaled = rescaled.times(np.clip(factor, *settings.rescaling_range))
            earlier, latest = latest, model.solve(rescaled, start.constraints, self._radius).step
            if np.linalg.norm(latest - earlier) < settings.least_change * np.linalg.norm(earlier):
                break
            trial = self._try(latest)
            candidate = self._corrected(model, rescaled, latest, trial, slope)
            if self.score(candidate) <= self.score(best):
                break
            best = candidate

        # Backtrack along the arc that ends at the corrected point.
        bow = (corrected.x - full.x)[self._problem.reals]
        share, rise = 1.0, self.score(corrected) * slope
        for _ in range(settings.backtracks):
            if self.score(best) > settings.sufficient_decrease * share:
                return best
            lowest = -slope * share / (2 * (rise - slope * share))
            share *= np.clip(lowest, *settings.backtracking_range) if math.isfinite(rise) else 0.5
            best = self._try(share * step + share**2 * bow)
            rise = self.score(best) * slope
        return best if rise < 0 else start

    def _corrected(self, model: LocalModel, hessian: Hessian, step: Floats, trial: Point, slope: float) -> Point:
        """Return the trial point after second-order corrections, which allow for the constraints' curvature."""
        settings, violations = self._settings, self._problem.violations
        for _ in range(settings.corrections):
            if trial.has_failed:
                break
            predicted = self.point.constraints + model.jacobian @ step
            surprise = self._weights @ (violations(trial.constraints) - violations(predicted))
            if surprise < settings.correction_share * -slope:
                break
            step = model.solve(hessian, trial.constraints - model.jacobian @ step, self._radius).step
            corrected = self._try(step)
            if self.merit(corrected) >= self.merit(trial) or self.score(corrected) < self.score(trial):
                break
            trial = corrected
        return trial

    # After a step

    def _adapt(self, step: Floats, proposed: Floats, *, has_gained: bool) -> None:
        """Set the trust radius and the differences for the next iteration, or end the descent."""
        settings = self._settings
        longest = float(np.abs(step).max())
        if has_gained:
            self._radius = max(settings.radius_growth * longest, self._radius / settings.radius_shrinkage)
        if self.stencil:
            wanted = settings.stencil_per_step * self.step_length
            self.stencil = float(np.clip(wanted, self.stencil / settings.stencil_shrinkage, self.stencil * settings.stencil_growth))
            self.has_ended = self.stencil < settings.min_stencil
            return
        if has_gained:
            return
        self._failures += 1
        if self._is_central:
            self._history.clear()
        self._is_central = True
        self.has_ended = self._failures >= settings.max_failures
