"""SHADE-ILS of Molina, LaTorre and Herrera (2018): SHADE and local search in turn, with restarts."""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.shade import Shade
from algorithms.parts.local_search.mts import INITIAL_STEP, mts_ls1
from algorithms.parts.local_search.scipy_descent import descend

CHOICES = ("code", "paper")
_MTS_LS1, _L_BFGS_B = 0, 1
_LONG_PHASE_PER_VARIABLE, _MAX_LONG_PHASE = 50, 25_000
"""The evaluations of the first local search, and of SHADE, in each iteration: per variable, and at most."""
_SHORT_PHASE_PER_VARIABLE, _MAX_SHORT_PHASE = 10, 5000
"""The same for the second local search."""
_FAILURES_BEFORE_RESTART = 3
"""It restarts after this many iterations in a row whose relative gain is below the threshold."""
_RESTART_PERTURBATION = 0.01
"""A restart begins at a random member, with each variable moved by up to this many box widths."""


def shade_ils(
    search: Evaluator, rng: Generator, *, population_size: int, threshold: float, choice: str, start: str
) -> None:
    """Repeat a long local search, a phase of SHADE and a short local search, as the author's code does."""
    box, n = search.box, search.dimension
    long_phase = min(_LONG_PHASE_PER_VARIABLE * n, _MAX_LONG_PHASE)
    short_phase = min(_SHORT_PHASE_PER_VARIABLE * n, _MAX_SHORT_PHASE)
    incumbent = None
    while not search.spent:
        population = search.sample(population_size, rng)
        shade = Shade(box, population, search.evaluate(population))
        if incumbent is None:
            if start == "centre":
                shade.replace_best(box.centre, search.evaluate(box.centre[None]).item())
            incumbent = _best_member(shade, search)
        long_search = AdaptiveLocalSearch(choice, rng)
        short_search = AdaptiveLocalSearch(choice, rng)
        mts_steps = np.full(n, INITIAL_STEP)

        failures = 0
        while failures < _FAILURES_BEFORE_RESTART:
            before = incumbent.value
            incumbent = long_search.run(incumbent, mts_steps, long_phase, rng)
            shade.replace_best(incumbent.x, incumbent.value)
            shade.begin_phase()
            for _ in range(max(1, long_phase // population_size)):
                shade.generation(search.evaluate, rng)
            ends_with_mts = short_search.method == _MTS_LS1
            incumbent = short_search.run(_best_member(shade, search), mts_steps.copy(), short_phase, rng)
            failures = 0 if _relative_gain(before, incumbent.value) >= threshold else failures + 1
            if failures and ends_with_mts:
                mts_steps[:] = INITIAL_STEP

        member = rng.choice(shade.population)
        perturbation = rng.uniform(-_RESTART_PERTURBATION, _RESTART_PERTURBATION, n) * box.width
        incumbent = ContextVector(search, box.clip(member + perturbation))


class AdaptiveLocalSearch:
    """Runs MTS-LS1 or L-BFGS-B. It tries both, and chooses again whenever the one in use gains less than it last did.

    The rule "paper" then takes the one with the larger last gain. The rule "code" takes MTS-LS1, as the author's code
    does under Python 3. If both last gains are 0, either rule chooses at random.
    """

    def __init__(self, rule: str, rng: Generator) -> None:
        self._rule = rule
        self._last_gains = [math.nan, math.nan]  # By method; NaN until it has run.
        self.method = int(rng.integers(2))
        """The local search that runs next."""

    def run(self, incumbent: ContextVector, mts_steps: Floats, evaluations: int, rng: Generator) -> ContextVector:
        """Search from `incumbent` for about that many evaluations, and return the new incumbent."""
        before = incumbent.value
        if self.method == _MTS_LS1:
            mts_ls1(incumbent, mts_steps, evaluations, rng)
        else:
            x, value = descend(incumbent.search, incumbent.x, evaluations)
            if value <= before:
                incumbent = ContextVector(incumbent.search, x, value)
        self._choose_next(_relative_gain(before, incumbent.value), rng)
        return incumbent

    def _choose_next(self, gain: float, rng: Generator) -> None:
        kept_pace = gain > 0 and gain >= self._last_gains[self.method]  # False on the method's first run.
        self._last_gains[self.method] = gain
        other = 1 - self.method
        if math.isnan(self._last_gains[other]):
            self.method = other
        elif not any(self._last_gains):
            self.method = int(rng.integers(2))
        elif not kept_pace:
            self.method = _MTS_LS1 if self._rule == "code" else int(np.argmax(self._last_gains))


def _best_member(shade: Shade, search: Evaluator) -> ContextVector:
    return ContextVector(search, shade.population[shade.values.argmin()], float(shade.values.min()))


def _relative_gain(before: float, after: float) -> float:
    """Return the gain as a fraction of `before`. Any gain from 0 or from infinity counts as 1."""
    if not after < before:
        return 0.0
    return (before - after) / abs(before) if before and math.isfinite(before) else 1.0
