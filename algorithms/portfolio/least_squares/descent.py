"""One descent of Levenberg-Marquardt, from a point until it converges or stalls.

It runs in cycles. Each estimates the Jacobian, takes a step with it, and goes on with secant updates for as long as
those gain more per evaluation than the cycle has. A step costs one evaluation and a Jacobian many, so a step that
shows curvature is corrected or extended before the Jacobian is given up.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.secant import secant_update
from algorithms.portfolio.least_squares.model import Model, Step
from algorithms.portfolio.least_squares.residuals import Point, Residuals
from algorithms.portfolio.least_squares.settings import FitSettings

_TINY = 1e-300
_EXTENSIONS_TRIED = 201


def gain_between(before: Point, after: Point) -> float:
    """Return the logarithm of the factor by which the cost fell. A value counts by its change, not by its size."""
    decrease = before.cost - after.cost
    if not decrease > 0:
        return 0.0
    left = max(after.squares + abs(after.value - before.value), _TINY)
    return math.log(decrease + left) - math.log(left)


class Descent:
    """A descent from `point`.

    Args:
        scales_by_columns: whether the trust region is shaped by the Jacobian's columns, and not by the variables'
            scales. That copes with wrong scales, but lets variables of little effect run far.
    """

    def __init__(
        self,
        function: Residuals,
        estimator: JacobianEstimator,
        point: Point,
        settings: FitSettings,
        *,
        scales_by_columns: bool,
    ) -> None:
        self.point = point
        self._function = function
        self._search = function.search
        self._estimator = estimator
        self._settings = settings
        self._scales_by_columns = scales_by_columns
        self._column_norms = np.zeros(len(point.x))
        self._units = function.scales
        self._radius = math.nan
        self._jacobian: sparse.csr_array | None = None
        self._curvature = 0.0
        """That of the function's value, taken to be the same in all directions."""

    def run(self) -> None:
        """Descend until that no longer pays."""
        settings, estimator, search = self._settings, self._estimator, self._search
        gains: list[float] = []
        exact_rate = settings.first_exact_gain / estimator.cost
        wants_exact = is_central = False
        while self.point.squares > 0 or self._function.has_value:
            is_exact = not estimator.is_dense_row.any() or (wants_exact and estimator.cost < search.remaining)
            before, evaluations_before = self.point, search.evaluations
            self._cycle(is_exact=is_exact, is_central=is_central)
            gain = gain_between(before, self.point)
            rate = gain / max(search.evaluations - evaluations_before, 1)
            wants_exact = not is_exact and rate <= exact_rate
            if is_exact:
                exact_rate = rate
            elif estimator.cost < search.remaining:
                continue

            gains.append(gain)
            if len(gains) >= settings.slow_cycles and sum(gains[-settings.slow_cycles :]) < settings.slow_gain:
                return
            if gain < settings.converged_gain:
                # Only the best point is worth the last digits.
                if is_central or gain_between(self.point, self._function.best()) > settings.better_basin_gain:
                    return
                estimator.measure_noise(self.point.x, self.point.outputs)
                wants_exact = is_central = True
                self._radius = math.nan

    def _cycle(self, *, is_exact: bool, is_central: bool) -> None:
        settings, estimator = self._settings, self._estimator
        evaluations_before = self._search.evaluations
        if estimator.noise.deviations.any():
            self._evaluate_again()
        start = self.point
        if is_exact:
            self._jacobian = estimator.estimate(start.x, start.outputs, central=is_central)
        else:
            self._jacobian = estimator.estimate_cheaply(start.x, start.outputs, self._jacobian)
        if not np.isfinite(self._jacobian.data).all():
            self._jacobian = None
            return
        self._shape_region()
        jacobian_cost = self._search.evaluations - evaluations_before

        radius_before = self._radius
        if not self._take_first_step(settings.max_rejections if is_exact else settings.cheap_rejections):
            self._radius = radius_before
            return

        shortest, share = settings.secant_window
        window = min(shortest + int(share * jacobian_cost), settings.max_secant_window)
        trusted_radius = self._radius
        gains: list[float] = []
        while True:
            before = self.point
            if not self._take_secant_step():
                break
            gains.append(gain_between(before, self.point))
            if gains[-1]:
                trusted_radius = max(self._radius, settings.kept_radius * trusted_radius)
            cycle_rate = gain_between(start, self.point) / (self._search.evaluations - evaluations_before)
            is_last_chance = estimator.cheap_cost >= self._search.remaining
            is_slow = len(gains) >= window and np.mean(gains[-window:]) <= settings.secant_rate * cycle_rate
            if is_slow and not is_last_chance:
                break
        # Failures of the secant updates say nothing against a new Jacobian.
        self._radius = max(self._radius, trusted_radius)

    def _evaluate_again(self) -> None:
        """Draw the point's noise anew, since it was accepted for a lucky draw. Notice if the noise has changed."""
        again = self._function.at(self.point.x)
        if again.cost == math.inf:
            return
        ratio = np.linalg.norm(again.outputs - self.point.outputs) / np.linalg.norm(self._estimator.noise.deviations)
        if not 1 / self._settings.noise_change < ratio < self._settings.noise_change:
            self._estimator.measure_noise(again.x, again.outputs)
        self.point = again

    def _shape_region(self) -> None:
        assert self._jacobian is not None
        scales = self._function.scales
        if self._scales_by_columns:
            rows = self._jacobian[:-1] if self._function.has_value else self._jacobian
            self._column_norms = np.maximum(self._column_norms, np.sqrt(rows.power(2).sum(axis=0)))
            effects = self._column_norms * scales
            if 0 < effects.max() < math.inf:
                self._units = scales / np.maximum(effects, self._settings.min_column_norm * effects.max())
        if math.isnan(self._radius):
            is_free = self._estimator.steps.is_free
            self._radius = self._settings.first_radius * float(np.linalg.norm((scales / self._units)[is_free]))

    def _take_first_step(self, attempts: int) -> bool:
        """Shrink the region until a step with the new Jacobian succeeds, and return whether one did."""
        settings, start = self._settings, self.point
        model = self._model()
        for _ in range(attempts):
            step = self._propose(model)
            if step is None:
                return False
            trial = self._function.at(step.x)
            if self._ratio(step, trial) < settings.corrected_ratio:
                trial = self._corrected(model, step, trial)
            else:
                trial = self._extended(trial)
            self._resize_region(step, trial)
            if trial.cost < start.cost:
                self._learn_from(trial, is_from_new_jacobian=True)
                return True
        return False

    def _take_secant_step(self) -> bool:
        """Try one step with the updated Jacobian, and return False if it offers none."""
        step = self._propose(self._model())
        if step is None:
            return False
        trial = self._function.at(step.x)
        self._resize_region(step, trial)
        if trial.cost - self.point.cost < self._settings.informative_increase * self.point.squares:
            self._learn_from(trial, is_from_new_jacobian=False)
        return True

    def _model(self) -> Model:
        assert self._jacobian is not None
        return Model(self._function, self.point, self._jacobian, self._curvature, self._units, self._settings)

    def _propose(self, model: Model) -> Step | None:
        """Return a step that is worth an evaluation, or None."""
        settings, point = self._settings, self.point
        resolution = settings.negligible_step * (np.abs(point.x) + settings.negligible_step * self._function.scales)
        least_decrease = settings.negligible_decrease * (point.squares + abs(point.value))
        for _ in range(settings.max_rejections):
            step = model.step(self._radius)
            if step is None or not (np.abs(step.x - point.x) > resolution).any():
                return None
            if step.decrease > 0:
                return step if step.decrease > least_decrease else None
            # Bounds or rounding have spoilt the step. A shorter one is closer to the gradient.
            self._radius = settings.shrinkage * min(self._radius, step.length)
        return None

    def _ratio(self, step: Step, trial: Point) -> float:
        return (self.point.cost - trial.cost) / step.decrease

    def _resize_region(self, step: Step, trial: Point) -> None:
        settings = self._settings
        ratio = self._ratio(step, trial)
        if ratio < settings.poor_ratio:
            self._radius = settings.shrinkage * min(self._radius, step.length)
        elif ratio > settings.good_ratio:
            self._radius = max(self._radius, settings.growth * step.length)

    def _misses(self, trial: Point) -> Floats:
        """Return by how much the residuals at `trial` differ from the Jacobian's prediction."""
        assert self._jacobian is not None
        misses = trial.outputs - self.point.outputs - self._jacobian @ (trial.x - self.point.x)
        return self._function.residuals_in(misses)

    def _corrected(self, model: Model, step: Step, trial: Point) -> Point:
        """Bend the step back towards the residuals that it aimed at, as geodesic acceleration does."""
        assert self._jacobian is not None
        settings, function = self._settings, self._function
        for _ in range(settings.max_corrections):
            if trial.cost == math.inf or self._ratio(step, trial) > settings.good_ratio:
                break
            move = model.correction(step, self._misses(trial))
            if not np.linalg.norm(move / self._units) <= settings.max_correction * step.length:
                break
            x = self._feasible(np.where(function.is_integer, step.x, step.x + move))
            expected = function.residuals_in(trial.outputs + self._jacobian @ (x - trial.x))
            promised_decrease = min(trial.cost, self.point.cost) - (expected @ expected + trial.value)
            if not promised_decrease > settings.poor_ratio * step.decrease:
                break
            corrected = function.at(x)
            if not corrected.cost < trial.cost:
                break
            trial = corrected
        return trial

    def _extended(self, trial: Point) -> Point:
        """Go on along a successful step if the residuals' parabolas advise it, as they do near a double root."""
        settings, function, start = self._settings, self._function, self.point
        if function.has_value:
            return trial
        r, quadratic = start.outputs, self._misses(trial)
        linear = trial.outputs - r - quadratic
        products = [r @ r, 2 * r @ linear, linear @ linear + 2 * r @ quadratic, 2 * linear @ quadratic]
        multiples = np.linspace(1, settings.max_extension, _EXTENSIONS_TRIED)
        squares = Polynomial([*products, quadratic @ quadratic])(multiples)
        if not squares.min() < trial.squares * math.exp(-settings.min_extension_gain * gain_between(start, trial)):
            return trial
        x = self._feasible(start.x + multiples[squares.argmin()] * (trial.x - start.x))
        if np.array_equal(x, trial.x):
            return trial
        return min(trial, function.at(x), key=lambda point: point.cost)

    def _feasible(self, x: Floats) -> Floats:
        function = self._function
        return np.clip(np.where(function.is_integer, np.rint(x), x), function.lower, function.upper)

    def _learn_from(self, trial: Point, *, is_from_new_jacobian: bool) -> None:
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
