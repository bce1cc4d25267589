"""The solvers of a portfolio. Each works on one subproblem in short turns, and keeps its state between them."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.evolution.strategy import CovarianceFactory, EvolutionStrategy, default_population_size
from algorithms.parts.local_search.coordinates import BrentStep, ParabolicSearch
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.start import ValueErrors
from algorithms.portfolio.structure import Subproblem


class Solver(ABC):
    """All that the allocator knows of a solver.

    A subclass needs a `name` and `take_turn`. The other members tell the allocator how to treat it, and their defaults
    suit a solver whose gains show at once.
    """

    name: str
    """Its key in `result.optimizers`."""
    round_robin_weight = 1.0
    """It gets round-robin evaluations in proportion to this."""
    has_sporadic_gains = False
    """Whether a turn without a gain says little about the next. If so, its rate is lowered only gradually."""
    is_descending = False
    """Whether it is a gradient descent that has not yet stalled. If so, it is guaranteed a minimum share."""
    learns_slowly = False
    """Whether it gains little until it has learned a covariance matrix. If so, it is guaranteed a minimum share."""

    def __init__(self, subproblem: Subproblem, incumbent: ContextVector, settings: Settings) -> None:
        self.subproblem = subproblem
        self.incumbent = incumbent
        self.settings = settings
        self.starts_late = subproblem.is_fallback
        """Whether its first turn waits for the round robin, instead of coming soon."""
        self.subproblem_gain = 0.0
        """The total gain of all solvers of its subproblem. The allocator keeps it up to date."""

    @abstractmethod
    def take_turn(self, evaluations: int, rng: Generator) -> None:
        """Spend about that many evaluations, and at least one. Move the incumbent to any better point found."""

    def expected_gain(self, spent: int) -> float:
        """Return the gain per evaluation that it expects in the long run, having spent that many. 0 makes no claim."""
        return 0.0

    def guaranteed_evaluations(self) -> float:
        """Return how many evaluations it should have had by now, whatever it gains. `cc-portfolio` does not ask."""
        return 0.0


class _CoordinateSolver(Solver):
    """Runs a search along single variables."""

    _coordinate_search: ParabolicSearch | BrentStep

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        search = self.incumbent.search
        limit = search.evaluations + evaluations
        while search.evaluations < limit:
            self._coordinate_search.iterate(self.incumbent, rng)


class Parabolas(_CoordinateSolver):
    """A local search that moves each variable to the vertex of a parabola through three points."""

    name = "parabolas"

    def __init__(self, subproblem: Subproblem, incumbent: ContextVector, settings: Settings) -> None:
        super().__init__(subproblem, incumbent, settings)
        step = settings.separable_parabola_step if subproblem.is_separable else settings.coupled_parabola_step
        self._coordinate_search = ParabolicSearch(subproblem.reals, step, subproblem.batch_size)


class GlobalLines(_CoordinateSolver):
    """A global search of each variable's whole interval."""

    name = "global-lines"
    _coordinate_search: BrentStep

    def __init__(self, subproblem: Subproblem, incumbent: ContextVector, settings: Settings) -> None:
        super().__init__(subproblem, incumbent, settings)
        self.starts_late = not subproblem.is_multimodal
        least, most = settings.line_search_depth
        passes = settings.separable_line_passes if subproblem.is_separable else settings.coupled_line_passes
        affordable = incumbent.search.budget // (passes * subproblem.dimension)
        self._coordinate_search = BrentStep(
            subproblem.variables, min(max(affordable, least), most), subproblem.batch_size
        )

    def guaranteed_evaluations(self) -> float:
        """One whole pass solves a problem that is separable and multimodal, and a part of a pass does not."""
        subproblem = self.subproblem
        is_decisive = subproblem.is_whole and subproblem.is_separable and subproblem.is_multimodal
        return math.inf if is_decisive and not self._coordinate_search.passes else 0.0


