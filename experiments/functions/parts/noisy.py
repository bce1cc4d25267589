"""A function with noise, and what a search on it has truly reached."""

import math
import weakref

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.objective import Objective
from algorithms.evaluation.trace import Trace


class Noisy(Objective):
    """Each value is off by a Gaussian share of itself, and by a Gaussian amount."""

    def __init__(self, noise_free: Objective, relative: float, absolute: float, rng: Generator) -> None:
        self.noise_free, self._spread, self._rng = noise_free, (relative, absolute), rng
        self.truth: Truth | None = None

    def values(self, points: Floats) -> Floats:
        exact = self.noise_free.values(points)
        shares, amounts = (self._rng.standard_normal((len(exact), 2)) * self._spread).T
        seen: Floats = exact * (1 + shares) + amounts
        if self.truth:
            self.truth.note(seen, exact)
        return seen


class Truth:
    """The noise-free value of the point that has looked best so far. It can rise."""

    def __init__(self, search: Evaluator) -> None:
        self._search = weakref.proxy(search)
        self._trace, self._standing = Trace(search.budget, search.trace.optimal_value), math.inf

    def note(self, seen: Floats, exact: Floats) -> None:
        """A batch that the search is about to count."""
        before, trace = self._search.evaluations, self._trace
        records = np.minimum.accumulate(np.concatenate(([self._search.best_value], seen)))
        holder = np.maximum.accumulate(np.where(records[1:] < records[:-1], np.arange(len(seen)), -1))
        standing = np.where(holder < 0, self._standing, exact[holder])
        while trace.due <= before + len(seen):
            trace.note(float(standing[trace.due - before - 1]) if trace.due > before else self._standing)
        trace.record_hits(before, standing)
        self._standing = float(standing[-1])

    def trace(self) -> Trace:
        while self._trace.due <= self._search.evaluations:
            self._trace.note(self._standing)
        self._trace.close(self._search.evaluations, self._standing)
        return self._trace
