"""A global search that evaluates one point at a time, where a Gaussian process expects the most improvement.

The process models the ranks of the values, so steps, plateaus and huge values do it no harm. Points are in the unit
cube. An iteration takes some m³ operations for m points.
"""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats

_FIRST_LENGTH = 0.25
"""Each variable's correlation length begins at this times the root of their number, which is also its prior mean."""
_LENGTH_DEVIATION = 1.0
"""The prior standard deviation of the logarithm of a length."""
_LENGTH_TRIALS = 2
"""In each iteration, the lengths are changed at random this often, and a change is kept if it is more probable."""
_NUGGET = 0.02
"""The variance that the model leaves unexplained."""
_CANDIDATES = 200
"""So many random points compete. A quarter lie anywhere, and the others near good points."""
_SPREAD_EXPONENTS = (-2.0, -0.4)
"""The range of log10 of a candidate's distance from a good point, in each variable that it moves."""
_CAUTION = 1.5
"""Candidates are compared by their predicted value, less this many standard deviations."""


class GaussianProcessSearch:
    """Holds the evaluated points, and proposes the next."""

    def __init__(self, dimension: int) -> None:
        self.points = np.empty((0, dimension))
        self._values = np.empty(0)
        self._prior = math.log(_FIRST_LENGTH * math.sqrt(dimension))
        self._log_lengths = np.full(dimension, self._prior)

    def tell(self, points: Floats, values: Floats) -> None:
        """Add evaluated points. A failed one has the value infinity."""
        self.points, self._values = np.vstack((self.points, points)), np.append(self._values, values)

    def candidates(self, rng: Generator) -> Floats:
        """Return random points to choose from, as rows."""
        count, n = _CANDIDATES, self.points.shape[1]
        order = np.lexsort((rng.random(len(self._values)), self._values))
        parents = self.points[order[(len(order) * rng.random(count) ** 4 / 2).astype(np.intp)]]
        spreads = 10 ** rng.uniform(*_SPREAD_EXPONENTS, (count, 1))
        is_moved = rng.random((count, n)) < float(n) ** -rng.random((count, 1))
        is_moved[np.arange(count), rng.integers(n, size=count)] = True
        near: Floats = np.clip(parents + is_moved * spreads * rng.standard_normal((count, n)), 0, 1)
        near[: count // 4] = rng.random((count // 4, n))
        return near

    def best_of(self, candidates: Floats, count: int, rng: Generator) -> Floats:
        """Return the `count` most promising candidates."""
        y = self._scores()
        factor, log_probability = self._fit(self._log_lengths, y)
        for _ in range(_LENGTH_TRIALS):
            is_changed = rng.random(len(self._log_lengths)) < 1 / 2
            trial = self._log_lengths + is_changed * rng.standard_normal(len(is_changed)) / 2
            new_factor, new_log_probability = self._fit(trial, y)
            if new_log_probability > log_probability:
                self._log_lengths, factor, log_probability = trial, new_factor, new_log_probability
        solved = np.linalg.solve(factor, np.column_stack((y, self._correlations(candidates, self._log_lengths))))
        means = solved[:, 0] @ solved[:, 1:]
        deviations = np.sqrt(np.maximum(1 - np.square(solved[:, 1:]).sum(axis=0), 0))
        chosen: Floats = candidates[np.argsort(means - _CAUTION * deviations)[:count]]
        return chosen

    def _scores(self) -> Floats:
        """Return the logarithms of the values' ranks, standardised. That spreads the best values out."""
        ordered = np.sort(self._values)
        ranks = (ordered.searchsorted(self._values, "left") + ordered.searchsorted(self._values, "right") + 1) / 2
        scores: Floats = np.log(ranks + len(ranks) / 10)
        scores -= scores.mean()
        return scores / float(scores.std() or 1.0)

    def _correlations(self, others: Floats, log_lengths: Floats) -> Floats:
        """Return Matérn's 3/2 correlation, with a row for each evaluated point and a column for each of `others`."""
        a, b = self.points * np.exp(-log_lengths), others * np.exp(-log_lengths)
        distances = np.sqrt(3 * np.maximum(np.vecdot(a, a)[:, None] + np.vecdot(b, b) - 2 * a @ b.T, 0))
        correlations: Floats = (1 + distances) * np.exp(-distances)
        return correlations

    def _fit(self, log_lengths: Floats, y: Floats) -> tuple[Floats, float]:
        """Return the Cholesky factor of the covariance, and the logarithm of these lengths' posterior probability."""
        covariance = self._correlations(self.points, log_lengths) + _NUGGET * np.eye(len(y))
        factor = np.asarray(np.linalg.cholesky(covariance), dtype=np.float64)
        whitened = np.linalg.solve(factor, y)
        from_prior = (log_lengths - self._prior) / _LENGTH_DEVIATION
        return factor, float(-(whitened @ whitened + from_prior @ from_prior) / 2 - np.log(factor.diagonal()).sum())
