"""The course of a run of the second portfolio, on a function that returns a number.

1. Find a point that has a value, and see whether its value repeats.
2. Descend from it first, if it is the user's or if there are few variables.
3. Analyse the structure, and give turns to the solvers of the subproblems.
4. If noise hides the gains, go on with a population alone. Under any noise, end by averaging.

Whenever the best point reaches the edge of the window, all this begins again in a wider one.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import BudgetSpent, Evaluator
from algorithms.portfolio.second import noisy
from algorithms.portfolio.second.allocation import GuaranteeingAllocator
from algorithms.portfolio.second.precision import Precision
from algorithms.portfolio.second.selection import describe, select_solvers
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.second.solvers import TrustRegion
from algorithms.portfolio.second.turns import LEARNING, ConcurrentTurns, SerialTurns
from algorithms.portfolio.second.window import Window, WindowedFunction
from algorithms.portfolio.solvers import BasinHopping, Solver
from algorithms.portfolio.structure import StructureAnalysis, Subproblem
from algorithms.portfolio.usage import UsageReport


def run_second_portfolio(
    search: Evaluator,
    rng: Generator,
    settings: SecondSettings,
    batch_size: int,
    usage: UsageReport,
    between_turns: Callable[[], None] | None = None,
) -> None:
    """Spend the budget of a search that has evaluated at least one point.

    `between_turns` is called after each turn and may evaluate points itself. The portfolio takes up a better one.
    """
    search.findings["groups"] = []  # The run may end before the first analysis does.
    # Infinite values are subtracted throughout, and the code relies on comparisons with the resulting NaN being false.
    with np.errstate(all="ignore"):
        has_a_start = search.starts is not None and search.best_value < math.inf
        function = WindowedFunction(search, settings)
        radii = settings.window_radius * function.coordinates.scales
        window = Window(function, radii, settings)
        with usage.charged_to(LEARNING):
            sample_values = np.empty(0) if has_a_start else _sample(window, rng, settings, batch_size)
            while search.best_value == math.inf:
                window = window.widened() if window.evaluations > settings.window_patience else window
                sample_values = _sample(window, rng, settings, batch_size)
        window = Window(function, radii, settings) if not window.evaluations else window

        descends_first = has_a_start and between_turns is None
        while not search.spent:
            run = _Run(window, rng, settings, batch_size, usage, between_turns)
            run.search(sample_values, descends_first=descends_first)
            window = window.widened()
            descends_first = True


def _sample(window: Window, rng: Generator, settings: SecondSettings, batch_size: int) -> Floats:
    """Evaluate random points, and return their values."""
    size = settings.min_initial_samples + window.budget // settings.budget_per_initial_sample
    size = max(min(size, settings.max_initial_samples), batch_size)
    return window.evaluate(window.box.sample(size, rng))


class _Run:
    """The search inside one window."""

    def __init__(
        self,
        window: Window,
        rng: Generator,
        settings: SecondSettings,
        batch_size: int,
        usage: UsageReport,
        between_turns: Callable[[], None] | None,
    ) -> None:
        self._window = window
        self._rng = rng
        longest = int(settings.turn_share * window.budget)
        shortest = settings.turn_range[0]
        settings = replace(
            settings,
            turn_range=(shortest, min(max(longest, shortest), settings.turn_range[1])),
            descent_turn_cap=min(2 * longest, settings.descent_turn_cap),
        )
        self._settings = settings
        self._batch_size = batch_size
        self._usage = usage
        self._between_turns = between_turns
        self._incumbent = incumbent = ContextVector(window, *window.outer_best())
        self._first_value = incumbent.value
        self._whole = self._described(Subproblem(np.arange(window.dimension), is_whole=True))
        self._precision = Precision(incumbent, self._whole.reals, rng, settings)
        self._allocator = GuaranteeingAllocator(incumbent, self._solvers_of, usage, settings)
        self._turns = SerialTurns(incumbent, self._allocator, usage, rng)
        if batch_size > 1:
            self._turns = ConcurrentTurns(incumbent, self._allocator, usage, rng, batch_size)
        self._opening_descent: BasinHopping | TrustRegion | None = None
        self._value_at_noise_check = incumbent.value
        self._next_noise_check = 0.0
        self._noise_hides_gains = False

    def search(self, sample_values: Floats, *, descends_first: bool) -> None:
        """Search until the budget is spent or the window is too narrow."""
        window, settings, precision = self._window, self._settings, self._precision
        with self._usage.charged_to(LEARNING):
            window.function.remembers = False
            precision.measure_noise()
            window.function.remembers = not precision.deviation
            starts_noisy = bool(precision.deviation) and self._is_swamped_by_noise(sample_values)
        if precision.deviation:
            window.reserve = noisy.final_evaluations(window.outer, settings)
            window.follow_budget()

        noisy_search = None
        with suppress(BudgetSpent):  # The window raises it at its reserve. At the very end, the caller sees to it.
            if not starts_noisy:
                try:
                    self._give_turns(descends_first=descends_first)
                finally:
                    self._turns.cancel()
            if starts_noisy or self._noise_hides_gains:
                sigma = (
                    settings.restart_es_sigma if starts_noisy and not descends_first else settings.noisy_restart_sigma
                )
                noisy_search = noisy.NoisySearch(window, self._whole, self._incumbent.x, sigma, settings)
                with self._usage.charged_to("noisy-es"):
                    noisy_search.run(self._rng)
        if precision.deviation and window.spent and not window.outer.spent:
            with self._usage.charged_to("averaging"):
                noisy.choose_and_estimate(window, noisy_search.finalists() if noisy_search else window.best_x[None])

    def _is_swamped_by_noise(self, sample_values: Floats) -> bool:
        """Return whether the noise is large beside the differences between random points."""
        if not len(sample_values):
            sample_values = _sample(self._window, self._rng, self._settings, self._batch_size)
        spread = np.ptp(np.append(sample_values[np.isfinite(sample_values)], self._incumbent.value))
        return bool(self._precision.level() > self._settings.noisy_ratio * spread)

    def _give_turns(self, *, descends_first: bool) -> None:
        window, turns = self._window, self._turns
        self._open(descends_first=descends_first)
        analysis = None
        while self._goes_on():
            if self._precision.is_due:
                with self._usage.charged_to(LEARNING):
                    self._precision.measure_rounding()
            turns.catch_up()
            if analysis is None:
                decomposes = (
                    self._settings.decomposes and window.budget >= self._settings.analysis_budget * window.dimension
                )
                settings = replace(self._settings, decomposes=decomposes, confirms_groups=self._precision.level() > 0)
                integers = self._whole.integers
                analysis = StructureAnalysis(turns.learning_context, self._precision, self._rng, settings, integers)
            if analysis.is_due:
                self._analyse(analysis)
            turns.take(*self._allocator.choose())
            self._after_turn()
            if window.can_widen and self._is_flat():
                return

    def _open(self, *, descends_first: bool) -> None:
        """Let one descent on all real variables have every turn, until it stalls or has had its share."""
        window, settings, whole = self._window, self._settings, self._whole
        n = len(whole.reals)
        descent: BasinHopping | TrustRegion | None = None
        limit = settings.opening_share * window.budget
        if 0 < n <= settings.max_model_variables and TrustRegion.name not in settings.excluded_solvers:
            radius = settings.model_radius_from_start if descends_first else settings.model_radius
            descent = TrustRegion(whole, self._incumbent, settings, radius)
            limit = settings.model_evaluations * (n + 1)
        elif self._precision.is_due:
            with self._usage.charged_to(LEARNING):
                self._precision.measure_rounding()
        if descent is None and n and descends_first and settings.opening_share:
            descent = BasinHopping(whole, self._incumbent, settings, self._precision)
            limit = max(limit, settings.opening_per_variable * n)

        self._opening_descent = descent
        self._allocator.set_subproblems([whole])  # With batches, its other solvers fill them until the analysis ends.
        stats = next((stats for stats in self._allocator.candidates if stats.solver is descent), None)
        if descent is None or stats is None:
            return
        while not descent.has_stalled and window.evaluations < limit and self._goes_on():
            self._turns.take(None, stats)
            self._after_turn()

    def _analyse(self, analysis: StructureAnalysis) -> None:
        subproblems: list[Subproblem] = []
        try:
            self._turns.learn(lambda: subproblems.extend(analysis.analyse()))
        finally:
            findings, free = self._window.findings, self._window.coordinates.free
            if subproblems:
                findings["groups"] = [free[group] for group in findings["groups"]]
        self._turns.cancel()
        self._allocator.set_subproblems([self._described(subproblem) for subproblem in subproblems])

    def _solvers_of(self, subproblem: Subproblem) -> list[Solver]:
        """Return the subproblem's solvers. On the whole problem, a quasi-Newton descent of the opening goes on."""
        solvers = select_solvers(subproblem, self._incumbent, self._precision, self._settings)
        descent = self._opening_descent
        if isinstance(descent, TrustRegion) and subproblem is self._whole:
            return [descent, *solvers]
        if isinstance(descent, BasinHopping) and subproblem.is_whole:
            descent.subproblem = subproblem
            return [descent if solver.name == descent.name else solver for solver in solvers]
        return solvers

    def _described(self, subproblem: Subproblem) -> Subproblem:
        return describe(subproblem, self._window.coordinates.integers, self._batch_size, self._window.dimension)

    def _after_turn(self) -> None:
        window, incumbent = self._window, self._incumbent
        if self._between_turns is not None:
            best_before = window.outer.best_value
            if not window.reserve:
                self._between_turns()
            window.follow_budget()
            if window.outer.best_value < best_before:
                incumbent.move(self._whole.variables, *window.outer_best())
        if self._precision.deviation and window.evaluations >= self._next_noise_check:
            self._check_noise()

    def _check_noise(self) -> None:
        """Measure the noise and the incumbent's value again, and see whether the latest gain stands out."""
        window, settings, precision = self._window, self._settings, self._precision
        with self._usage.charged_to(LEARNING):
            precision.measure_noise()
        gain = self._value_at_noise_check - self._incumbent.value
        is_late = window.evaluations >= settings.noisy_from * window.budget
        self._noise_hides_gains = is_late and gain < precision.level()
        self._value_at_noise_check = self._incumbent.value
        self._next_noise_check = window.evaluations + settings.noise_check_interval * window.budget

    def _goes_on(self) -> bool:
        window = self._window
        return not (window.spent or self._noise_hides_gains or window.is_at_edge(self._incumbent.x))

    def _is_flat(self) -> bool:
        """Whether nothing in the window has been found to be better than its middle, although much has been tried."""
        tried = self._window.evaluations > self._settings.window_patience * self._window.dimension
        return tried and self._incumbent.value == self._first_value and self._window.best_value == self._first_value
