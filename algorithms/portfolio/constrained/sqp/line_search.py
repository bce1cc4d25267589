"""The trial points of one iteration. A linearisation costs n evaluations and a trial only one, so there are several.

A trial is judged by Han and Powell's merit: the cost plus a weighted sum of the violations. That refuses long steps
along curved constraints, so for a few iterations at a time it is enough to lower an augmented Lagrangian instead.
"""

import math

import numpy as np

from algorithms.arrays import Floats
from algorithms.portfolio.constrained.scaled import Point
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.sqp.hessian import Hessian
from algorithms.portfolio.constrained.sqp.model import EPSILON, LocalModel
from algorithms.portfolio.constrained.sqp.subproblem import Solution


class LineSearch:
    """Searches from the model's point along the step of `solution`, which was found with this Hessian and radius.

    Args:
        weights: those of the violations in the merit.
        may_relax: whether the augmented Lagrangian may accept a trial.
    """

    def __init__(
        self,
        model: LocalModel,
        hessian: Hessian,
        radius: float,
        solution: Solution,
        weights: Floats,
        settings: ConstrainedSettings,
        *,
        may_relax: bool,
    ) -> None:
        self._model = model
        self._hessian = hessian
        self._radius = radius
        self._step, self._multipliers = solution
        self._weights = weights
        self._settings = settings
        self._problem = problem = model.problem
        self._start = start = model.point

        step, violations = self._step, problem.violations(start.constraints)
        left = weights @ problem.violations(start.constraints + model.jacobian @ step)
        self._slope = model.gradient @ step + left - weights @ violations
        self._resolution = settings.rounding_margin * EPSILON * abs(start.cost) + weights @ model.rounding
        bend = step @ (hessian @ step)
        self._penalties = bend / (step @ step) * model.reciprocal_lengths**2
        self._lagrangian_slope = -bend - self._penalties @ violations**2
        self._is_relaxed = may_relax and left <= settings.elastic_share * -self._slope and bend > self._resolution

    def run(self) -> tuple[Point, bool]:
        """Return the point that it arrives at, and whether that is a gain beyond rounding."""
        if not -self._slope > self._resolution:
            return self._start, False
        full = self._try(self._step)
        corrected = self._corrected(self._hessian, self._step, full)
        point = self._backtracked(self._rescaled(full, corrected), full, corrected)
        has_gained = self._merit(self._start) - self._merit(point) > self._resolution
        return point, bool(has_gained or (self._is_relaxed and point is not self._start))

    def _try(self, step: Floats) -> Point:
        return self._problem.evaluate(self._problem.moved(self._start.x, step))

    def _merit(self, point: Point) -> float:
        return self._problem.merit(point, self._weights)

    def _augmented_lagrangian(self, point: Point) -> float:
        floors = np.nan_to_num(-self._multipliers / self._penalties)
        c = np.where(self._problem.is_equality, point.constraints, np.maximum(point.constraints, floors))
        return float(point.cost + self._multipliers @ c + self._penalties @ c**2 / 2)

    def _strays(self, trial: Point) -> bool:
        """Return whether a trial is much less feasible than the start, and than the linearisation predicts.

        Far from the constraints, the merit may fall without end.
        """
        model, start = self._model, self._start
        step = (trial.x - start.x)[self._problem.reals]
        expected = max(model.distance(start.constraints), model.distance(start.constraints + model.jacobian @ step))
        return bool(model.distance(trial.constraints) > expected + self._settings.max_straying * np.abs(step).max())

    def _score(self, trial: Point) -> float:
        """Return a trial's gain, as a fraction of what the slope promises for the whole step."""
        if trial.has_failed or self._strays(trial):
            return -math.inf
        score = (self._merit(trial) - self._merit(self._start)) / self._slope
        if self._is_relaxed:
            change = self._augmented_lagrangian(trial) - self._augmented_lagrangian(self._start)
            score = max(score, change / self._lagrangian_slope)
        return float(score)

    def _corrected(self, hessian: Hessian, step: Floats, trial: Point) -> Point:
        """Return the trial point after second-order corrections, which allow for the constraints' curvature."""
        model, violations = self._model, self._problem.violations
        for _ in range(self._settings.corrections):
            if trial.has_failed:
                break
            predicted = self._start.constraints + model.jacobian @ step
            surprise = self._weights @ (violations(trial.constraints) - violations(predicted))
            if surprise < self._settings.correction_share * -self._slope:
                break
            step = model.solve(hessian, trial.constraints - model.jacobian @ step, self._radius).step
            corrected = self._try(step)
            if self._merit(corrected) >= self._merit(trial) or self._score(corrected) < self._score(trial):
                break
            trial = corrected
        return trial

    def _rescaled(self, trial: Point, best: Point) -> Point:
        """Return `best`, or a better point from a multiple of the Hessian with the curvature that `trial` shows."""
        settings, model, start = self._settings, self._model, self._start
        step, hessian = self._step, self._hessian
        for _ in range(settings.rescalings):
            if trial.has_failed:
                break
            errors = trial.constraints - start.constraints - model.jacobian @ step
            bend = trial.cost - start.cost - model.gradient @ step + self._multipliers @ errors
            factor = 2 * bend / (step @ (hessian @ step))
            if not np.isfinite(factor) or 1 / settings.rescaling_ratio < factor < settings.rescaling_ratio:
                break
            hessian = hessian.times(np.clip(factor, *settings.rescaling_range))
            earlier, step = step, model.solve(hessian, start.constraints, self._radius).step
            if np.linalg.norm(step - earlier) < settings.least_change * np.linalg.norm(earlier):
                break
            trial = self._try(step)
            candidate = self._corrected(hessian, step, trial)
            if self._score(candidate) <= self._score(best):
                break
            best = candidate
        return best

    def _backtracked(self, best: Point, full: Point, corrected: Point) -> Point:
        """Return `best` if it gains enough. Otherwise go back along the arc that ends at the corrected point."""
        settings = self._settings
        bow = (corrected.x - full.x)[self._problem.reals]
        share, score = 1.0, self._score(corrected)
        for _ in range(settings.backtracks):
            if self._score(best) > settings.sufficient_decrease * share:
                return best
            shortest, longest = settings.backtracking_range
            share *= min(max(share / (2 * (share - score)), shortest), longest) if math.isfinite(score) else longest
            best = self._try(share * self._step + share**2 * bow)
            score = self._score(best)
        return best if score > 0 else self._start
