"""Evolution strategies: one that follows the incumbent, one that explores, and one for noise."""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial

import numpy as np

from algorithms.arrays import Floats
from algorithms.parts.derivatives.noise import REPEATS
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance, LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import CovarianceFactory, EvolutionStrategy, default_population_size
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.noise import estimate
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn

_FULL_COVARIANCE = partial(FullCovariance, learning_rate_factor=2.0)
"""It learns twice as fast as the standard."""
_FULL_COVARIANCE_BUDGET = 5
"""A strategy with a large population learns a full matrix only if the budget is at least this times n²."""
_MAX_POPULATION, _MAX_POPULATION_NUMBERS = 1024, 500_000
"""A population doubles at each restart, up to this many points and this many coordinates in all."""


class _StrategySolver(Solver):
    """Runs an evolution strategy."""

    has_sporadic_gains = True
    _strategy: EvolutionStrategy | None = None

    def _new_strategy(self, x: Floats, covariance: CovarianceFactory, sigma: float, size: int) -> EvolutionStrategy:
        subproblem = self.subproblem
        return EvolutionStrategy(
            self.stage.window.box.subset(subproblem.variables),
            x,
            covariance,
            sigma=sigma,
            population_size=max(size, subproblem.batch_size),
            least_moves=subproblem.least_moves,
        )

    def _covariance_of_a_large_population(self) -> CovarianceFactory:
        is_affordable = self.stage.budget >= _FULL_COVARIANCE_BUDGET * self.subproblem.dimension**2
        return _FULL_COVARIANCE if is_affordable and not self.subproblem.is_large else DiagonalCovariance

    def _doubled(self, size: int) -> int:
        largest = min(_MAX_POPULATION, _MAX_POPULATION_NUMBERS // self.subproblem.dimension)
        return max(min(2 * size, largest), size)

    def _evolve(self, strategy: EvolutionStrategy, turn: Turn) -> Proposing[None]:
        """Run generations for one turn, and then evaluate the strategy's mean."""
        incumbent, variables = turn.incumbent, self.subproblem.variables
        # This sum falls only when other subproblems gain, which the strategy must not take for its own progress.
        baseline = 0.0 if self.subproblem.is_whole else incumbent.value + self.subproblem.gain
        while turn.goes_on and not strategy.has_stalled:
            values = yield from incumbent.improve(variables, strategy.ask(turn.rng))
            strategy.tell(values, baseline)
        yield from incumbent.improve(variables, strategy.centre[None])


@dataclass(frozen=True)
class FollowingES(SolverKind):
    """An evolution strategy that moves to the incumbent whenever another solver has moved it.

    It keeps its covariance when it moves, so it goes on learning while other solvers lead.
    """

    name = "following-es"
    sigma: float = 0.1
    """Its first step size."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        is_small_and_multimodal = subproblem.is_multimodal and not subproblem.is_large
        return subproblem.is_whole or not (subproblem.is_separable or is_small_and_multimodal)

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _FollowingSolver(self, subproblem, stage)


class _FollowingSolver(_StrategySolver):
    kind: FollowingES
    learns_slowly = True
    _x_after_last_turn: Floats | None = None

    def take_turn(self, turn: Turn) -> Proposing[None]:
        x = turn.incumbent.x[self.subproblem.variables]
        if self._strategy is None or self._strategy.has_stalled:
            covariance = LimitedMemoryCovariance if self.subproblem.is_large else _FULL_COVARIANCE
            self._strategy = self._new_strategy(x, covariance, self.kind.sigma, default_population_size(len(x)))
        elif (x != self._x_after_last_turn).any():
            self._strategy.move_to(x)
        yield from self._evolve(self._strategy, turn)
        self._x_after_last_turn = turn.incumbent.x[self.subproblem.variables]


@dataclass(frozen=True)
class ExploringES(SolverKind):
    """An evolution strategy with a large population, which starts at the incumbent and then does not follow it.

    When it stalls, it restarts from a random point with a larger population.
    """

    name = "exploring-es"
    round_robin_weight: float = 2.0
    sigma: float = 0.3
    """Its step size at the start, and after a restart."""
    population_factor: int = 2
    """Its first population, as a multiple of CMA-ES's default."""
    multimodal_population_factor: int = 5
    """Its first population on a multimodal subproblem."""
    expected_spreads: float = 3.0
    """On a multimodal subproblem, it is expected to gain this many times the spread of its population's values."""
    expected_cost: int = 20
    """The expected gain is taken to cost as much again as it has spent, plus this times n evaluations."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return not subproblem.is_separable and not subproblem.is_fallback

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _ExploringSolver(self, subproblem, stage)


class _ExploringSolver(_StrategySolver):
    kind: ExploringES

    def __init__(self, kind: ExploringES, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.starts_late = not subproblem.is_multimodal
        factor = kind.multimodal_population_factor if subproblem.is_multimodal else kind.population_factor
        self._size = factor * default_population_size(subproblem.dimension)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        if self._strategy is None or self._strategy.has_stalled:
            x = turn.incumbent.x[self.subproblem.variables]
            if self._strategy is not None:
                x, self._size = self._strategy.box.sample(1, turn.rng)[0], self._doubled(self._size)
            covariance = self._covariance_of_a_large_population()
            self._strategy = self._new_strategy(x, covariance, self.kind.sigma, self._size)
        yield from self._evolve(self._strategy, turn)

    def expected_gain(self, spent: int) -> float:
        """On a multimodal subproblem it gains nothing for a long time, and then a few times its values' spread."""
        if not self.subproblem.is_multimodal or self._strategy is None:
            return 0.0
        cost = spent + self.kind.expected_cost * self.subproblem.dimension
        return self.kind.expected_spreads * self._strategy.spread / cost


@dataclass(frozen=True)
class NoisyES(SolverKind):
    """An evolution strategy that takes every turn once noise hides the difference between single values.

    Its population doubles whenever noise stalls it, and its recent centres are the finalists.
    """

    name = "noisy-es"
    runs_alone = True
    population_factor: int = 6
    """Its first population, as a multiple of CMA-ES's default."""
    sigma: float = 0.3
    """Its first step size at a random point."""
    sigma_when_near: float = 0.02
    """Its step size at a good point, and after a restart."""
    patience: int = 30
    """The generations without progress after which it restarts."""
    centre_interval: float = 0.01
    """Its centre is noted each time this fraction of the budget is spent."""
    averaged_centres: tuple[int, ...] = (5, 20)
    """The means of this many of the latest centres are finalists."""
    estimate_interval: tuple[float, int] = (1.1, 10)
    """Its centre's value is estimated when the evaluations have grown by this factor, plus this many generations."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return subproblem.is_whole and stage.errors.deviation > 0

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _NoisySolver(self, subproblem, stage)


class _NoisySolver(_StrategySolver):
    kind: NoisyES

    def __init__(self, kind: NoisyES, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.starts_late = True
        self._centres: deque[Floats] = deque(maxlen=max(kind.averaged_centres))
        self._centre_before_restart = stage.incumbent.x
        self._next_centre = 0.0
        self._next_estimate = 0.0

    @property
    def is_urgent(self) -> bool:
        """Random steps hardly ever keep an active constraint, so then the solvers for constraints go on."""
        return self.stage.errors.hides_gains and not self.stage.has_active_constraints

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        """Run one generation."""
        kind, stage, incumbent = self.kind, self.stage, turn.incumbent
        strategy = self._strategy = self._running_strategy()
        values = yield from incumbent.replaced(self.subproblem.variables, strategy.ask(turn.rng))
        strategy.tell(values)
        if stage.evaluations >= self._next_centre:
            self._centres.append(strategy.centre)
            self._next_centre = stage.evaluations + int(kind.centre_interval * stage.budget)
        # A time limit may end the search at any moment, and a new stage begins at the latest estimate.
        if stage.evaluations >= self._next_estimate or stage.window.is_at_edge(strategy.centre):
            mean = yield from estimate(stage.function, strategy.centre, max(REPEATS - 1, stage.batch_size))
            if mean < math.inf:
                incumbent.move(self.subproblem.variables, strategy.centre, mean)
            growth, generations = kind.estimate_interval
            self._next_estimate = growth * stage.evaluations + generations * strategy.recombination.population_size

    def finalists(self) -> Floats | None:
        """Return the centre before its latest restart, its centre, and means of its recent centres."""
        if self._strategy is None or not self._centres:
            return None
        centres = np.array(self._centres)
        means = [centres[-count:].mean(axis=0) for count in self.kind.averaged_centres]
        return self._strategy.box.clip(np.array([self._centre_before_restart, self._strategy.centre, *means]))

    def _running_strategy(self) -> EvolutionStrategy:
        """Return the strategy, or a new one. It restarts where it was, since it stalled for too small a population."""
        kind, stage, old = self.kind, self.stage, self._strategy
        if old is not None and not old.has_stalled:
            return old
        if old is None:
            x, size = stage.incumbent.x.copy(), kind.population_factor * default_population_size(stage.dimension)
        else:
            x, size = old.centre, self._doubled(old.recombination.population_size)
        is_near = old is not None or stage.has_good_start or not self.subproblem.is_unexamined
        self._centre_before_restart = x
        strategy = self._new_strategy(
            x,
            self._covariance_of_a_large_population(),
            kind.sigma_when_near if is_near else kind.sigma,
            stage.batch_size * math.ceil(size / stage.batch_size),
        )
        strategy.patience = kind.patience
        return strategy
