"""The trial points of one iteration. A linearisation costs n evaluations and a trial only one, so there are several.

A trial is judged by Han and Powell's merit: the cost plus a weighted sum of the violations. That refuses long steps
along curved constraints, so for a few iterations at a time it is enough to lower an augmented Lagrangian instead.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.derivatives.trials import Trials
from algorithms.parts.proposals import Proposing
from algorithms.parts.sqp.model import EPSILON, ROUNDING_MARGIN, LocalModel
from algorithms.parts.sqp.problem import Point
from algorithms.parts.sqp.qp.exact import Solution
from algorithms.parts.sqp.qp.hessian import Hessian

_SUFFICIENT_DECREASE = 1e-4
"""A trial is accepted if it gains this fraction of what the slope promises."""
_MAX_STRAYING = 0.3
"""A trial is refused if it adds more than this fraction of its step to the distance from the constraints."""
_ELASTIC_SHARE = 0.01
"""Only the merit may accept a step that leaves linearised violations worth this fraction of its gain."""
_CORRECTIONS = 3
"""The most second-order corrections of a trial."""
_CORRECTION_SHARE = 0.1
"""A trial is corrected if unforeseen violations cost this fraction of the promised gain."""
_RESCALINGS = 2
"""How often a step is tried again with a multiple of the Hessian."""
_RESCALING_RATIO = 1.3
"""The Hessian is rescaled if the curvature along the step was wrong by this factor."""
_RESCALING_RANGE = (0.1, 100.0)
"""The smallest and the largest factor by which the Hessian is rescaled."""
_LEAST_CHANGE = 0.1
"""The step of a rescaled Hessian is evaluated if it differs from the last by this fraction."""
_FACTORS_AT_ONCE = (3.0, 0.4, 10.0, 1.7, 40.0, 0.15, 200.0)
"""Several workers try the steps of these multiples of the Hessian at once, the likeliest first."""
_AMPLE_DECREASE = 0.25
"""The slower of those trials are not waited for if one has gained this fraction of what the slope promises."""
_BACKTRACKS = 8
"""How often a step is shortened."""
_BACKTRACKING_RANGE = (0.1, 0.5)
"""The least and the most of its length that a shortened step keeps."""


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
        *,
        may_relax: bool,
    ) -> None:
        self._model = model
        self._hessian = hessian
        self._radius = radius
        self._step, self._multipliers = solution
        self._weights = weights
        self._problem = problem = model.problem
        self._start = start = model.point

        step, violations = self._step, problem.violations(start.constraints)
        left = weights @ problem.violations(start.constraints + model.jacobian @ step)
        self._slope = model.gradient @ step + left - weights @ violations
        self._resolution = ROUNDING_MARGIN * EPSILON * abs(start.cost) + weights @ model.rounding
        bend = step @ (hessian @ step)
        self._penalties = bend / (step @ step) * model.reciprocal_lengths**2
        self._lagrangian_slope = -bend - self._penalties @ violations**2
        self._is_relaxed = may_relax and left <= _ELASTIC_SHARE * -self._slope and bend > self._resolution

    def run(self, trials: Trials | None = None) -> Proposing[tuple[Point, bool]]:
        """Return the point that it arrives at, and whether that is a gain beyond rounding.

        With `trials`, several workers try steps at once.
        """
        if not -self._slope > self._resolution:
            return self._start, False
        point = yield from (self._search() if trials is None else self._search_at_once(trials))
        has_gained = self._merit(self._start) - self._merit(point) > self._resolution
        return point, bool(has_gained or (self._is_relaxed and point is not self._start))

    def _search(self) -> Proposing[Point]:
        full = yield from self._try(self._step)
        corrected = yield from self._corrected(self._hessian, self._step, full)
        rescaled = yield from self._rescaled(full, corrected)
        return (yield from self._backtracked(rescaled, full, corrected))

    def _search_at_once(self, trials: Trials) -> Proposing[Point]:
        """Try the steps of several multiples of the Hessian, and then correct those that promise to be the best."""
        steps = list(islice(self._rescaled_steps(), trials.most))
        points = yield from self._try_at_once(trials, [step for _, step in steps])
        best, full = self._chosen(trials, points), points[0]
        hopes = {
            row: (self._merit(trial) - loss - self._merit(self._start)) / self._slope
            for row, trial in enumerate(points)
            if (loss := self._correctable_loss(steps[row][1], trial))
        }
        least = max(self._score(best), 0.0) / trials.good_share
        rows = sorted((row for row in hopes if hopes[row] > least), key=lambda row: -hopes[row])
        corrected = full
        if rows:
            others = yield from self._try_at_once(trials, [self._corrected_step(*steps[k], points[k]) for k in rows])
            best = self._chosen(trials, [*others, best])
            corrected = min(full, others[rows.index(0)], key=self._merit) if 0 in rows else full
        return (yield from self._backtracked(best, full, corrected))

    def _rescaled_steps(self) -> Iterator[tuple[Hessian, Floats]]:
        """Yield the step, and then those of other multiples of the Hessian that differ from all before them."""
        yield self._hessian, self._step
        earlier = [self._step]
        for hessian in map(self._hessian.times, _FACTORS_AT_ONCE):
            step = self._model.solve(hessian, self._start.constraints, self._radius).step
            if all(np.linalg.norm(step - each) >= _LEAST_CHANGE * np.linalg.norm(each) for each in earlier):
                earlier.append(step)
                yield hessian, step

    def _try_at_once(self, trials: Trials, steps: list[Floats]) -> Proposing[list[Point]]:
        points = np.array([self._problem.moved(self._start.x, step) for step in steps])
        return trials.evaluated(
            points, self._problem.evaluate_batch, lambda known: max(map(self._score, known)) > _AMPLE_DECREASE
        )

    def _chosen(self, trials: Trials, points: list[Point]) -> Point:
        return points[trials.choose(np.array([self._score(each) for each in points]))]

    def _try(self, step: Floats) -> Proposing[Point]:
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
        return bool(model.distance(trial.constraints) > expected + _MAX_STRAYING * np.abs(step).max())

    def _score(self, trial: Point) -> float:
        """Return a trial's gain, as a fraction of what the slope promises for the whole step."""
        if trial.has_failed or self._strays(trial):
            return -math.inf
        score = (self._merit(trial) - self._merit(self._start)) / self._slope
        if self._is_relaxed:
            change = self._augmented_lagrangian(trial) - self._augmented_lagrangian(self._start)
            score = max(score, change / self._lagrangian_slope)
        return float(score)

    def _corrected(self, hessian: Hessian, step: Floats, trial: Point) -> Proposing[Point]:
        """Return the trial point after second-order corrections, which allow for the constraints' curvature."""
        for _ in range(_CORRECTIONS):
            if not self._correctable_loss(step, trial):
                break
            step = self._corrected_step(hessian, step, trial)
            corrected = yield from self._try(step)
            if self._merit(corrected) >= self._merit(trial) or self._score(corrected) < self._score(trial):
                break
            trial = corrected
        return trial

    def _correctable_loss(self, step: Floats, trial: Point) -> float:
        """Return what a trial's unforeseen violations cost in merit, or 0 if that is not worth a correction."""
        if trial.has_failed:
            return 0.0
        violations, predicted = self._problem.violations, self._start.constraints + self._model.jacobian @ step
        loss = float(self._weights @ (violations(trial.constraints) - violations(predicted)))
        return 0.0 if loss < _CORRECTION_SHARE * -self._slope else loss

    def _corrected_step(self, hessian: Hessian, step: Floats, trial: Point) -> Floats:
        return self._model.solve(hessian, trial.constraints - self._model.jacobian @ step, self._radius).step

    def _rescaled(self, trial: Point, best: Point) -> Proposing[Point]:
        """Return `best`, or a better point from a multiple of the Hessian with the curvature that `trial` shows."""
        model, start = self._model, self._start
        step, hessian = self._step, self._hessian
        for _ in range(_RESCALINGS):
            if trial.has_failed:
                break
            errors = trial.constraints - start.constraints - model.jacobian @ step
            bend = trial.cost - start.cost - model.gradient @ step + self._multipliers @ errors
            factor = 2 * bend / (step @ (hessian @ step))
            if not np.isfinite(factor) or 1 / _RESCALING_RATIO < factor < _RESCALING_RATIO:
                break
            hessian = hessian.times(np.clip(factor, *_RESCALING_RANGE))
            earlier, step = step, model.solve(hessian, start.constraints, self._radius).step
            if np.linalg.norm(step - earlier) < _LEAST_CHANGE * np.linalg.norm(earlier):
                break
            trial = yield from self._try(step)
            candidate = yield from self._corrected(hessian, step, trial)
            if self._score(candidate) <= self._score(best):
                break
            best = candidate
        return best

    def _backtracked(self, best: Point, full: Point, corrected: Point) -> Proposing[Point]:
        """Return `best` if it gains enough. Otherwise go back along the arc that ends at the corrected point."""
        bow = (corrected.x - full.x)[self._problem.reals]
        share, score = 1.0, self._score(corrected)
        for _ in range(_BACKTRACKS):
            if self._score(best) > _SUFFICIENT_DECREASE * share:
                return best
            shortest, longest = _BACKTRACKING_RANGE
            share *= min(max(share / (2 * (share - score)), shortest), longest) if math.isfinite(score) else longest
            best = yield from self._try(share * self._step + share**2 * bow)
            score = self._score(best)
        return best if score > 0 else self._start
