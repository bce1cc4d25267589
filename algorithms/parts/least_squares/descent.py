"""One descent of Levenberg-Marquardt, from a point until it converges or stalls.

It runs in cycles. Each estimates the Jacobian, takes a step with it, and goes on with secant updates for as long as
those gain more per evaluation than the cycle has. With several workers, gains are counted per batch.

A gain is the logarithm of the factor by which the sum of squares falls.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.trials import FEWEST_WORKERS
from algorithms.parts.least_squares.residuals import FitPoint, Residuals, gain_between
from algorithms.parts.least_squares.scales import grow_scales
from algorithms.parts.least_squares.trust_region import FitRegion
from algorithms.parts.proposals import Proposing
from algorithms.parts.settling import Settling

_KEPT_RADIUS = 0.5
"""After a successful secant step, the next cycle keeps at least this fraction of the radius before it."""
_SECANT_RATE = 0.5
"""Secant steps go on while their gain per evaluation is at least this fraction of the cycle's."""
_SECANT_WINDOW = (2, 0.08)
"""The gain of secant steps is judged over this many of them, plus this fraction of the Jacobian's cost."""
_MAX_SECANT_WINDOW = 20
"""The most secant steps over which their gain is judged."""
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
BETTER_BASIN_GAIN = 1e-3
"""A point that is ahead of another by this gain is taken to lie in a better basin."""


class FitDescent:
    """A descent from `point`. `FitRegion` explains `scales_by_columns`."""

    def __init__(
        self,
        function: Residuals,
        estimator: JacobianEstimator,
        point: FitPoint,
        *,
        scales_by_columns: bool,
    ) -> None:
        self.first_cost = point.cost
        self.has_converged = False
        self.exact_jacobian: sparse.csr_array | None = None
        """The latest from differences, without secant updates."""
        self._function = function
        self._search = function.search
        self._estimator = estimator
        self._region = FitRegion(function, estimator, point, scales_by_columns=scales_by_columns)
        self._is_rough = False

    @property
    def point(self) -> FitPoint:
        """Where the descent stands."""
        return self._region.point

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
                self._region.radius = math.nan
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
        estimator, region = self._estimator, self._region
        time_before = self._function.time
        if estimator.noise.deviations.any():
            yield from self._evaluate_again()
        start = self.point
        if is_exact:
            region.jacobian = yield from estimator.estimate(start.x, start.outputs, central=is_central)
        else:
            region.jacobian = yield from estimator.estimate_cheaply(start.x, start.outputs, region.jacobian)
        if not np.isfinite(region.jacobian.data).all():
            region.jacobian = None
            return
        if (yield from self._had_short_differences(region.jacobian, checks_roughness=checks_roughness and is_exact)):
            yield from self._measure_noise(start)
            region.jacobian = yield from estimator.estimate(start.x, start.outputs, central=is_central)
        if is_exact:
            self.exact_jacobian = region.jacobian
        region.shape()
        jacobian_cost = self._function.time - time_before

        radius_before = region.radius
        if not (yield from region.take_first_step(is_exact=is_exact)):
            region.radius = radius_before
            return

        if self._has_quick_jacobians and estimator.cost < self._search.remaining:
            return

        shortest, share = _SECANT_WINDOW
        window = min(shortest + int(share * jacobian_cost), _MAX_SECANT_WINDOW)
        longest = max(jacobian_cost, window)  # A steady crawl is never slow beside its own cycle.
        trusted_radius = region.radius
        gains: list[float] = []
        while True:
            before = self.point
            if not (yield from region.take_secant_step()):
                break
            gains.append(gain_between(before, self.point))
            if gains[-1]:
                trusted_radius = max(region.radius, _KEPT_RADIUS * trusted_radius)
            cycle_rate = gain_between(start, self.point) / (self._function.time - time_before)
            is_last_chance = estimator.cheap_cost >= self._search.remaining
            is_slow = len(gains) >= window and np.mean(gains[-window:]) <= _SECANT_RATE * cycle_rate
            is_crawl = len(gains) >= longest and sum(gains[-longest:]) < _POOR_GAIN
            if (is_slow or is_crawl) and not is_last_chance:
                break
        # Failures of the secant updates say nothing against a new Jacobian.
        region.radius = max(region.radius, trusted_radius)

    def _had_short_differences(self, jacobian: sparse.csr_array, *, checks_roughness: bool) -> Proposing[bool]:
        """Return whether a new Jacobian shows that some scales were far too small, or that the function is rough."""
        point = self.point
        if math.isnan(self._region.radius) and (yield from grow_scales(self._function, point, jacobian)):
            return True
        if not checks_roughness or self._is_rough:
            return False
        self._is_rough = yield from self._estimator.finds_roughness(point.x, point.outputs, jacobian)
        if self._is_rough:
            self._region.radius = math.nan  # It has shrunk around a wrong Jacobian.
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
        self._region.point = again
