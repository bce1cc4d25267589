"""Potter and De Jong's cooperative coevolution, and the simple populations that early methods put into it."""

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
from algorithms.parts.evolution.de import de_generation

# GeneticSpecies
_MAX_CODE = 2**16 - 1
"""A variable is coded in 16 bits, as NumPy's big-endian `>u2`."""
_SCALING_WINDOW = 5
"""Fitness is measured from the worst value in this many generations."""
_CROSSOVER_PROBABILITY = 0.6

# FastEPSpecies
_OPPONENTS = 5
"""How many random others each member meets in the tournament."""
_INITIAL_STEP = 3.0
"""The first scale of the Cauchy steps, in the variables' own units."""
_MAX_STEP = 1e100
"""Keeps the self-adapted scales from overflowing."""

# DESpecies
_DE_CROSSOVER_RATE = 0.7


class Species(Protocol):
    """A population for one group of variables."""

    members: Floats
    """One member per row, and one column per variable of the group."""

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Replace the members by their next generation."""


def coevolve(
    search: Evaluator,
    rng: Generator,
    groups: Groups,
    make_species: Callable[[Box, Floats], Species],
    size: int,
    *,
    random_partners: bool = False,
) -> None:
    """Let one species per group evolve for one generation in turn, until the budget is spent.

    A member is scored in the context vector. With `random_partners` it is also scored together with a random member of
    each other species, and gets the better of the two values.
    """
    points = search.sample(size, rng)  # Row i always holds member i of every species.
    search.evaluate(points)
    all_species = [make_species(search.box.subset(group), points[:, group]) for group in groups]
    group_of_variable = np.empty(search.dimension, dtype=np.intp)
    for index, group in enumerate(groups):
        group_of_variable[group] = index

    def score(group: Indices, members: Floats) -> Floats:
        values = search.in_context(group, members)
        if random_partners:
            partners = rng.integers(size, size=(len(members), len(groups)))
            collaborations = np.take_along_axis(points, partners[:, group_of_variable], axis=0)
            collaborations[:, group] = members
            values = np.minimum(values, search.evaluate(collaborations))
        return values

    while not search.spent:
        for group, species in zip(groups, all_species, strict=True):
            species.generation(partial(score, group), rng)
            points[:, group] = species.members


class GeneticSpecies:
    """A genetic algorithm with plain binary genes, proportional selection, two-point crossover and one elite."""

    def __init__(self, box: Box, members: Floats) -> None:
        self._box = box
        self._recent_worst = deque[float](maxlen=_SCALING_WINDOW)
        fractions = (members - box.lower) / box.unit
        codes = np.rint(fractions * _MAX_CODE).astype(">u2", order="C")
        self._genes = np.unpackbits(codes.view(np.uint8), axis=1)
        self.members = self._decode()

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Score the members, and replace all but the best by children of parents drawn in proportion to fitness."""
        size, length = self._genes.shape
        values = score(self.members)
        finite = np.isfinite(values)
        self._recent_worst.append(values[finite].max(initial=-math.inf))
        fitness = np.zeros(size)
        fitness[finite] = max(self._recent_worst) / 2 - values[finite] / 2  # Halved, so that it cannot overflow.
        fitness = fitness / fitness.max() if fitness.any() else np.ones(size)
        first, second = self._genes[rng.choice(size, (2, size), p=fitness / fitness.sum())]

        cut_start, cut_end = np.sort(rng.integers(length + 1, size=(2, size, 1)), axis=0)
        loci = np.arange(length)
        crossed = (cut_start <= loci) & (loci < cut_end) & (rng.random((size, 1)) < _CROSSOVER_PROBABILITY)
        mutated = rng.random((size, length)) < 1 / length
        children = np.where(crossed, second, first) ^ mutated
        children[0] = self._genes[values.argmin()]
        self._genes = children
        self.members = self._decode()

    def _decode(self) -> Floats:
        fractions = np.packbits(self._genes, axis=1).view(">u2") / _MAX_CODE
        return self._box.clip(self._box.lower + fractions * self._box.width)


class FastEPSpecies:
    """Yao, Liu and Lin's fast evolutionary programming: Cauchy steps that adapt their own scale, and a tournament."""

    def __init__(self, box: Box, members: Floats) -> None:
        self._box = box
        self.members = members
        self._eta = np.full(members.shape, _INITIAL_STEP)

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Give each member one child, score parents and children, and keep the half with the most wins."""
        size, n = self.members.shape
        children = self._box.clip(self.members + self._eta * rng.standard_cauchy((size, n)))
        per_member = rng.normal(size=(size, 1)) / math.sqrt(2 * n)
        per_variable = rng.normal(size=(size, n)) / math.sqrt(2 * math.sqrt(n))
        children_eta = np.minimum(self._eta * np.exp(per_member + per_variable), _MAX_STEP)

        candidates = np.concatenate((self.members, children))
        values = score(candidates)
        opponents = rng.integers(2 * size, size=(2 * size, _OPPONENTS))
        wins = (values[:, None] <= values[opponents]).sum(axis=1)
        survivors = np.lexsort((values, -wins))[:size]
        self.members = candidates[survivors]
        self._eta = np.concatenate((self._eta, children_eta))[survivors]


class DESpecies:
    """Differential evolution, as DE/rand/1/bin."""

    def __init__(self, box: Box, members: Floats) -> None:
        self._box = box
        self.members = members

    def generation(self, score: Scorer, rng: Generator) -> None:
        """Score the parents again, since their context has changed, and run one generation."""
        de_generation(score, self._box, self.members, score(self.members), _DE_CROSSOVER_RATE, rng)
