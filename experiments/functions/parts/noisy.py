"""A function with noise, and the noise-free trace of a search on it."""

import math
import weakref

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.objective import Objective


class Noisy(Objective):
    """Adds Gaussian noise to a function: f (1 + relative N(0, 1)) + absolute N(0, 1)."""

    def __init__(self, noise_free: Objective, relative: float, absolute: float, rng: Generator) -> None:
        self.noise_free = noise_free
        self._spread = relative, absolute
        self._rng = rng
        self.truth: Truth | None = None
        """If a worker sets this, it is told each batch's values with and without noise."""

    def values(self, points: Floats) -> Floats:
        exact = self.noise_free.values(points)
        relative, absolute = (self._rng.standard_normal((len(exact), 2)) * self._spread).T
        seen: Floats = exact * (1 + relative) + absolute
        if self.truth:
            self.truth.note(seen, exact)
        return seen


class Truth:
    """Traces the noise-free value of the leader, the point with the lowest noisy value so far. That trace can rise.

    A run is stored with it, since the lowest noisy value would reward luck.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = weakref.proxy(ledger)
        self._trace = Trace(ledger.budget, ledger.trace.optimal_value)
        self._leader_value = math.inf

    def note(self, seen: Floats, exact: Floats) -> None:
        """Record a batch that the search is about to count, given its values with noise and without."""
        before = self._ledger.evaluations
        lowest = np.minimum.accumulate(np.concatenate(([self._ledger.best_value], seen)))
        is_new_leader = lowest[1:] < lowest[:-1]
        # After each evaluation, the leader's row in this batch, or -1 while it is still an earlier batch's.
        leader_rows = np.maximum.accumulate(np.where(is_new_leader, np.arange(len(seen)), -1))
        leader_values = np.where(leader_rows < 0, self._leader_value, exact[leader_rows])
        trace = self._trace
        while trace.due <= before + len(seen):
            row = trace.due - before - 1
            trace.note(float(leader_values[row]) if row >= 0 else self._leader_value)
        trace.record_hits(before, leader_values)
        self._leader_value = float(leader_values[-1])

    def trace(self, noise_free: Objective) -> Trace:
        """Return the finished trace, once the search has ended. It ends with the point that the method recommends."""
        while self._trace.due <= self._ledger.evaluations:
            self._trace.note(self._leader_value)
        self._trace.close(self._ledger.evaluations, self._leader_value)
        if self._ledger.standing_recommendation is not None:
            self._trace.end_with(noise_free.value(self._ledger.standing_recommendation.x))
        return self._trace
