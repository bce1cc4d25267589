"""Ways to divide the variables into groups."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Groups, Indices
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.rdg import RDG3_CAP, learn_structure

Regroup: TypeAlias = Callable[[int], Groups]
"""Returns the groups of one cycle, given the group size wanted."""
Grouping: TypeAlias = Callable[[Evaluator, Generator], Regroup]
"""Returns the `Regroup` of one run. It is called once, and may spend evaluations."""


def cut(variables: Indices, size: int) -> Groups:
    """Return consecutive groups of `size` variables. The last is shorter where `size` does not divide the count."""
    return [variables[first : first + size] for first in range(0, len(variables), size)]


def fixed(search: Evaluator, rng: Generator) -> Regroup:
    """Group neighbouring variables, in the same way in every cycle."""
    return partial(cut, np.arange(search.dimension))


def even(search: Evaluator, rng: Generator) -> Regroup:
    """Make as many groups as `fixed`, with sizes that differ by at most one, as CPSO-S_K does."""
    return lambda size: np.array_split(np.arange(search.dimension), math.ceil(search.dimension / size))


def random(search: Evaluator, rng: Generator) -> Regroup:
    """Draw a new random partition in every cycle, as in Li and Yao (2009), section IV-A."""
    return lambda size: cut(rng.permutation(search.dimension), size)


def random_once(search: Evaluator, rng: Generator) -> Regroup:
    """Draw one random partition, and keep it for the whole run."""
    return partial(cut, rng.permutation(search.dimension))


def learned(search: Evaluator, rng: Generator, *, cap: int | None) -> Regroup:
    """Keep together the variables that RDG finds to interact, and group the others at random in every cycle.

    Learning gets at most half of what is left of the budget; variables it did not reach count among the others.
    """
    structure = learn_structure(search, cap=cap, allowance=search.remaining // 2)
    others = structure.ungrouped
    return lambda size: structure.groups + cut(rng.permutation(others), size)


GROUPINGS: dict[str, Grouping] = {
    "fixed": fixed,
    "even": even,
    "random": random,
    "random-once": random_once,
    "rdg2": partial(learned, cap=None),
    "rdg3": partial(learned, cap=RDG3_CAP),
}
