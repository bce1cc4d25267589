"""Particles: where they are, what they remember and how they move."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices, Scorer
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator

_CHUNK = 12_000
"""Coordinates moved at a time, so that the work stays in cache. It orders the random draws, and so shapes results."""


@dataclass(frozen=True)
class Motion:
    """v <- inertia v + pull U (personal best - x) + pull U (guide - x), with U drawn per coordinate.

    The defaults are the constricted form of Li and Yao (2009), section V: chi = 0.7298, phi = 2.05.
    """

    bound_rule: str = "reflect"
    inertia: float = 0.7298
    pull: float = 0.7298 * 2.05
    speed_limit: float | None = None
    """In box widths."""


class Population:
    """Positions and personal bests. Each is a row per variable and a column per particle, so a group is whole rows."""

    def __init__(self, box: Box, points: Floats, values: Floats) -> None:
        self.box, self.size = box, len(points)
        self.positions = np.array(points.T, order="C")
        self.bests = self.positions.copy()
        self.best_values = values

    @property
    def leader(self) -> Floats:
        """The best personal best, going by `best_values`."""
        return self.bests[:, self.best_values.argmin()]

    def remember(self, score: Scorer) -> None:
        """Score whole positions, and keep each that beats its personal best."""
        values = score(self.positions.T)
        np.copyto(self.bests, self.positions, where=values < self.best_values)
        self.best_values = np.minimum(values, self.best_values)

    def remember_in_context(self, search: Evaluator, group: Indices, known: Floats | None = None) -> Floats:
        """The inner loop of Algorithm 1 for one group. Returns the values of its personal bests.

        These are scored again in the current context, unless their values are given as `known`.
        """
        positions, bests = self.positions.take(group, axis=0), self.bests.take(group, axis=0)
        if known is None:
            both = search.in_context(group, np.concatenate((positions, bests), axis=1).T)
            values, known = both[: self.size], both[self.size :]
        else:
            values = search.in_context(group, positions.T)
        self.bests[group] = np.where(values < known, positions, bests)
        return np.minimum(values, known)


class Swarm(Population):
    """A population with velocities."""

    def __init__(self, box: Box, points: Floats, values: Floats, rng: Generator) -> None:
        super().__init__(box, points, values)
        self.velocities = np.ascontiguousarray((box.sample(self.size, rng) - points).T / 2)

    @classmethod
    def scatter(cls, search: Evaluator, size: int, rng: Generator) -> Self:
        points = search.sample(size, rng)
        return cls(search.box, points, search.evaluate(points), rng)

    def fly_towards(self, guide: Floats, motion: Motion, rng: Generator) -> None:
        step = max(1, _CHUNK // self.size)
        for first in range(0, self.box.dimension, step):
            rows = slice(first, first + step)
            x, v = self.positions[rows], self.velocities[rows]
            own, social = rng.random((2, *x.shape))
            gaps = guide[rows].repeat(self.size).reshape(x.shape)  # Quicker than broadcasting over such short rows.
            gaps -= x
            social *= gaps
            own *= np.subtract(self.bests[rows], x, out=gaps)
            own += social
            own *= motion.pull
            v *= motion.inertia
            v += own
            if motion.speed_limit is not None:
                limit = motion.speed_limit * self.box.width[rows, None]
                v.clip(-limit, limit, out=v)
            x += v
            self._confine(rows, motion.bound_rule)

    def _confine(self, rows: slice, rule: str) -> None:
        """Reflect a stray coordinate and reverse its velocity, then clip; or only clip."""
        box, x = self.box, self.positions[rows]
        lower, upper = box.lower[rows], box.upper[rows]
        if not box.is_cube:
            outside = (x < lower[:, None]) | (x > upper[:, None])
        else:
            outside = np.abs(x) > upper[0] if lower[0] == -upper[0] else (x < lower[0]) | (x > upper[0])
        strays = outside.ravel().nonzero()[0]
        if not len(strays):
            return
        variables = 0 if box.is_cube else strays // self.size
        low, high, stray = lower[variables], upper[variables], x.take(strays)
        if rule == "reflect":
            stray = 2 * np.minimum(np.maximum(stray, low), high) - stray
            self.velocities[rows].ravel()[strays] *= -1
        x.ravel()[strays] = np.minimum(np.maximum(stray, low), high)


class Visits:
    """Takes a population through its groups, cycle after cycle."""

    def __init__(self, population: Population, *, rescore_bests: bool) -> None:
        self._population, self._rescore = population, rescore_bests
        self.best_values: list[Floats] = []
        """The personal bests' values in each group of the latest cycle."""

    def cycle(self, search: Evaluator, groups: list[Indices]) -> None:
        visit = self._population.remember_in_context
        if self._rescore:
            self.best_values = [visit(search, group) for group in groups]
        else:  # A cached value stays with the group's place in the cycle, whichever variables it now holds.
            cached = self.best_values or [self._population.best_values] * len(groups)
            self.best_values = [visit(search, group, known) for group, known in zip(groups, cached, strict=True)]
