"""The course of a run of the second portfolio, on a function that returns a number.

1. Take the user's point or the best of a random sample, and see whether its value repeats.
2. Descend from it first, if it is the user's or if there are few variables.
3. Analyse the structure, and give turns to the solvers of the subproblems.
4. If noise hides the gains, go on with a population alone. Under any noise, end by averaging.

Whenever the best point reaches the edge of the window, all this begins again in a wider one.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.ending.budget import BudgetSpent
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.second import noisy
from algorithms.portfolio.second.allocation import GuaranteeingAllocator
from algorithms.portfolio.second.precision import Precision
from algorithms.portfolio.second.selection import SolverSelector
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.second.solvers import TrustRegion
from algorithms.portfolio.second.turns import LEARNING, ConcurrentTurns, SerialTurns
from algorithms.portfolio.second.window import Window, WindowedFunction
from algorithms.portfolio.solvers import BasinHopping
from algorithms.portfolio.structure import StructureAnalysis, Subproblem
from algorithms.portfolio.usage import UsageReport


@dataclass(frozen=True)
class SecondPortfolio:
    """What a run is given."""

    rng: Generator
    settings: SecondSettings
    batch_size: int
    usage: UsageReport
    between_turns: Callable[[], None] | None = None
    """Another solver, which may evaluate points after each turn. The portfolio takes up a better one."""

    def run(self, search: Evaluator) -> None:
        """Spend the budget of a search that has evaluated at least one point."""
        search.ledger.findings["groups"] = []  # The run may end before the first analysis does.
        # Infinite values are subtracted throughout, and comparisons with the resulting NaN must be false.
        with np.errstate(all="ignore"):
            function = WindowedFunction(search, self.settings)
            window = Window(function, self.settings.window_radius * function.coordinates.scales, self.settings)
            has_a_start = search.starts is not None and search.best_value < math.inf
            sample_values = np.empty(0)
            while not has_a_start and not np.isfinite(sample_values).any():
                sample_values = np.append(self.sample(window), search.best_value)

            descends_first = has_a_start and self.between_turns is None
            while not search.spent:
                _SearchInWindow(self, window).run(sample_values, descends_first=descends_first)
                window = window.widened()
                descends_first = True

    def sample(self, window: Window) -> Floats:
        """Evaluate a few random points, and return their values."""
        settings = self.settings
        size = settings.min_initial_samples + window.budget // settings.budget_per_initial_sample
        size = max(min(size, settings.max_initial_samples), self.batch_size)
        with self.usage.charged_to(LEARNING):
            return window.evaluate(window.box.sample(size, self.rng))


def _fitted_to_budget(settings: SecondSettings, window: Window) -> SecondSettings:
    """Return the settings with shorter turns, and no search for groups, if the budget is small."""
    shortest, longest = settings.turn_range
    affordable = int(settings.turn_share * window.budget)
    return replace(
        settings,
        turn_range=(shortest, min(max(affordable, shortest), longest)),
        descent_turn_cap=min(2 * affordable, settings.descent_turn_cap),
        decomposes=settings.decomposes and window.budget >= settings.analysis_budget * window.dimension,
    )


class _SearchInWindow:
    """The steps of a run inside one window."""

    def __init__(self, portfolio: SecondPortfolio, window: Window) -> None:
        rng, usage = portfolio.rng, portfolio.usage
        self._portfolio = portfolio
        self._window = window
        self._settings = settings = _fitted_to_budget(portfolio.settings, window)
        self._incumbent = incumbent = ContextVector(window, *window.outer_best())
        self._first_value = incumbent.value
        self._whole = self._described(Subproblem(np.arange(window.dimension), is_whole=True))
        self._precision = Precision(incumbent, self._whole.reals, rng, settings)
        self._selector = SolverSelector(incumbent, self._precision, settings)
        self._allocator = GuaranteeingAllocator(incumbent, self._selector, usage, settings)
        self._turns = SerialTurns(incumbent, self._allocator, usage, rng)
        if portfolio.batch_size > 1:
            self._turns = ConcurrentTurns(incumbent, self._allocator, usage, rng, portfolio.batch_size)
        self._value_at_noise_check = incumbent.value
        self._next_noise_check = 0.0
        self._noise_hides_gains = False

    def run(self, sample_values: Floats, *, descends_first: bool) -> None:
        """Search until the budget is spent or the window is too narrow. The values are of random points, if any."""
        window, settings, usage = self._window, self._settings, self._portfolio.usage
        window.function.remembers = False
        with usage.charged_to(LEARNING):
            self._precision.measure_noise()
        has_noise = self._precision.deviation > 0
        window.function.remembers = not has_noise
        is_swamped = has_noise and self._is_swamped_by_noise(sample_values)
        if has_noise:
            window.keep_reserve(noisy.final_evaluations(window.outer, settings))

        population = None
        with suppress(BudgetSpent):  # The window raises it at its reserve too.
            if not is_swamped:
                self._give_turns(descends_first=descends_first)
            if is_swamped or self._noise_hides_gains:
                is_near = descends_first or self._noise_hides_gains
                sigma = settings.noisy_restart_sigma if is_near else settings.restart_es_sigma
                population = noisy.NoisySearch(window, self._whole, self._incumbent.x, sigma, settings)
                with usage.charged_to(population.name):
                    population.run(self._portfolio.rng)
        if has_noise and window.spent and not window.outer.spent:
            with usage.charged_to(noisy.AVERAGING):
                noisy.choose_and_estimate(window, population.finalists() if population else window.best_x[None])

    # The opening, and the turns after it

    def _give_turns(self, *, descends_first: bool) -> None:
        turns, analysis = self._turns, None
        self._window.outer.ledger.recommendation = (
            None  # The turns move on from it, and a new one is made at their end.
        )
        try:
            self._open(descends_first=descends_first)
            while self._goes_on():
                self._measure_rounding_if_due()
                turns.catch_up()
                analysis = analysis or self._new_analysis()
                if analysis.is_due:
                    self._analyse(analysis)
                turns.take(*self._allocator.choose())
                self._after_turn()
        finally:
            turns.cancel()

    def _open(self, *, descends_first: bool) -> None:
        """Let one descent on all real variables have every turn, until it stalls or has had its share."""
        window, settings, whole = self._window, self._settings, self._whole
        n = len(whole.reals)
        descent: BasinHopping | TrustRegion | None = None
        limit = 0.0
        # A batch that holds a whole gradient makes the quasi-Newton descent the quicker of the two.
        if self._portfolio.batch_size <= n <= settings.max_model_variables:
            radius = settings.model_radius_from_start if descends_first else settings.model_radius
            descent = TrustRegion(whole, self._incumbent, settings, radius)
            limit = settings.model_evaluations * (n + 1)
        elif n and descends_first:
            self._measure_rounding_if_due()
            descent = BasinHopping(whole, self._incumbent, settings, self._precision)
            limit = max(settings.opening_share * window.budget, settings.opening_per_variable * n)

        self._selector.opening_descent = descent
        self._allocator.set_subproblems([whole])  # Its other solvers fill the batches until the analysis has ended.
        stats = next((stats for stats in self._allocator.candidates if stats.solver is descent), None)
        if descent is not None and stats is not None:
            while not descent.has_stalled and window.evaluations < limit and self._goes_on():
                self._turns.take(None, stats)
                self._after_turn()

    def _after_turn(self) -> None:
        window, between_turns = self._window, self._portfolio.between_turns
        if between_turns is not None and not window.reserve:  # The other solver would spend the reserve.
            best_before = window.outer.best_value
            between_turns()
            window.follow_budget()
            if window.outer.best_value < best_before:
                self._incumbent.move(self._whole.variables, *window.outer_best())
        if self._precision.deviation and window.evaluations >= self._next_noise_check:
            self._check_noise()

    def _goes_on(self) -> bool:
        window, incumbent = self._window, self._incumbent
        has_waited = window.evaluations > self._settings.window_patience * window.dimension
        is_on_a_plateau = has_waited and self._precision.is_flat and incumbent.value >= self._first_value
        is_too_narrow = window.can_widen and (is_on_a_plateau or window.is_at_edge(incumbent.x))
        return not (window.spent or self._noise_hides_gains or is_too_narrow)

    # The subproblems

    def _new_analysis(self) -> StructureAnalysis:
        settings = replace(self._settings, confirms_groups=self._precision.level() > 0)
        context, rng = self._turns.learning_context, self._portfolio.rng
        return StructureAnalysis(context, self._precision, rng, settings, self._whole.integers)

    def _analyse(self, analysis: StructureAnalysis) -> None:
        subproblems: list[Subproblem] = []
        self._turns.learn(lambda: subproblems.extend(analysis.analyse()))
        self._turns.cancel()
        findings, free = self._window.ledger.findings, self._window.coordinates.free
        findings["groups"] = [free[group] for group in findings["groups"]]  # The window leaves out pinned variables.
        self._allocator.set_subproblems([self._described(subproblem) for subproblem in subproblems])

    def _described(self, subproblem: Subproblem) -> Subproblem:
        """Tell the subproblem its integers and its share of a batch, and return it."""
        window = self._window
        subproblem.integers = np.intersect1d(subproblem.variables, window.coordinates.integers)
        subproblem.batch_size = math.ceil(self._portfolio.batch_size * subproblem.dimension / window.dimension)
        return subproblem

    # The errors in the values

    def _measure_rounding_if_due(self) -> None:
        if self._precision.is_due:
            with self._portfolio.usage.charged_to(LEARNING):
                self._precision.measure_rounding()

    def _is_swamped_by_noise(self, sample_values: Floats) -> bool:
        """Return whether the noise is large beside the differences between random points."""
        if not len(sample_values):
            sample_values = self._portfolio.sample(self._window)
        spread = np.ptp(np.append(sample_values[np.isfinite(sample_values)], self._incumbent.value))
        return bool(self._precision.level() > self._settings.noisy_ratio * spread)

    def _check_noise(self) -> None:
        """Measure the noise and the incumbent's value again, and see whether the latest gain stands out."""
        window, settings = self._window, self._settings
        with self._portfolio.usage.charged_to(LEARNING):
            self._precision.measure_noise()
        gain = self._value_at_noise_check - self._incumbent.value
        is_late = window.evaluations >= settings.noisy_from * window.budget
        self._noise_hides_gains = is_late and gain < self._precision.level()
        self._value_at_noise_check = self._incumbent.value
        self._next_noise_check = window.evaluations + settings.noise_check_interval * window.budget
