"""The steps of Levenberg-Marquardt, within a trust region.

A step costs one evaluation and a Jacobian many, so a step that shows curvature is corrected or extended. With several
workers, each step is the best of several dampings instead. The ratio of a step is its actual decrease over the
predicted one.
"""

import math
from itertools import islice

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.secant import secant_update
from algorithms.parts.derivatives.trials import FEWEST_WORKERS, Trials
from algorithms.parts.least_squares.dampings import steps_to_try
from algorithms.parts.least_squares.model import Model, Step
from algorithms.parts.least_squares.residuals import FitPoint, Residuals, gain_between
from algorithms.parts.proposals import Proposing

_FIRST_RADIUS = 1.0
"""The first step may move every variable by this many of its scales."""
_POOR_RATIO = 0.1
"""Below this ratio the region shrinks."""
_GOOD_RATIO = 0.6
"""Above this ratio the region grows."""
_SHRINKAGE = 0.4
"""The region shrinks to this fraction of the step's length."""
_GROWTH = 2.5
"""The region grows to this multiple of the step's length."""
_MAX_REJECTIONS = 25
"""A cycle ends after this many failed steps with a new Jacobian."""
_CHEAP_REJECTIONS = 3
"""A cycle ends after this many failed steps if the Jacobian's dense rows were only updated."""
_NEGLIGIBLE_DECREASE = 1e-14
"""A step is not tried if it is predicted to lower the cost by less than this fraction."""
_NEGLIGIBLE_STEP = 1e-15
"""A step is not tried if it moves no variable by this fraction of its magnitude or scale."""
_CORRECTED_RATIO = 0.5
"""A step with a new Jacobian and a ratio below this is corrected for the curvature that it has shown."""
_BENT_RATIO = 0.3
"""Where several dampings are tried at once, that is done only if none gains this fraction of the first's prediction."""
_MAX_CORRECTIONS = 3
"""How many corrections may follow one another, if each lowers the cost."""
_MAX_CORRECTION = 0.75
"""A correction is not tried if it is longer than this fraction of the step."""
_MAX_EXTENSION = 3.0
"""A successful step may be extended to this multiple, if the residuals' parabolas along it promise a gain."""
_MIN_EXTENSION_GAIN = 0.3
"""An extension must promise this fraction of the step's own gain."""
_EXTENSIONS_TRIED = 201
_INFORMATIVE_INCREASE = 4.0
"""A failed step updates the Jacobian unless it multiplies the sum of squares by more than this."""
_MIN_COLUMN_NORM = 1e-6
"""Where variables are scaled by their columns, none counts as less than this fraction of the largest."""


