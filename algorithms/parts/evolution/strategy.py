"""What all evolution strategies share: sampling, recombination, step-size control, bounds and stopping.

Symbols and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial" (2016).
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Scorer
from algorithms.evaluation.box import Box

_MARGIN = 0.02
"""Within this many box widths of a bound, samples are mapped onto the box along a parabola."""
_MAX_LOG_SIGMA_CHANGE = 1.0
"""The path's length raises the logarithm of sigma by at most this much in a generation."""
_PLATEAU_FACTOR = 1.3
"""Multiplies sigma when three quarters of a generation have the same value."""
_MIN_SIGMA = 1e-150
"""Keeps sigma from underflowing."""
_MIN_DIVISOR = 1e-100
"""Keeps the cap on sigma finite."""
_MAX_INTEGER_DEVIATION = 0.2
"""As in pycma, an integer's standard deviation is kept above mu_eff / n, or above this if that is less."""

_SMOOTHING = 0.2
"""The weight of the latest generation in the smoothed median and spread of the values."""
_FLAT_TOLERANCE = 4e-16
"""A generation is flat if its median is within this fraction of its best value."""
_MAX_FLAT_GENERATIONS = 10
"""The strategy has stalled after more flat generations in a row than this."""
_BASE_PATIENCE = 100
"""It has also stalled after this many generations without progress, plus the two allowances below."""
_PATIENCE_PER_VARIABLE = 30
"""The allowance for many variables, in evaluations per variable."""
_PATIENCE_PER_GENERATION = 0.2
"""The allowance for a long run, as a fraction of its generations."""
_MIN_STEP = 1e-20
"""It has also stalled once its best step is no longer than this, in box widths."""
_MIN_UNSCALED_STEP = 1e-50
"""And it has stalled once the covariance has collapsed so that this step, before scaling by sigma, is shorter."""


def default_population_size(dimension: int) -> int:
    """Return the standard number of samples in a generation, (48)."""
    return 4 + int(3 * math.log(dimension))


class Recombination:
    """The weights that a generation's samples get by their rank. The best `mu` samples are the parents."""

    def __init__(self, dimension: int, population_size: int) -> None:
        self.n = dimension
        self.population_size = population_size
        self.mu = population_size // 2
        self.raw_weights = math.log((population_size + 1) / 2) - np.log(np.arange(1, population_size + 1))  # (49)
        self.weights = self.raw_weights[: self.mu] / self.raw_weights[: self.mu].sum()
        self.mu_eff = float(1 / (self.weights @ self.weights))


class CovarianceModel(Protocol):
    """The shape of the sampling distribution. Its overall scale, sigma, belongs to the strategy."""

    shape_attributes: tuple[str, ...]
    """The names of the attributes that hold what it has learned."""
    c_sigma: float
    """The learning rate of the step-size path that suits this model."""
    d_sigma: float
    """The damping of the step-size update that suits this model."""

    def transform(self, z: Floats) -> Floats:
        """Turn rows of standard normal numbers into steps `y` that have this covariance."""

    def update(self, z: Floats, y: Floats, h_sigma: bool) -> None:
        """Learn from a generation whose rows are ranked, best first. `h_sigma` is false while sigma grows quickly."""


CovarianceFactory: TypeAlias = Callable[[Recombination], CovarianceModel]
"""Makes a new covariance model. Each class in covariance.py is one."""


