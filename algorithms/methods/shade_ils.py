"""SHADE-ILS of Molina, LaTorre and Herrera (2018): SHADE and local search in turn, with restarts."""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.shade import Shade
from algorithms.parts.local_search.mts import FIRST_STEP, mts_ls1
from algorithms.parts.local_search.scipy_descent import descend

CHOICES = ("code", "paper")
_MTS, _DESCENT = range(2)


def shade_ils(
    search: Evaluator, rng: Generator, *, population_size: int, threshold: float, choice: str, start: str
) -> None:
    """The iteration is that of the author's code: a long local search, SHADE, and a short local search."""
    box, n = search.box, search.dimension
    long, short, here = min(50 * n, 25_000), min(10 * n, 5000), None
    while not search.spent:
        rows = search.sample(population_size, rng)
        shade = Shade(box, rows, search.evaluate(rows))
        if here is None:
            if start == "centre":
                shade.admit(centre := box.centre, search.evaluate(centre[None]).item())
            here = _best_of(shade, search)
        first, second, steps, failures = Chooser(choice, rng), Chooser(choice, rng), np.full(n, FIRST_STEP), 0
        while failures < 3:
            before = here.value
            here = first.search(here, steps, long, rng)
            shade.admit(here.x, here.value)
            shade.begin()
            for _ in range(max(1, long // population_size)):
                shade.generation(search.evaluate, rng)
            used = second.method
            here = second.search(_best_of(shade, search), steps.copy(), short, rng)
            failures = 0 if _relative_gain(before, here.value) >= threshold else failures + 1
            if failures and used == _MTS:
                steps[:] = FIRST_STEP
        here = ContextVector(search, box.clip(rng.choice(shade.rows) + rng.uniform(-0.01, 0.01, n) * box.width))


class Chooser:
    """Tries both local searches, and chooses again whenever the one in use gains less than it did before.

    The paper takes the larger last gain. The author's code, under Python 3, takes MTS-LS1 unless both gains are 0.
    """

    def __init__(self, rule: str, rng: Generator) -> None:
        self._rule, self._gains = rule, [math.nan, math.nan]
        self.method = int(rng.integers(2))

    def search(self, here: ContextVector, steps: Floats, evaluations: int, rng: Generator) -> ContextVector:
        before, search = here.value, here.search
        if self.method == _MTS:
            mts_ls1(here, steps, evaluations, rng)
        elif (found := descend(search, here.x, evaluations))[1] <= before:
            here = ContextVector(search, *found)
        earlier, self._gains[self.method] = self._gains[self.method], (gain := _relative_gain(before, here.value))
        if math.isnan(self._gains[1 - self.method]):
            self.method = 1 - self.method
        elif not any(self._gains):
            self.method = int(rng.integers(2))
        elif not gain or not gain >= earlier:
            self.method = _MTS if self._rule == "code" else int(np.argmax(self._gains))
        return here


def _best_of(shade: Shade, search: Evaluator) -> ContextVector:
    return ContextVector(search, shade.rows[shade.values.argmin()], float(shade.values.min()))


def _relative_gain(before: float, after: float) -> float:
    if not after < before:
        return 0.0
    return (before - after) / abs(before) if before and math.isfinite(before) else 1.0