class FitRegion:
    """A trust region around `point`. Each step may move it, resize it and update `jacobian`, which its owner sets.

    Args:
        estimator: tells what the next Jacobian will cost and need, so that spare workers can begin it.
        scales_by_columns: whether the region is shaped by the Jacobian's columns, and not by the variables' scales.
            That copes with wrong scales, but lets variables of little effect run far.
    """

    def __init__(
        self, function: Residuals, estimator: JacobianEstimator, point: FitPoint, *, scales_by_columns: bool
    ) -> None:
        self.point = point
        self.jacobian: sparse.csr_array | None = None
        self.radius = math.nan
        """NaN lets `shape` choose it anew."""
        self._function = function
        self._estimator = estimator
        self._scales_by_columns = scales_by_columns
        self._column_norms = np.zeros(len(point.x))
        self._units = function.scales
        self._curvature = 0.0
        """That of the function's value, taken to be the same in all directions."""

    def shape(self) -> None:
        """Fit the region to a new Jacobian, and give it its first size if it has none."""
        assert self.jacobian is not None
        scales = self._function.scales
        if self._scales_by_columns:
            rows = self.jacobian[:-1] if self._function.has_value else self.jacobian
            self._column_norms = np.maximum(self._column_norms, np.sqrt(rows.power(2).sum(axis=0)))
            effects = self._column_norms * scales
            if 0 < effects.max() < math.inf:
                self._units = scales / np.maximum(effects, _MIN_COLUMN_NORM * effects.max())
        if math.isnan(self.radius):
            self.radius = _FIRST_RADIUS * float(np.linalg.norm(scales / self._units))

    def take_first_step(self, *, is_exact: bool) -> Proposing[bool]:
        """Shrink the region until a step with the new Jacobian succeeds, and return whether one did."""
        start = self.point
        model = self._model()
        for _ in range(_MAX_REJECTIONS if is_exact else _CHEAP_REJECTIONS):
            step = self._propose(model)
            if step is None:
                return False
            trial = yield from self._try(model, step, may_correct=True)
            if trial.cost < start.cost:
                self._learn_from(trial, is_from_new_jacobian=True)
                return True
        return False

    def take_secant_step(self) -> Proposing[bool]:
        """Try one step with the updated Jacobian, and return False if it offers none."""
        model = self._model()
        step = self._propose(model)
        if step is None:
            return False
        trial = yield from self._try(model, step, may_correct=False)
        if trial.cost - self.point.cost < _INFORMATIVE_INCREASE * self.point.squares:
            self._learn_from(trial, is_from_new_jacobian=False)
        return True

    def _try(self, model: Model, step: Step, *, may_correct: bool) -> Proposing[FitPoint]:
        """Return the point that the step leads to, or a better one of its kind, and resize the region by it."""
        if self._function.batch_size() >= FEWEST_WORKERS:
            step, trial = yield from self._best_of_several(model, step, may_correct=may_correct)
        else:
            trial = yield from self._function.at(step.x)
            if may_correct:
                is_bent = self._ratio(step, trial) < _CORRECTED_RATIO
                trial = yield from (self._corrected(model, step, trial) if is_bent else self._extended(trial))
        self._resize(step, trial)
        return trial

    def _best_of_several(self, model: Model, first: Step, *, may_correct: bool) -> Proposing[tuple[Step, FitPoint]]:
        """Try steps of several dampings at once, and return the best, with the region set to its size."""
        function, start = self._function, self.point
        trials = Trials(function.batch_size(), self._estimator.cost, self._estimator.expected_at)
        tried = list(islice(steps_to_try(model, first, self.radius, function, start), trials.most))
        time_before = function.time
        points = yield from trials.evaluated(
            np.array([each.x for each in tried]),
            function.at_each,
            lambda points: min(each.cost for each in points) < start.cost - _POOR_RATIO * first.decrease,
        )
        function.time = time_before + 1
        is_bent = self._ratio(first, min(points, key=lambda each: each.cost)) < _BENT_RATIO
        if is_bent and may_correct:
            points[0] = yield from self._corrected(model, first, points[0])
        gains = np.array([gain_between(start, each) for each in points])
        row = trials.choose(gains) if gains.any() else int(np.argmin([each.radius for each in tried]))
        self.radius = tried[row].radius
        return tried[row].step, points[row]

    def _model(self) -> Model:
        assert self.jacobian is not None
        return Model(self._function, self.point, self.jacobian, self._curvature, self._units)

    def _propose(self, model: Model) -> Step | None:
        """Return a step that is worth an evaluation, or None."""
        point = self.point
        resolution = _NEGLIGIBLE_STEP * (np.abs(point.x) + _NEGLIGIBLE_STEP * self._function.scales)
        least_decrease = _NEGLIGIBLE_DECREASE * (point.squares + abs(point.value))
        for _ in range(_MAX_REJECTIONS):
            step = model.step(self.radius)
            if step is None or not (np.abs(step.x - point.x) > resolution).any():
                return None
            if step.decrease > 0:
                return step if step.decrease > least_decrease else None
            # Bounds or rounding have spoilt the step. A shorter one is closer to the gradient.
            self.radius = _SHRINKAGE * min(self.radius, step.length)
        return None

    def _ratio(self, step: Step, trial: FitPoint) -> float:
        return (self.point.cost - trial.cost) / step.decrease

    def _resize(self, step: Step, trial: FitPoint) -> None:
        ratio = self._ratio(step, trial)
        if ratio < _POOR_RATIO:
            self.radius = _SHRINKAGE * min(self.radius, step.length)
        elif ratio > _GOOD_RATIO:
            self.radius = max(self.radius, _GROWTH * step.length)

    def _misses(self, trial: FitPoint) -> Floats:
        """Return by how much the residuals at `trial` differ from the Jacobian's prediction."""
        assert self.jacobian is not None
        misses = trial.outputs - self.point.outputs - self.jacobian @ (trial.x - self.point.x)
        return self._function.residuals_in(misses)

    def _corrected(self, model: Model, step: Step, trial: FitPoint) -> Proposing[FitPoint]:
        """Bend the step back towards the residuals that it aimed at, as geodesic acceleration does."""
        assert self.jacobian is not None
        function = self._function
        for _ in range(_MAX_CORRECTIONS):
            if trial.cost == math.inf or self._ratio(step, trial) > _GOOD_RATIO:
                break
            move = model.correction(step, self._misses(trial))
            if not np.linalg.norm(move / self._units) <= _MAX_CORRECTION * step.length:
                break
            x = function.nearest_allowed(np.where(function.is_integer, step.x, step.x + move))
            expected = function.residuals_in(trial.outputs + self.jacobian @ (x - trial.x))
            promised_decrease = min(trial.cost, self.point.cost) - (expected @ expected + trial.value)
            if not promised_decrease > _POOR_RATIO * step.decrease:
                break
            corrected = yield from function.at(x)
            if not corrected.cost < trial.cost:
                break
            trial = corrected
        return trial

    def _extended(self, trial: FitPoint) -> Proposing[FitPoint]:
        """Go on along a successful step if the residuals' parabolas advise it, as they do near a double root."""
        function, start = self._function, self.point
        if function.has_value:
            return trial
        r, quadratic = start.outputs, self._misses(trial)
        linear = trial.outputs - r - quadratic
        products = [r @ r, 2 * r @ linear, linear @ linear + 2 * r @ quadratic, 2 * linear @ quadratic]
        multiples = np.linspace(1, _MAX_EXTENSION, _EXTENSIONS_TRIED)
        squares = Polynomial([*products, quadratic @ quadratic])(multiples)
        if not squares.min() < trial.squares * math.exp(-_MIN_EXTENSION_GAIN * gain_between(start, trial)):
            return trial
        x = function.nearest_allowed(start.x + multiples[squares.argmin()] * (trial.x - start.x))
        if np.array_equal(x, trial.x):
            return trial
        extended = yield from function.at(x)
        return extended if extended.cost < trial.cost else trial

    def _learn_from(self, trial: FitPoint, *, is_from_new_jacobian: bool) -> None:
        """Update the Jacobian from the step to `trial`, and move there if it is better."""
        assert self.jacobian is not None
        function = self._function
        step = trial.x - self.point.x
        change = trial.outputs - self.point.outputs
        is_better = trial.cost < self.point.cost
        if function.has_value:
            squared_length = np.square(step / function.scales).sum()
            if is_from_new_jacobian:
                self._curvature = max((change - self.jacobian @ step)[-1] / squared_length, 0.0)
            # The secant is the value's slope halfway, and the model needs that at the end where it will stand.
            bend = self._curvature * squared_length
            change[-1] += bend if is_better else -bend
        updated = secant_update(self.jacobian, step, change, self._units)
        if np.isfinite(updated.data).all():
            self.jacobian = updated
        if is_better:
            self.point = trial