class EvolutionStrategy:
    """An evolution strategy with cumulative step-size adaptation and any covariance model. Sigma is in box widths.

    The mean and the samples may leave the box. Samples are folded into it only to be evaluated, so the bounds do not
    distort what the strategy learns.
    """

    def __init__(
        self,
        box: Box,
        x: Floats,
        covariance: CovarianceFactory,
        *,
        sigma: float = 0.3,
        population_size: int | None = None,
        least_moves: Floats | None = None,
    ) -> None:
        """`least_moves` is 1 for an integer variable and 0 for a real one."""
        n = box.dimension
        self.box = box
        self.sigma = sigma
        self.recombination = Recombination(n, population_size or default_population_size(n))
        self.covariance = covariance(self.recombination)
        self._new_covariance = covariance
        self.generations = 0
        self.spread = 0.0
        """The smoothed difference between a generation's median value and its best."""
        self.first_median = math.inf
        """The median value of its first generation."""
        self.latest_best = math.inf
        """The best value of the latest generation."""
        self.has_stalled = False
        """Whether it has converged or stopped making progress, and should be restarted."""
        self.patience = _BASE_PATIENCE + _PATIENCE_PER_VARIABLE * n / self.recombination.population_size
        """How many generations it may go without progress, early in a run."""
        self.longest_injection = math.sqrt(n) + 2 * n / (n + 2)
        """The longest step that `inject` takes, in standard deviations."""
        self._inner_lower = box.lower + _MARGIN * box.width
        self._inner_upper = box.upper - _MARGIN * box.width
        self._chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # The expected length of N(0, I).
        self._p_sigma = np.zeros(n)
        self._least_deviations: Floats | None = None
        if least_moves is not None and least_moves.any():
            self._least_deviations = least_moves * min(_MAX_INTEGER_DEVIATION, self.recombination.mu_eff / n)
        self._flat_generations = 0
        self._smoothed_median = math.inf
        self.move_to(x)

    @property
    def centre(self) -> Floats:
        """The mean of the distribution, folded into the box."""
        point: Floats = self._fold(self._mean[None].copy())[0]
        return point

    def move_to(self, x: Floats) -> None:
        """Make `x` the centre, and judge progress afresh. Sigma and the covariance stay."""
        self._mean = self._unfold(x)
        self._lowest_median = math.inf
        self._lowest_spread = math.inf
        self._last_progress = self.generations

    def resize(self, population_size: int) -> None:
        """Go on with the same distribution and another size of population, with the learning rates that suit it."""
        learned = {name: getattr(self.covariance, name) for name in self.covariance.shape_attributes}
        self.recombination = Recombination(self.recombination.n, population_size)
        self.covariance = self._new_covariance(self.recombination)
        vars(self.covariance).update(learned)

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Sample and score one generation, and update the distribution."""
        self.tell(score(self.ask(rng)))

    def ask(self, rng: Generator) -> Floats:
        """Return the points of a new generation, as rows."""
        z = rng.standard_normal((self.recombination.population_size, self.recombination.n))  # (38)
        y = self.covariance.transform(z)  # (39)
        scale = self.sigma * self.box.width
        if self._least_deviations is not None:
            scale = np.maximum(scale, self._least_deviations / np.sqrt(np.square(y).mean(axis=0)))
        self._sample = z, y, scale
        points = np.multiply(y, scale, order="C")
        points += self._mean  # (40)
        return self._fold(points)

    def axes(self) -> Floats:
        """Return the square matrix that turns a row of standard normal numbers into a step from the mean."""
        axes: Floats = self.covariance.transform(np.eye(self.recombination.n)) * (self.sigma * self.box.width)
        return axes

    def inject(self, x: Floats) -> Floats:
        """Put `x` in place of the first point that `ask` gave last, and return that point.

        The step to it is shortened to `longest_injection`, as in Hansen, "Injecting External Solutions Into CMA-ES".
        """
        z, y, scale = self._sample
        box, n = self.box, self.recombination.n
        # Of all points that fold onto `x`, take the one in the same mirror image of the box as the mean.
        start, period = box.lower - _MARGIN * box.width, (1 + 2 * _MARGIN) * box.unit
        image, offset = np.floor((self._mean - start) / period), self._unfold(x) - start
        step = (start + image * period + np.where(image % 2, period - offset, offset) - self._mean) * (box.width > 0)
        factor = self.covariance.transform(np.eye(n))
        z[0] = np.linalg.solve(factor.T, np.divide(step, scale, out=np.zeros(n), where=scale > 0))
        if not z[0].any():  # The active update divides by the length.
            z[0] = z[1]
        z[0] *= min(self.longest_injection / np.linalg.norm(z[0]), 1.0)
        y[0] = z[0] @ factor
        point: Floats = self._fold((self._mean + scale * y[0])[None])[0]
        return point

    def tell(self, values: Floats, baseline: float = 0.0) -> None:
        """Update the distribution from the values of the points that `ask` gave last.

        `baseline` is subtracted from the values when progress is judged. Pass it if variables outside this strategy
        change the values between generations.
        """
        recombination, covariance = self.recombination, self.covariance
        n, mu, weights = recombination.n, recombination.mu, recombination.weights
        c_sigma = covariance.c_sigma
        z, y, scale = self._sample
        order = values.argsort(kind="stable")
        z, y = z.take(order, axis=0), y.take(order, axis=0)

        self._mean += scale * (weights @ y[:mu])  # (42)
        self._p_sigma *= 1 - c_sigma
        self._p_sigma += math.sqrt(c_sigma * (2 - c_sigma) * recombination.mu_eff) * (weights @ z[:mu])  # (43)
        self.generations += 1
        path_ratio = math.sqrt(self._p_sigma @ self._p_sigma) / self._chi_n
        h_sigma = path_ratio < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - c_sigma) ** (2 * self.generations))
        covariance.update(z, y, h_sigma)
        self.sigma *= math.exp(min(_MAX_LOG_SIGMA_CHANGE, c_sigma / covariance.d_sigma * (path_ratio - 1)))  # (44)

        ranked = values[order].tolist()
        unscaled_step = math.sqrt(y[0] @ y[0] / n)  # The root mean square of the best sample's coordinates.
        self._safeguard_sigma(ranked, unscaled_step)
        self._track_progress(ranked, baseline)
        self.has_stalled = self._should_stop(unscaled_step)

    def _safeguard_sigma(self, ranked: list[float], unscaled_step: float) -> None:
        """Raise sigma on a plateau, and keep steps from outgrowing the box, beyond which they only fold back."""
        if ranked[0] == ranked[len(ranked) * 3 // 4]:
            self.sigma *= _PLATEAU_FACTOR
        self.sigma = min(max(self.sigma, _MIN_SIGMA), 1 / max(unscaled_step, _MIN_DIVISOR))

    def _track_progress(self, ranked: list[float], baseline: float) -> None:
        """Count flat generations, and note progress: a new lowest median, or a halving of the spread."""
        best, median = ranked[0], ranked[len(ranked) // 2]
        self.latest_best, spread = best, median - best
        is_flat = best == median or spread < _FLAT_TOLERANCE * abs(best)
        self._flat_generations = self._flat_generations + 1 if is_flat else 0

        own_median = median - baseline
        if not (math.isfinite(spread) and math.isfinite(own_median)):
            return
        if self._smoothed_median == math.inf:
            self._smoothed_median = self.first_median = own_median
            self.spread = spread
        else:
            self._smoothed_median = (1 - _SMOOTHING) * self._smoothed_median + _SMOOTHING * own_median
            self.spread = (1 - _SMOOTHING) * self.spread + _SMOOTHING * spread
        if self._smoothed_median < self._lowest_median:
            self._lowest_median = self._smoothed_median
            self._last_progress = self.generations
        if self.spread < self._lowest_spread / 2:
            self._lowest_spread = self.spread
            self._last_progress = self.generations

    def _should_stop(self, unscaled_step: float) -> bool:
        return (
            self._flat_generations > _MAX_FLAT_GENERATIONS
            or self.generations - self._last_progress > self.patience + _PATIENCE_PER_GENERATION * self.generations
            or not _MIN_STEP < self.sigma * unscaled_step < math.inf
            or unscaled_step < _MIN_UNSCALED_STEP
        )

    def _unfold(self, x: Floats) -> Floats:
        """Invert the parabolas of `_fold`."""
        box = self.box
        above_lower = 2 * np.sqrt(_MARGIN * (x - box.lower) / box.unit) - _MARGIN
        below_upper = 2 * np.sqrt(_MARGIN * (box.upper - x) / box.unit) - _MARGIN
        mean = np.where(x < self._inner_lower, box.lower + above_lower * box.width, x)
        return np.where(x > self._inner_upper, box.upper - below_upper * box.width, mean)

    def _fold(self, points: Floats) -> Floats:
        """Map points into the box in place, and return them.

        Coordinates are mirrored at the box widened by `_MARGIN`. Near a bound they follow a parabola that touches it,
        so that an optimum on the bound becomes a smooth minimum.
        """
        outside = np.flatnonzero((points < self._inner_lower) | (points > self._inner_upper))
        if len(outside):
            box = self.box
            variables = 0 if box.is_cube else outside % box.dimension
            lower, upper, width = box.lower[variables], box.upper[variables], box.width[variables]
            widened = 1 + 2 * _MARGIN
            periods = ((points.take(outside) - lower) / width + _MARGIN) / (2 * widened)
            mirrored = np.abs(periods - np.rint(periods)) * (2 * widened)  # From 0 to `widened`.
            from_edge = np.minimum(mirrored, widened - mirrored)
            on_parabola = from_edge * from_edge / (4 * _MARGIN)
            inset = np.where(from_edge < 2 * _MARGIN, on_parabola, from_edge - _MARGIN) * width
            points.ravel()[outside] = np.where(2 * mirrored < widened, lower + inset, upper - inset)
        return points