class BasinHopping(Solver):
    """A quasi-Newton descent from the incumbent. Each time it stalls, it hops to a random point nearby and descends.

    The point that descends after a hop is the candidate. It replaces the incumbent only once it is better.
    """

    name = "quasi-newton"

    def __init__(
        self, subproblem: Subproblem, incumbent: ContextVector, settings: Settings, noise: ValueErrors
    ) -> None:
        super().__init__(subproblem, incumbent, settings)
        self.round_robin_weight = settings.descent_weight
        self.is_descending = True
        self._noise = noise
        self._variables = subproblem.reals
        self._descent = QuasiNewton(
            incumbent.search.box,
            self._variables,
            batch_size=subproblem.batch_size,
            expects_rounding=settings.expects_rounding,
            models_bounds=settings.models_bounds,
        )
        self._candidate: Floats | None = None
        self._value_after_last_turn = math.nan
        self._magnitude_at_stall = 0.0
        """The incumbent's absolute value when its own descent stalled, or 0 while that goes on."""
        self._pace = math.inf
        """The current descent's average gain per iteration, or infinity before its first."""

    @property
    def has_stalled(self) -> bool:
        """Whether the current descent has ended, so that the next turn begins with a hop."""
        return self._descent.has_stalled

    @property
    def is_at_incumbent(self) -> bool:
        """Whether it is the incumbent that descends, and not a candidate that is still behind."""
        return self._candidate is None

    def descend_from(self, candidate: Floats, *, keep_curvature: bool = False) -> None:
        """Make the next turns descend from these values of the subproblem's real variables."""
        self.is_descending = False
        self._candidate = candidate
        self._pace = math.inf
        self._descent.restart(keep_curvature=keep_curvature)

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        subproblem, incumbent, settings = self.subproblem, self.incumbent, self.settings
        variables = self._variables
        others_have_moved = incumbent.value != self._value_after_last_turn
        if others_have_moved and not (subproblem.is_additive or subproblem.is_whole):
            self._descent.forget_gradient()
        if self._can_resume():
            self._descent.restart(keep_curvature=True)
            self._candidate = None
            self._magnitude_at_stall = 0.0
            self.is_descending = True
        elif self._descent.has_stalled:
            self._hop(rng)

        shortest_turn = min(settings.descent_turn_per_variable * subproblem.dimension, settings.descent_turn_cap)
        limit = incumbent.search.evaluations + max(evaluations, shortest_turn)
        best_x, best_value = incumbent.x[variables], incumbent.value
        if self._candidate is not None:  # The context vector stands at the candidate for the length of this turn.
            value = incumbent.replaced(variables, self._candidate[None]).item()
            incumbent.move(variables, self._candidate, value, row=0)
        self._descend(limit, rng)

        if self._candidate is None or incumbent.value < best_value:
            self._candidate = None
            self._magnitude_at_stall = abs(incumbent.value) if self._descent.has_stalled else 0.0
        else:
            can_catch_up = settings.catch_up_iterations * self._pace > incumbent.value - best_value
            if not can_catch_up:
                self._descent.has_stalled = True
            self._candidate = incumbent.x[variables]
            incumbent.move(variables, best_x, best_value)
        self._value_after_last_turn = incumbent.value

    def expected_gain(self, spent: int) -> float:
        """A descent that can resume expects its subproblem to hold an even share of the value."""
        if not self._can_resume():
            return 0.0
        return abs(self.incumbent.value) / (self.settings.initial_rate_cost * self.incumbent.search.dimension)

    def _can_resume(self) -> bool:
        """Whether the rounding error of the other terms of a sum has fallen since the incumbent's descent stalled."""
        has_fallen = self.settings.resuming_drop * abs(self.incumbent.value) < self._magnitude_at_stall
        return has_fallen and not self.subproblem.is_whole

    def _descend(self, limit: int, rng: Generator) -> None:
        """Iterate until the descent stalls, or the run's count of evaluations reaches `limit`."""
        incumbent, descent, smoothing = self.incumbent, self._descent, self.settings.pace_smoothing
        descent.has_stalled = incumbent.value == math.inf
        while incumbent.search.evaluations < limit and not descent.has_stalled:
            before = incumbent.value
            descent.iterate(incumbent, rng, self._noise.level())
            gain = before - incumbent.value
            self._pace = smoothing * gain + (1 - smoothing) * self._pace if self._pace < math.inf else gain

    def _hop(self, rng: Generator) -> None:
        """Make a new candidate by perturbing the incumbent, in anything from one variable to all."""
        settings, variables, n = self.settings, self._variables, len(self._variables)
        self.round_robin_weight = settings.descent_weight if self._descent.went_far else settings.idle_descent_weight

        box, x = self.incumbent.search.box.subset(variables), self.incumbent.x[variables]
        draws = rng.random(n)
        probability = n ** -rng.random()  # Log-uniform between 1/n and 1.
        chosen = draws < probability
        chosen[rng.integers(n)] = True
        sigma = 10 ** rng.uniform(*settings.hop_exponents)
        perturbed = x + chosen * box.width * sigma * rng.standard_normal(n)
        candidate = box.fold(perturbed[None])[0]
        self.descend_from(candidate, keep_curvature=bool(np.mean(candidate != x) < settings.small_hop_share))


