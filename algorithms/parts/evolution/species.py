"""Potter and De Jong's cooperative loop, and the simple populations that early systems put into it."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Groups, Indices, Scorer
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.sansde import de_generation

_BITS = 16


class Species(Protocol):
    rows: Floats

    def generation(self, score: Scorer, rng: Generator) -> None: ...


def coevolve(
    search: Evaluator,
    rng: Generator,
    groups: Groups,
    kind: Callable[[Box, Floats], Species],
    size: int,
    *,
    random_partners: bool = False,
) -> None:
    """Each population in turn does one generation, scored with the others' bests, and perhaps with random members."""
    points = search.sample(size, rng)
    search.evaluate(points)
    populations = [kind(search.box.part(group), points[:, group]) for group in groups]

    def score(group: Indices, blocks: Floats) -> Floats:
        values = search.in_context(group, blocks)
        if random_partners:
            teams = np.take_along_axis(points, rng.integers(size, size=(len(blocks), len(groups)))[:, owner], axis=0)
            teams[:, group] = blocks
            values = np.minimum(values, search.evaluate(teams))
        return values

    owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])[np.concatenate(groups).argsort()]
    while not search.spent:
        for group, population in zip(groups, populations, strict=True):
            population.generation(partial(score, group), rng)
            points[:, group] = population.rows


class Genetic:
    """Plain binary genes, selection in proportion to the lead over the recent worst, and one elite."""

    def __init__(self, box: Box, rows: Floats) -> None:
        self._box, self._worst = box, deque[float](maxlen=5)
        shares = (rows - box.lower) / box.unit
        numbers = np.rint(shares * (2**_BITS - 1)).astype(">u2", order="C")
        self._genes = np.unpackbits(numbers.view(np.uint8), axis=1)
        self.rows = self._decoded()

    def generation(self, score: Scorer, rng: Generator) -> None:
        values, (size, length) = score(self.rows), self._genes.shape
        finite = np.isfinite(values)
        self._worst.append(values[finite].max(initial=-math.inf))
        leads = np.zeros(size)
        leads[finite] = max(self._worst) / 2 - values[finite] / 2
        leads = leads / leads.max() if leads.any() else np.ones(size)
        first, second = self._genes[rng.choice(size, (2, size), p=leads / leads.sum())]
        ends, places = np.sort(rng.integers(length + 1, size=(2, size, 1)), axis=0), np.arange(length)
        crossed = (ends[0] <= places) & (places < ends[1]) & (rng.random((size, 1)) < 0.6)
        children = np.where(crossed, second, first) ^ (rng.random((size, length)) < 1 / length)
        children[0] = self._genes[values.argmin()]
        self._genes = children
        self.rows = self._decoded()

    def _decoded(self) -> Floats:
        shares = np.packbits(self._genes, axis=1).view(">u2") / (2**_BITS - 1)
        return self._box.clip(self._box.lower + shares * self._box.width)


class FastProgramming:
    """Yao, Liu and Lin's fast evolutionary programming: Cauchy steps that adapt their own size, and a tournament."""

    OPPONENTS = 5

    def __init__(self, box: Box, rows: Floats) -> None:
        self._box, self.rows = box, rows
        self._steps = np.full(rows.shape, 3.0)

    def generation(self, score: Scorer, rng: Generator) -> None:
        size, d = self.rows.shape
        children = self._box.clip(self.rows + self._steps * rng.standard_cauchy((size, d)))
        drift = rng.normal(size=(size, 1)) / math.sqrt(2 * d) + rng.normal(size=(size, d)) / math.sqrt(2 * math.sqrt(d))
        rows = np.concatenate((self.rows, children))
        steps = np.concatenate((self._steps, np.minimum(self._steps * np.exp(drift), 1e100)))
        values = score(rows)
        wins = (values[:, None] <= values[rng.integers(2 * size, size=(2 * size, self.OPPONENTS))]).sum(axis=1)
        survivors = np.lexsort((values, -wins))[:size]
        self.rows, self._steps = rows[survivors], steps[survivors]


class Differential:
    """DE/rand/1/bin with F = 0.5 and CR = 0.7. Parents are scored again, since their partners have changed."""

    def __init__(self, box: Box, rows: Floats) -> None:
        self._box, self.rows = box, rows

    def generation(self, score: Scorer, rng: Generator) -> None:
        de_generation(score, self._box, self.rows, score(self.rows), 0.7, rng)
