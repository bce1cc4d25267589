"""One descent of Levenberg-Marquardt, from a point until it converges or stalls.

It runs in cycles. Each estimates the Jacobian, takes a step with it, and goes on with secant updates for as long as
those gain more per evaluation than the cycle has. A step costs one evaluation and a Jacobian many, so a step that
shows curvature is corrected or extended before the Jacobian is given up. With several workers, each step is the best
of several dampings instead, and gains are counted per batch.

A gain is the logarithm of the factor by which the sum of squares falls. The ratio of a step is its actual decrease over
the predicted one.
"""

import math
from collections.abc import Callable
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
from algorithms.parts.least_squares.residuals import FitPoint, Residuals
from algorithms.parts.least_squares.scales import grow_scales
from algorithms.parts.proposals import Proposing
from algorithms.parts.settling import Settling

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
_KEPT_RADIUS = 0.5
"""After a successful secant step, the next cycle keeps at least this fraction of the radius before it."""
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
_SECANT_RATE = 0.5
"""Secant steps go on while their gain per evaluation is at least this fraction of the cycle's."""
_SECANT_WINDOW = (2, 0.08)
"""The gain of secant steps is judged over this many of them, plus this fraction of the Jacobian's cost."""
_MAX_SECANT_WINDOW = 20
"""The most secant steps over which their gain is judged."""
_INFORMATIVE_INCREASE = 4.0
"""A failed step updates the Jacobian unless it multiplies the sum of squares by more than this."""
_FIRST_EXACT_GAIN = 1.0
"""Until one has been seen, a cycle with exact dense rows is expected to gain this much."""
_NOISE_CHANGE = 20.0
"""Noise is measured anew if two evaluations of a point differ by this factor more, or less, than it predicts."""
_CONVERGED_GAIN = 1e-9
"""A cycle that gains less has converged."""
_POOR_GAIN = 0.2
"""After a cycle that gains less, the function may be tested for roughness."""
_SLOW_CYCLES, _SLOW_GAIN = 6, 0.01
"""A descent has stalled when this many cycles together gain less than this."""
_SETTLED_GAIN = 1e-5
"""A descent that has stalled has also converged if the latter half of those cycles gained less than this."""
_IDLE_EFFECT = 1e-4
"""A variable is idle if a move by its scale changes the residuals by less than this fraction."""
_MIN_COLUMN_NORM = 1e-6
"""Where variables are scaled by their columns, none counts as less than this fraction of the largest."""
BETTER_BASIN_GAIN = 1e-3
"""A point that is ahead of another by this gain is taken to lie in a better basin."""

_TINY = 1e-300
_EXTENSIONS_TRIED = 201


def gain_between(before: FitPoint, after: FitPoint) -> float:
    """Return the logarithm of the factor by which the cost fell. A value counts by its change, not by its size."""
    decrease = before.cost - after.cost
    if not decrease > 0:
        return 0.0
    left = max(after.squares + abs(after.value - before.value), _TINY)
    return math.log(decrease + left) - math.log(left)


