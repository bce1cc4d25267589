"""Evolution strategies: one that follows the incumbent, and one that explores."""

import math
from dataclasses import dataclass
from functools import partial

from algorithms.arrays import Floats
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance, LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import CovarianceFactory, EvolutionStrategy, default_population_size
from algorithms.parts.evolution.surrogate import SurrogateAssisted
from algorithms.parts.proposals import Proposing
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

    When it stalls, it restarts from a random point with a larger population. With few variables it begins as the
    standard CMA-ES, and has a claim to evaluations beside the restarts of the quasi-Newton descent.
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
    sigma_of_few_variables: tuple[float, float] = (0.1, 0.2)
    """With few variables, its step size at the incumbent, and after a restart."""
    claim: float = 6.0
    """With few variables, the weight of its claim to evaluations. See `Claim`."""
    hopeless_spreads: float = 100.0
    """With few variables it restarts once its best values are this many times their spread above the incumbent's."""
    generations: int = 80
    """On few variables with ripples or steps, its first population makes the budget this times √n generations."""
    surrogate_evaluations: int = 1000
    """With few variables, a quadratic surrogate spares it evaluations until the stage has had this many."""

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
        self._leads = stage.has_few_variables and subproblem.is_whole
        self._size = (1 if self._leads else factor) * default_population_size(subproblem.dimension)
        self._assisted: SurrogateAssisted | None = None
        self._evaluations_at_start = stage.evaluations - 1
        if self._leads and (subproblem.is_multimodal or stage.errors.is_flat):
            affordable = stage.function.remaining / (kind.generations * math.sqrt(subproblem.dimension))
            self._size = int(min(max(affordable, self._size), kind.multimodal_population_factor * self._size))

    def take_turn(self, turn: Turn) -> Proposing[None]:
        kind, variables = self.kind, self.subproblem.variables
        if self._strategy is None or self._strategy.has_stalled:
            x = turn.incumbent.x[variables]
            if self._strategy is not None:
                x, self._size = self._strategy.box.sample(1, turn.rng)[0], self._doubled(self._size)
            sigma = kind.sigma_of_few_variables[self._strategy is not None] if self._leads else kind.sigma
            self._strategy = self._new_strategy(x, self._covariance_of_a_large_population(), sigma, self._size)
            self._assisted = None
        strategy = self._strategy
        if self._leads and self.stage.evaluations < kind.surrogate_evaluations:
            self._assisted = self._assisted or SurrogateAssisted(strategy, self.stage.batch_size)
            while turn.goes_on and not strategy.has_stalled:
                yield from self._assisted.generation(partial(turn.incumbent.improve, variables), turn.rng)
        else:
            yield from self._evolve(strategy, turn)
        if self._leads:
            lag = strategy.latest_best - turn.incumbent.value
            strategy.has_stalled |= 0 < kind.hopeless_spreads * strategy.spread < lag
            if strategy.has_stalled:
                end = self.stage.function.coordinates.to_box(strategy.centre[None])[0]
                self.stage.learned.convergence.note_run(kind.name, end, strategy.latest_best, strategy.first_median)

    def guaranteed_evaluations(self) -> float:
        return self.kind.claim * (self.stage.evaluations - self._evaluations_at_start) if self._leads else 0.0

    def expected_gain(self, spent: int) -> float:
        """On a multimodal subproblem it gains nothing for a long time, and then a few times its values' spread."""
        if not self.subproblem.is_multimodal or self._strategy is None:
            return 0.0
        cost = spent + self.kind.expected_cost * self.subproblem.dimension
        return self.kind.expected_spreads * self._strategy.spread / cost