class _StrategySolver(Solver):
    """Runs an evolution strategy."""

    has_sporadic_gains = True

    def __init__(
        self, subproblem: Subproblem, incumbent: ContextVector, settings: Settings, covariance: CovarianceFactory
    ) -> None:
        super().__init__(subproblem, incumbent, settings)
        self._covariance = covariance
        self._box = incumbent.search.box.subset(subproblem.variables)
        self._strategy: EvolutionStrategy | None = None

    def _new_strategy(self, x: Floats, sigma: float, population_size: int) -> EvolutionStrategy:
        subproblem = self.subproblem
        return EvolutionStrategy(
            self._box,
            x,
            self._covariance,
            sigma=sigma,
            population_size=max(population_size, subproblem.batch_size),
            least_moves=subproblem.least_moves,
        )

    def _evolve(self, strategy: EvolutionStrategy, evaluations: int, rng: Generator) -> None:
        """Run generations for about that many evaluations, and then evaluate the strategy's mean."""
        incumbent, variables = self.incumbent, self.subproblem.variables
        limit = incumbent.search.evaluations + evaluations
        # This sum falls only when other subproblems gain, which the strategy must not take for its own progress.
        baseline = 0.0 if self.subproblem.is_whole else incumbent.value + self.subproblem_gain
        while incumbent.search.evaluations < limit and not strategy.has_stalled:
            strategy.generation(partial(incumbent.improve, variables), rng, baseline)
        incumbent.improve(variables, strategy.centre[None])


class LocalES(_StrategySolver):
    """An evolution strategy that moves to the incumbent whenever another solver has moved it.

    It keeps its covariance when it moves, so it goes on learning while other solvers lead.
    """

    name = "following-es"
    learns_slowly = True
    _x_after_last_turn: Floats | None = None

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        x = self.incumbent.x[self.subproblem.variables]
        if self._strategy is None or self._strategy.has_stalled:
            self._strategy = self._new_strategy(x, self.settings.local_es_sigma, default_population_size(len(x)))
        elif (x != self._x_after_last_turn).any():
            self._strategy.move_to(x)
        self._evolve(self._strategy, evaluations, rng)
        self._x_after_last_turn = self.incumbent.x[self.subproblem.variables]


class RestartES(_StrategySolver):
    """An evolution strategy with a large population, which starts at the incumbent and then does not follow it.

    When it stalls, it restarts from a random point with a larger population. Under noise it restarts where it was,
    because what stopped it was too small a population.
    """

    name = "exploring-es"

    def __init__(
        self,
        subproblem: Subproblem,
        incumbent: ContextVector,
        settings: Settings,
        covariance: CovarianceFactory,
        *,
        is_noisy: bool,
    ) -> None:
        super().__init__(subproblem, incumbent, settings, covariance)
        self.round_robin_weight = settings.restart_es_weight
        self.starts_late = not subproblem.is_multimodal
        self._is_noisy = is_noisy
        factor = settings.multimodal_population_factor if subproblem.is_multimodal else settings.population_factor
        self._population_size = factor * default_population_size(subproblem.dimension)

    def take_turn(self, evaluations: int, rng: Generator) -> None:
        if self._strategy is None:
            self._strategy = self._start(self.incumbent.x[self.subproblem.variables], self.settings.restart_es_sigma)
        elif self._strategy.has_stalled:
            self._grow_population()
            if self._is_noisy:
                self._strategy = self._start(self._strategy.centre, self.settings.noisy_restart_sigma)
            else:
                self._strategy = self._start(self._box.sample(1, rng)[0], self.settings.restart_es_sigma)
        self._evolve(self._strategy, evaluations, rng)

    def expected_gain(self, spent: int) -> float:
        """On a multimodal subproblem it gains nothing for a long time, and then a few times its values' spread."""
        if not self.subproblem.is_multimodal or self._strategy is None:
            return 0.0
        cost = spent + self.settings.expected_cost * self.subproblem.dimension
        return self.settings.expected_spreads * self._strategy.spread / cost

    def _start(self, x: Floats, sigma: float) -> EvolutionStrategy:
        strategy = self._new_strategy(x, sigma, self._population_size)
        if self._is_noisy:
            strategy.patience = self.settings.noisy_patience
        return strategy

    def _grow_population(self) -> None:
        settings = self.settings
        largest = min(settings.max_population, settings.max_population_numbers // self.subproblem.dimension)
        if self._population_size < largest:
            self._population_size = min(settings.population_growth * self._population_size, largest)
