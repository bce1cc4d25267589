"""Which search runs when on a problem with constraints.

A descent from the best starting point comes first, and solves a smooth problem that has one minimum. The rest of the
budget goes in turns to four searches for a better minimum. Those that find one get a larger share.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.portfolio.constrained.integers import search_integers
from algorithms.portfolio.constrained.population import RepairedPopulation
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.sqp.descent import Descent
from algorithms.portfolio.constrained.sqp.linearization import Linearizer
from algorithms.portfolio.usage import UsageReport


def solve_constrained(search: Evaluator, rng: Generator, settings: ConstrainedSettings) -> None:
    """Spend the budget of a search whose function has given a value, and has constraints."""
    usage = UsageReport(search)
    # Overflows and failed points give infinities and NaN, and the code relies on comparisons with NaN being false.
    with np.errstate(all="ignore"):
        problem = ScaledProblem(search, settings)
        with usage.charged_to("sqp"):
            start = problem.incumbent()
            while start.has_failed:
                start = problem.evaluate(problem.sample(rng))
            searches = _Searches(problem, start, rng, settings)

        turns = searches.by_name()
        shares = dict.fromkeys(turns, settings.share_range[0])
        charges = dict.fromkeys(turns, 0.0)
        while not search.spent:
            name = min(charges, key=charges.__getitem__)
            evaluations, gains = search.evaluations, searches.gains
            with usage.charged_to(name):
                turns[name]()
            factor = settings.reward if searches.gains > gains else 1 / math.sqrt(settings.reward)
            shares[name] = float(np.clip(factor * shares[name], *settings.share_range))
            charges[name] += (search.evaluations - evaluations) / shares[name]


class _Searches:
    """Runs the first descent, and then keeps the best one while the other searches take their turns."""

    def __init__(self, problem: ScaledProblem, start: Point, rng: Generator, settings: ConstrainedSettings) -> None:
        self.gains = 0
        """How often a clearly better point has been found."""
        self._problem = problem
        self._start = start
        self._rng = rng
        self._settings = settings
        self._population: RepairedPopulation | None = None
        self._linearizer = Linearizer(problem, settings)
        if len(problem.reals):
            self._linearizer.prepare(start, rng)
        self._best = self._with_integers(self._descend(start, None))

    def by_name(self) -> dict[str, Callable[[], None]]:
        """Return a function that takes one turn for each search, under its name in `result.optimizers`."""
        turns = {"restarts": self._restart, "basin-hopping": self._hop, "repaired-de": self._evolve}
        return {"coarse-sqp": self._descend_coarsely, **turns} if len(self._problem.reals) else turns

    # The searches

    def _descend_coarsely(self) -> None:
        stencil = self._log_uniform(self._settings.stencil_range)
        self._keep_if_better(self._descend(self._best.point, self._best.point, stencil))

    def _restart(self) -> None:
        """Descend from a random point: anywhere, or near the first one, which may be the user's good guess."""
        if self._rng.random() < 1 / 2:
            self._descend_from(self._problem.sample(self._rng))
        else:
            self._descend_from(self._perturbed(self._start.x, 1.0))

    def _hop(self) -> None:
        """Descend from the best point with some of its variables moved: anything from one to all."""
        x = self._best.point.x
        self._descend_from(self._perturbed(x, len(x) ** -self._rng.random()))

    def _evolve(self) -> None:
        """Advance the population, and descend from its best member if that is ahead."""
        problem, settings, search = self._problem, self._settings, self._problem.search
        if self._population is None or self._population.has_collapsed:
            self._population = RepairedPopulation(problem, self._best, self._rng, settings)
        population = self._population
        population.use_model_of(self._best)
        end = search.evaluations + min(settings.turn_per_variable * search.dimension, search.remaining // 2)
        population.advance()
        while search.evaluations < end and not population.has_collapsed:
            population.advance()
        leader, best = population.best, self._best
        is_ahead = best.merit(leader) < best.merit(best.point) or problem.rank(leader) < problem.rank(best.point)
        if is_ahead and not leader.has_failed:
            self._keep_if_better(self._descend(leader, best.point))

    # Descents

    def _descend_from(self, x: Floats) -> None:
        start = self._problem.evaluate(x)
        if not start.has_failed:
            self._keep_if_better(self._with_integers(self._descend(start, self._best.point)))

    def _with_integers(self, descent: Descent) -> Descent:
        """Return the descent, or a better one with other integers."""
        if not len(self._problem.integers):
            return descent

        def descend_briefly(start: Point) -> Descent:
            return self._descend(start, None, iterations=self._settings.integer_iterations)

        better = search_integers(self._problem, descent, descend_briefly, self._settings)
        return descent if better is descent else self._descend(better.point, None)

    def _descend(
        self, start: Point, rival: Point | None, stencil: float = 0.0, iterations: float = math.inf
    ) -> Descent:
        """Return a descent that has converged, stalled, run out of budget, or shown that it will not beat `rival`."""
        problem, settings, search = self._problem, self._settings, self._problem.search
        descent = Descent(problem, self._linearizer, start, settings, stencil)
        path = [start]
        while not descent.has_ended and descent.iterations < iterations:
            descent.iterate()
            path.append(descent.point)
            if rival is not None and self._falls_behind(descent, path, rival):
                return descent
            if self._has_stalled(descent, path):
                break
            # The budget or the user may end the search at any time, and only feasible points then count.
            round_cost = self._linearizer.cost + settings.restoring_steps
            is_ending = search.remaining <= settings.restoring_rounds * round_cost
            is_due = is_ending or descent.iterations % settings.restoring_interval == 0
            if is_due and descent.merit(descent.point) < search.best_value:
                restored = descent.restored()
                if is_ending and restored.violation > problem.tolerance:
                    descent.finish()
        descent.finish()
        return descent

    def _recent_gain(self, descent: Descent, path: list[Point]) -> float:
        """Return how much the merit has varied in the latest window of iterations. Infinite before there is one."""
        window = self._settings.progress_window
        return float(np.ptp([descent.merit(each) for each in path[-window - 1 :]])) if len(path) > window else math.inf

    def _falls_behind(self, descent: Descent, path: list[Point], rival: Point) -> bool:
        if rival.violation > self._problem.tolerance:
            return False
        gap = descent.merit(descent.point) - rival.cost
        return gap > self._settings.catch_up_windows * self._recent_gain(descent, path)

    def _has_stalled(self, descent: Descent, path: list[Point]) -> bool:
        return self._recent_gain(descent, path) < self._settings.stall_ratio * abs(descent.merit(descent.point))

    def _keep_if_better(self, descent: Descent) -> None:
        new, old = self._problem.rank(descent.point), self._problem.rank(self._best.point)
        if new < old:
            least = self._settings.least_gain
            if new[0] < (1 - least) * old[0] or new[1] < old[1] - least * abs(old[1]):
                self.gains += 1
            self._best = descent

    # Random moves

    def _perturbed(self, x: Floats, share: float) -> Floats:
        """Return `x` with about that share of its variables moved at random."""
        problem, rng = self._problem, self._rng
        deviations = self._log_uniform(self._settings.hop_range) * problem.distances
        deviations[problem.integers] = np.maximum(deviations[problem.integers], 1.0)
        is_moved = rng.permutation(len(x)) < math.ceil(share * len(x))
        moved: Floats = x + is_moved * deviations * rng.standard_normal(len(x))
        return moved

    def _log_uniform(self, limits: tuple[float, float]) -> float:
        return math.exp(self._rng.uniform(*np.log(limits)))