class FitDescent:
    """A descent from `point`.

    Args:
        scales_by_columns: whether the trust region is shaped by the Jacobian's columns, and not by the variables'
            scales. That copes with wrong scales, but lets variables of little effect run far.
    """

    def __init__(
        self,
        function: Residuals,
        estimator: JacobianEstimator,
        point: FitPoint,
        *,
        scales_by_columns: bool,
    ) -> None:
        self.point = point
        self.first_cost = point.cost
        self.has_converged = False
        self.exact_jacobian: sparse.csr_array | None = None
        """The latest from differences, without secant updates."""
        self._function = function
        self._search = function.search
        self._estimator = estimator
        self._scales_by_columns = scales_by_columns
        self._column_norms = np.zeros(len(point.x))
        self._units = function.scales
        self._radius = math.nan
        self._jacobian: sparse.csr_array | None = None
        self._is_rough = False
        self._curvature = 0.0
        """That of the function's value, taken to be the same in all directions."""

    def run(self, goes_on: Callable[[], bool]) -> Proposing[None]:
        """Descend until that no longer pays, or `goes_on` returns False."""
        estimator, search = self._estimator, self._search
        gains: list[float] = []
        exact_rate = _FIRST_EXACT_GAIN / self._function.time_for(estimator.cost)
        wants_exact = is_central = False
        settling = Settling(search.goal.tol, self._function.scales)
        settling.has_settled_at(self.point.x, self.point.cost)
        while (self.point.squares > 0 or self._function.has_value) and goes_on():
            wants_exact |= self._has_quick_jacobians
            is_exact = not estimator.is_dense_row.any() or (wants_exact and estimator.cost < search.remaining)
            before, time_before = self.point, self._function.time
            # After the 1st, 2nd, 4th, ... cycle that has gained little, and for the last digits.
            poor_cycles = sum(gain < _POOR_GAIN for gain in gains)
            is_due = is_central or (poor_cycles.bit_count() == 1 and gains[-1] < _POOR_GAIN)
            yield from self._cycle(is_exact=is_exact, is_central=is_central, checks_roughness=is_due)
            gain = gain_between(before, self.point)
            rate = gain / max(self._function.time - time_before, 1)
            wants_exact = not is_exact and rate <= exact_rate
            if is_exact:
                exact_rate = rate
            elif estimator.cost < search.remaining:
                continue

            gains.append(gain)
            if settling.has_settled_at(self.point.x, self.point.cost):
                return self._end_at_a_minimum()
            if len(gains) >= _SLOW_CYCLES and sum(gains[-_SLOW_CYCLES:]) < _SLOW_GAIN:
                return self._end_at_a_minimum() if sum(gains[-_SLOW_CYCLES // 2 :]) < _SETTLED_GAIN else None
            if gain < _CONVERGED_GAIN:
                # Only the best point is worth the last digits.
                if is_central or gain_between(self.point, self._function.best()) > BETTER_BASIN_GAIN:
                    return self._end_at_a_minimum()
                yield from self._measure_noise(self.point)
                wants_exact = is_central = True
                self._radius = math.nan
        self.has_converged = self.point.cost == 0 and not self._function.has_value
        return None

    @property
    def has_an_idle_variable(self) -> bool:
        """Whether a real variable hardly moves the residuals. That may be a plateau, as beyond a decay's end."""
        if self.exact_jacobian is None:
            return False
        function = self._function
        effects = np.sqrt(self.exact_jacobian.power(2).sum(axis=0)) * np.maximum(function.scales, np.abs(self.point.x))
        return bool(((effects < _IDLE_EFFECT * math.sqrt(self.point.squares)) & ~function.is_integer).any())

    @property
    def _has_quick_jacobians(self) -> bool:
        """Whether a new Jacobian takes only one batch, so that secant steps would save no time."""
        size = self._function.batch_size()
        return size >= FEWEST_WORKERS and self._estimator.cost <= size

    def _end_at_a_minimum(self) -> None:
        """Where no variable moves any residual, the descent stands on a plateau instead."""
        self.has_converged = self.exact_jacobian is not None and bool(self.exact_jacobian.data.any())

    def _cycle(self, *, is_exact: bool, is_central: bool, checks_roughness: bool) -> Proposing[None]:
        estimator = self._estimator
        time_before = self._function.time
        if estimator.noise.deviations.any():
            yield from self._evaluate_again()
        start = self.point
        if is_exact:
            self._jacobian = yield from estimator.estimate(start.x, start.outputs, central=is_central)
        else:
            self._jacobian = yield from estimator.estimate_cheaply(start.x, start.outputs, self._jacobian)
        if not np.isfinite(self._jacobian.data).all():
            self._jacobian = None
            return
        if (yield from self._had_short_differences(self._jacobian, checks_roughness=checks_roughness and is_exact)):
            yield from self._measure_noise(start)
            self._jacobian = yield from estimator.estimate(start.x, start.outputs, central=is_central)
        if is_exact:
            self.exact_jacobian = self._jacobian
        self._shape_region()
        jacobian_cost = self._function.time - time_before

        radius_before = self._radius
        if not (yield from self._take_first_step(_MAX_REJECTIONS if is_exact else _CHEAP_REJECTIONS)):
            self._radius = radius_before
            return

        if self._has_quick_jacobians and estimator.cost < self._search.remaining:
            return

        shortest, share = _SECANT_WINDOW
        window = min(shortest + int(share * jacobian_cost), _MAX_SECANT_WINDOW)
        longest = max(jacobian_cost, window)  # A steady crawl is never slow beside its own cycle.
        trusted_radius = self._radius
        gains: list[float] = []
        while True:
            before = self.point
            if not (yield from self._take_secant_step()):
                break
            gains.append(gain_between(before, self.point))
            if gains[-1]:
                trusted_radius = max(self._radius, _KEPT_RADIUS * trusted_radius)
            cycle_rate = gain_between(start, self.point) / (self._function.time - time_before)
            is_last_chance = estimator.cheap_cost >= self._search.remaining
            is_slow = len(gains) >= window and np.mean(gains[-window:]) <= _SECANT_RATE * cycle_rate
            is_crawl = len(gains) >= longest and sum(gains[-longest:]) < _POOR_GAIN
            if (is_slow or is_crawl) and not is_last_chance:
                break
        # Failures of the secant updates say nothing against a new Jacobian.
        self._radius = max(self._radius, trusted_radius)

    def _had_short_differences(self, jacobian: sparse.csr_array, *, checks_roughness: bool) -> Proposing[bool]:
        """Return whether a new Jacobian shows that some scales were far too small, or that the function is rough."""
        point = self.point
        if math.isnan(self._radius) and (yield from grow_scales(self._function, point, jacobian)):
            return True
        if not checks_roughness or self._is_rough:
            return False
        self._is_rough = yield from self._estimator.finds_roughness(point.x, point.outputs, jacobian)
        if self._is_rough:
            self._radius = math.nan  # It has shrunk around a wrong Jacobian.
        return self._is_rough

    def _measure_noise(self, point: FitPoint) -> Proposing[None]:
        return self._estimator.measure_noise(point.x, point.outputs, is_rough=self._is_rough)

    def _evaluate_again(self) -> Proposing[None]:
        """Draw the point's noise anew, since it was accepted for a lucky draw. Notice if the noise has changed."""
        again = yield from self._function.at(self.point.x)
        if again.cost == math.inf:
            return
        ratio = np.linalg.norm(again.outputs - self.point.outputs) / np.linalg.norm(self._estimator.noise.deviations)
        if not 1 / _NOISE_CHANGE < ratio < _NOISE_CHANGE:
            yield from self._measure_noise(again)
        self.point = again

    def _shape_region(self) -> None:
        assert self._jacobian is not None
        scales = self._function.scales
        if self._scales_by_columns:
            rows = self._jacobian[:-1] if self._function.has_value else self._jacobian
            self._column_norms = np.maximum(self._column_norms, np.sqrt(rows.power(2).sum(axis=0)))
            effects = self._column_norms * scales
            if 0 < effects.max() < math.inf:
                self._units = scales / np.maximum(effects, _MIN_COLUMN_NORM * effects.max())
        if math.isnan(self._radius):
            self._radius = _FIRST_RADIUS * float(np.linalg.norm(scales / self._units))

    def _take_first_step(self, attempts: int) -> Proposing[bool]:
        """Shrink the region until a step with the new Jacobian succeeds, and return whether one did."""
        start = self.point
        model = self._model()
        for _ in range(attempts):
            step = self._propose(model)
            if step is None:
                return False
            if self._function.batch_size() >= FEWEST_WORKERS:
                step, trial = yield from self._best_of_several(model, step, may_correct=True)
            else:
                trial = yield from self._function.at(step.x)
                if self._ratio(step, trial) < _CORRECTED_RATIO:
                    trial = yield from self._corrected(model, step, trial)
                else:
                    trial = yield from self._extended(trial)
            self._resize_region(step, trial)
            if trial.cost < start.cost:
                self._learn_from(trial, is_from_new_jacobian=True)
                return True
        return False

    def _take_secant_step(self) -> Proposing[bool]:
        """Try one step with the updated Jacobian, and return False if it offers none."""
        model = self._model()
        step = self._propose(model)
        if step is None:
            return False
        if self._function.batch_size() >= FEWEST_WORKERS:
            step, trial = yield from self._best_of_several(model, step, may_correct=False)
        else:
            trial = yield from self._function.at(step.x)
        self._resize_region(step, trial)
        if trial.cost - self.point.cost < _INFORMATIVE_INCREASE * self.point.squares:
            self._learn_from(trial, is_from_new_jacobian=False)
        return True

    def _best_of_several(self, model: Model, first: Step, *, may_correct: bool) -> Proposing[tuple[Step, FitPoint]]:
        """Try steps of several dampings at once, and return the best, with the region set to its size."""
        function, start = self._function, self.point
        trials = Trials(function.batch_size(), self._estimator.cost, self._estimator.expected_at)
        tried = list(islice(steps_to_try(model, first, self._radius, function, start), trials.most))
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
        self._radius = tried[row].radius
        return tried[row].step, points[row]

    def _model(self) -> Model:
        assert self._jacobian is not None
        return Model(self._function, self.point, self._jacobian, self._curvature, self._units)

    def _propose(self, model: Model) -> Step | None:
        """Return a step that is worth an evaluation, or None."""
        point = self.point
        resolution = _NEGLIGIBLE_STEP * (np.abs(point.x) + _NEGLIGIBLE_STEP * self._function.scales)
        least_decrease = _NEGLIGIBLE_DECREASE * (point.squares + abs(point.value))
        for _ in range(_MAX_REJECTIONS):
            step = model.step(self._radius)
            if step is None or not (np.abs(step.x - point.x) > resolution).any():
                return None
            if step.decrease > 0:
                return step if step.decrease > least_decrease else None
            # Bounds or rounding have spoilt the step. A shorter one is closer to the gradient.
            self._radius = _SHRINKAGE * min(self._radius, step.length)
        return None

    def _ratio(self, step: Step, trial: FitPoint) -> float:
        return (self.point.cost - trial.cost) / step.decrease

    def _resize_region(self, step: Step, trial: FitPoint) -> None:
        ratio = self._ratio(step, trial)
        if ratio < _POOR_RATIO:
            self._radius = _SHRINKAGE * min(self._radius, step.length)
        elif ratio > _GOOD_RATIO:
            self._radius = max(self._radius, _GROWTH * step.length)

    def _misses(self, trial: FitPoint) -> Floats:
        """Return by how much the residuals at `trial` differ from the Jacobian's prediction."""
        assert self._jacobian is not None
        misses = trial.outputs - self.point.outputs - self._jacobian @ (trial.x - self.point.x)
        return self._function.residuals_in(misses)

    def _corrected(self, model: Model, step: Step, trial: FitPoint) -> Proposing[FitPoint]:
        """Bend the step back towards the residuals that it aimed at, as geodesic acceleration does."""
        assert self._jacobian is not None
        function = self._function
        for _ in range(_MAX_CORRECTIONS):
            if trial.cost == math.inf or self._ratio(step, trial) > _GOOD_RATIO:
                break
            move = model.correction(step, self._misses(trial))
            if not np.linalg.norm(move / self._units) <= _MAX_CORRECTION * step.length:
                break
            x = function.nearest_allowed(np.where(function.is_integer, step.x, step.x + move))
            expected = function.residuals_in(trial.outputs + self._jacobian @ (x - trial.x))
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
        assert self._jacobian is not None
        function = self._function
        step = trial.x - self.point.x
        change = trial.outputs - self.point.outputs
        is_better = trial.cost < self.point.cost
        if function.has_value:
            squared_length = np.square(step / function.scales).sum()
            if is_from_new_jacobian:
                self._curvature = max((change - self._jacobian @ step)[-1] / squared_length, 0.0)
            # The secant is the value's slope halfway, and the model needs that at the end where it will stand.
            bend = self._curvature * squared_length
            change[-1] += bend if is_better else -bend
        updated = secant_update(self._jacobian, step, change, self._units)
        if np.isfinite(updated.data).all():
            self._jacobian = updated
        if is_better:
            self.point = trial
