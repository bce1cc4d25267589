"""Particle swarms: positions, personal bests and velocities. Algorithm numbers are those of Li and Yao (2009)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices, Scorer
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator

_CHI, _PHI = 0.7298, 2.05
"""The constriction factor and the acceleration coefficient of Li and Yao (2009), section V."""
_CHUNK = 12_000
"""How many coordinates move at a time, to stay in cache. It orders the random draws, so changing it changes results."""


@dataclass(frozen=True)
class Motion:
    """The velocity update v <- inertia v + pull U (personal best - x) + pull U (guide - x).

    Each U is uniform between 0 and 1, and drawn per coordinate. The defaults give the constricted swarm.
    """

    bound_rule: str = "reflect"
    """What happens to a coordinate that leaves the box: "reflect", which also reverses its velocity, or "clip"."""
    inertia: float = _CHI
    pull: float = _CHI * _PHI
    speed_limit: float | None = None
    """The largest velocity of a coordinate, in box widths."""


class Population:
    """The positions and personal bests of particles.

    Each array has a row per variable and a column per particle, so that a group of variables is a set of whole rows.
    """

    def __init__(self, box: Box, points: Floats, values: Floats) -> None:
        """`points` has one particle per row, as the evaluator takes them."""
        self.box = box
        self.size = len(points)
        self.positions = np.array(points.T, order="C")
        self.bests = self.positions.copy()
        self.best_values = values

    @property
    def leader(self) -> Floats:
        """The personal best with the lowest entry in `best_values`."""
        return self.bests[:, self.best_values.argmin()]

    def log(self, search: Evaluator, groups: Groups) -> None:
        """Log the size of the largest group, and the diversity.

        That is the particles' mean distance from their centre, in a box that is scaled to a cube with a diagonal of 1.
        """
        fractions = (self.positions - self.box.lower[:, None]) / self.box.unit[:, None]
        offsets = fractions - fractions.mean(axis=1, keepdims=True)
        search.log(diversity=np.sqrt(np.square(offsets).mean(axis=0)).mean(), group_size=max(map(len, groups)))

    def remember(self, score: Scorer) -> None:
        """Score the whole positions, and make each a personal best if it beats the old one."""
        values = score(self.positions.T)
        np.copyto(self.bests, self.positions, where=values < self.best_values)
        self.best_values = np.minimum(values, self.best_values)

    def remember_in_context(self, search: Evaluator, group: Indices, known: Floats | None = None) -> Floats:
        """Update the personal bests in one group's variables, and return their values: Algorithm 1's inner loop.

        Positions are scored in the context vector. So are the old personal bests, unless `known` gives their values.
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
    """A population with velocities. Each starts as half the way to another uniform point."""

    def __init__(self, box: Box, points: Floats, values: Floats, rng: Generator) -> None:
        super().__init__(box, points, values)
        self.velocities = np.ascontiguousarray((box.sample(self.size, rng) - points).T / 2)

    @classmethod
    def scatter(cls, search: Evaluator, size: int, rng: Generator) -> Self:
        """Return a swarm of that many uniform points, which are evaluated."""
        points = search.sample(size, rng)
        return cls(search.box, points, search.evaluate(points), rng)

    def fly_towards(self, guide: Floats, motion: Motion, rng: Generator) -> None:
        """Update every velocity as `Motion` describes, and move the particles. Nothing is evaluated.

        This is the swarms' innermost loop, so it works in place and on a few variables at a time.
        """
        rows_per_chunk = max(1, _CHUNK // self.size)
        for first in range(0, self.box.dimension, rows_per_chunk):
            rows = slice(first, first + rows_per_chunk)
            x, v = self.positions[rows], self.velocities[rows]
            cognitive, social = rng.random((2, *x.shape))
            gaps = guide[rows].repeat(self.size).reshape(x.shape)  # Quicker than broadcasting over such short rows.
            gaps -= x
            social *= gaps
            np.subtract(self.bests[rows], x, out=gaps)
            cognitive *= gaps
            acceleration = np.add(cognitive, social, out=cognitive)
            acceleration *= motion.pull
            v *= motion.inertia
            v += acceleration
            if motion.speed_limit is not None:
                limit = motion.speed_limit * self.box.width[rows, None]
                v.clip(-limit, limit, out=v)
            x += v
            self._confine(rows, motion.bound_rule)

    def _confine(self, rows: slice, rule: str) -> None:
        """Bring the coordinates in `rows` back into the box by the bound rule."""
        box, x = self.box, self.positions[rows]
        lower, upper = box.lower[rows], box.upper[rows]
        if not box.is_cube:
            is_outside = (x < lower[:, None]) | (x > upper[:, None])
        elif lower[0] == -upper[0]:  # This branch and the next are quicker forms of the first.
            is_outside = np.abs(x) > upper[0]
        else:
            is_outside = (x < lower[0]) | (x > upper[0])
        outside = is_outside.ravel().nonzero()[0]
        if not len(outside):
            return
        variables = 0 if box.is_cube else outside // self.size
        low, high = lower[variables], upper[variables]
        coordinates = x.take(outside)
        if rule == "reflect":
            coordinates = 2 * np.minimum(np.maximum(coordinates, low), high) - coordinates
            self.velocities[rows].ravel()[outside] *= -1
        x.ravel()[outside] = np.minimum(np.maximum(coordinates, low), high)  # A reflection can overshoot too.


class GroupCycle:
    """Updates a population's personal bests one group after another, and keeps their values between cycles."""

    def __init__(self, population: Population, *, rescore_bests: bool) -> None:
        self._population = population
        self._rescore_bests = rescore_bests
        self.best_values: list[Floats] = []
        """The personal bests' values in each group of the latest cycle."""

    def run(self, search: Evaluator, groups: Groups) -> None:
        """Score the population in each group in turn, which also improves the context vector."""
        visit = self._population.remember_in_context
        has_other_groups = 0 < len(self.best_values) != len(groups)  # A user's rule may change their number.
        if self._rescore_bests or has_other_groups:
            self.best_values = [visit(search, group) for group in groups]
        else:  # A cached value stays with the group's place in the cycle, whichever variables it now holds.
            cached = self.best_values or [self._population.best_values] * len(groups)
            self.best_values = [visit(search, group, known) for group, known in zip(groups, cached, strict=True)]
