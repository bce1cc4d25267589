"""The evolution strategy that takes over when noise hides the gains of the other solvers."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.parts.derivatives.noise import REPEATS, scatter
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance
from algorithms.parts.evolution.lagrangian import GenerationMerits
from algorithms.parts.evolution.strategy import EvolutionStrategy, default_population_size
from algorithms.parts.evolution.surrogate import SurrogateAssisted
from algorithms.parts.proposals import Proposing, outputs_at
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn

_SIGMA_PROBES = 8
"""The most step sizes that are tried at the start."""
_SHRINKING_RANGE = (1.5, 30.0)
"""Each is shorter than the last by a factor in this range."""
_POINTS_PER_REPEAT = 4
"""An estimate of the centre's value gets one evaluation for each this many points of a generation."""
_AVERAGED_SHARE = 0.25
"""The average of the centres reaches back by about this fraction of the number of noisy generations."""
_MAX_POPULATION_NUMBERS = 100_000
"""The most coordinates in a generation."""


@dataclass(frozen=True)
class NoisyES(SolverKind):
    """CMA-ES that keeps its samples so far apart that their values differ by more than the noise.

    A surrogate spares it evaluations until it first meets the noise. From then on its population grows. It ends with
    the minimum of a regression on its samples, and with the mean of its centres in case that misleads.
    """

    name = "noisy-es"
    works_on_a_copy = False
    short_budget: int = 300
    """Up to this times n evaluations, it waits for the others to stall only if the variables form groups."""
    sigma: float = 0.2
    """Its largest first step size."""
    first_signal: float = 1000.0
    """The first step size is shortened until curvature changes an output by about this many times its noise."""
    generations: tuple[int, int] = (50, 10)
    """Its first population is above CMA-ES's default if that leaves the first plus the second times n generations."""
    largest_factor: int = 6
    """But it is at most this multiple of the default, since a time limit may end the run long before its budget."""
    least_signal: float = 2.0
    """A generation is noisy if its values spread by less than this many times the noise, and have ceased to fall."""
    wait_per_variable: float = 0.2
    """They have ceased once their mean has not fallen by as much as the noise in this times n generations."""
    widening: float = 1.15
    """A noisy generation multiplies the step size by this."""
    patience: int = 8
    """The population doubles after this many noisy generations, if the budget allows as many more."""
    estimate_interval: tuple[float, int] = (1.3, 5)
    """Its centre's value is estimated when the evaluations have grown by this factor, plus this many generations."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        """Noise may show only later in the run. Random steps never keep an equality."""
        return subproblem.is_whole and not len(stage.function.best_outputs.equalities)

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _NoisySolver(self, subproblem, stage)


class _NoisySolver(Solver):
    kind: NoisyES
    _assisted: SurrogateAssisted | None = None

    def __init__(self, kind: NoisyES, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.starts_late = True
        self._function, self._averaging = stage.function, stage.errors.averaging
        self._lagrangian = GenerationMerits(len(stage.function.best_outputs.inequalities))
        self._latest_values: list[float] = []
        self._mean_centre = stage.incumbent.x
        """A moving average of its centres, which reaches further back with each noisy generation."""
        self._noisy_generations = 0
        self._lowest_mean, self._generations_since = math.inf, 0
        self._next_estimate = 0.0

    @property
    def is_urgent(self) -> bool:
        """The other solvers' advantage is structure. On a small problem that has none, slight noise is enough."""
        stage, whole = self.stage, self.subproblem
        is_small = stage.has_few_variables and stage.budget <= self.kind.short_budget * stage.dimension
        is_one_group = not (whole.is_unexamined or whole.is_fallback or whole.is_separable)
        return stage.errors.hides_gains or (is_small and is_one_group and stage.errors.deviation > 0)

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        """Run one generation."""
        stage = self.stage
        stage.errors.hides_gains = True  # It keeps the turn, and measures the noise itself.
        assisted = self._assisted = self._assisted or (yield from self._begin(turn.rng))
        strategy, self._latest_values = assisted.strategy, []
        # Under constraints the merits change with the multipliers, so a surrogate's old values would mislead it.
        if self._noisy_generations or self._function.penalty.were_violated or not stage.has_few_variables:
            strategy.tell((yield from self._merits(strategy.ask(turn.rng))))
        else:
            yield from assisted.generation(self._merits, turn.rng)
        self._adapt_to_the_noise(strategy)
        size = strategy.recombination.population_size
        # A time limit may end the search at any moment, and a new stage begins at the latest estimate.
        if stage.evaluations >= self._next_estimate or stage.window.is_at_edge(strategy.centre):
            average = yield from self._averaging.average(
                strategy.centre, max(REPEATS - 1, stage.batch_size, size // _POINTS_PER_REPEAT)
            )
            if average is not None:
                turn.incumbent.move(self.subproblem.variables, average.x, average.outputs.cost)
                yield from self._averaging.offer(average)
            growth, generations = self.kind.estimate_interval
            self._next_estimate = growth * stage.evaluations + generations * size

    def finalists(self) -> list[Floats]:
        if self._assisted is None:
            return []
        centre = self.stage.window.box.clip(self._mean_centre)
        minimum = None if self.subproblem.is_large else self._minimum_of_a_regression(self._assisted.strategy, centre)
        return [centre] if minimum is None else [minimum, centre]

    def _begin(self, rng: Generator) -> Proposing[SurrogateAssisted]:
        stage, n = self.stage, self.stage.dimension
        is_at_random = self.subproblem.is_unexamined and not stage.has_good_start and stage.errors.noise_checks == 1
        sigma = self.kind.sigma if is_at_random else (yield from self._sigma_at_the_incumbent(rng))
        base, per_variable = self.kind.generations
        default = default_population_size(n)
        size = min(
            max(self._function.remaining // (base + per_variable * n), default), self.kind.largest_factor * default
        )
        is_full = stage.budget >= n * n and not self.subproblem.is_large
        strategy = EvolutionStrategy(
            stage.window.box,
            stage.incumbent.x,
            partial(FullCovariance, learning_rate_factor=2.0) if is_full else DiagonalCovariance,
            sigma=sigma,
            population_size=stage.batch_size * math.ceil(size / stage.batch_size),
            least_moves=self.subproblem.least_moves,
        )
        return SurrogateAssisted(strategy, stage.batch_size)

    def _sigma_at_the_incumbent(self, rng: Generator) -> Proposing[float]:
        """Return a step size at which a second difference is far above the noise, but not needlessly so."""
        box, x, sigma = self.stage.window.box, self.stage.incumbent.x, self.kind.sigma
        deviations, (least, most) = self._averaging.deviations, _SHRINKING_RANGE
        for _ in range(_SIGMA_PROBES):
            points = box.clip(x + np.outer([-1, 0, 1], sigma * box.width * rng.standard_normal(len(x))))
            outputs = yield from outputs_at(self._function.coordinates.to_box(points))
            rises = np.abs(np.diff(np.column_stack((outputs.cost, outputs.inequalities)), 2, axis=0)[0]) / 2
            factor = math.sqrt((rises / deviations)[deviations > 0].max(initial=0.0) / self.kind.first_signal)
            if factor < least:
                break
            sigma /= least if math.isnan(factor) else min(factor, most)
        return sigma

    def _merits(self, points: Floats) -> Proposing[Floats]:
        outputs = yield from outputs_at(self._function.coordinates.to_box(points))
        merits = outputs.cost
        if self._function.penalty.were_violated:
            merits = self._lagrangian.merits(outputs.cost, outputs.inequalities)
        self._latest_values += merits[np.isfinite(merits)].tolist()
        return np.where(np.isnan(merits), math.inf, merits)

    def _adapt_to_the_noise(self, strategy: EvolutionStrategy) -> None:
        """After a noisy generation, sample more widely. After several, double the population."""
        kind, size = self.kind, strategy.recombination.population_size
        if 2 * len(self._latest_values) > size and self._is_noisy(np.array(self._latest_values)):
            strategy.sigma *= kind.widening
            self._noisy_generations += 1
            is_affordable = 2 * size <= min(
                self._function.remaining / kind.patience, _MAX_POPULATION_NUMBERS / self.stage.dimension
            )
            if self._noisy_generations % kind.patience == 0 and is_affordable:
                strategy.resize(2 * size)
        weight = 1 / max(_AVERAGED_SHARE * self._noisy_generations, 1)
        self._mean_centre = (1 - weight) * self._mean_centre + weight * strategy.centre

    def _is_noisy(self, values: Floats) -> bool:
        """Judge a generation. The noise may be in proportion to the value, which may have fallen since its estimate."""
        mean, estimated, deviations = values.mean(), self.stage.incumbent.value, self._averaging.deviations
        share = abs(mean / estimated) if abs(mean) < abs(estimated) else 1.0
        noise = math.hypot(share * deviations[0], *(self._lagrangian.multipliers * deviations[1:]))
        self._generations_since += 1
        if mean < self._lowest_mean - noise:
            self._lowest_mean, self._generations_since = mean, 0
        has_ceased = self._generations_since >= self.kind.wait_per_variable * self.stage.dimension
        return has_ceased and scatter(values[:, None]).item() < self.kind.least_signal * noise

    def _minimum_of_a_regression(self, strategy: EvolutionStrategy, centre: Floats) -> Floats | None:
        from algorithms.parts.response_surface import widest_surface  # Here, since it imports SciPy.

        function, box, axes = self._function, strategy.box, strategy.axes()
        origin = np.where(self.subproblem.is_integer, centre.round(), centre)
        in_box, outputs = function.samples.all()
        points = (function.coordinates.from_box(in_box) - origin) @ np.linalg.pinv(axes, rtol=0.0)
        counted = slice(None if function.penalty.were_violated else 0)
        weights = np.append(1.0, self._lagrangian.multipliers[counted])
        surface = widest_surface(points, outputs[:, : len(weights)], weights)
        if surface is None:
            return None
        limits = np.append(box.upper - origin, origin - box.lower)
        step = surface.minimiser(np.vstack((axes.T, -axes.T)), limits, self._averaging.final_margins()[counted])
        return box.clip(origin + step @ axes)
