"""Ways to divide the variables into groups."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Groups, Indices
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.rdg import learn_structure

Regroup: TypeAlias = Callable[[int], Groups]
"""Called once a cycle, with the group size wanted."""
Grouping: TypeAlias = Callable[[Evaluator, Generator], Regroup]
"""Called once a run. It may spend evaluations."""


def cut(variables: Indices, size: int) -> Groups:
    """Consecutive groups; the last is shorter where `size` does not divide the count."""
    return [variables[first : first + size] for first in range(0, len(variables), size)]


def fixed(search: Evaluator, rng: Generator) -> Regroup:
    """Neighbouring variables, the same in every cycle."""
    return partial(cut, np.arange(search.dimension))


def even(search: Evaluator, rng: Generator) -> Regroup:
    """As many groups as `fixed`, with sizes that differ by at most one: the split of CPSO-S_K."""
    return lambda size: np.array_split(np.arange(search.dimension), -(-search.dimension // size))


def random(search: Evaluator, rng: Generator) -> Regroup:
    """A new random partition in every cycle: Li and Yao (2009), section IV-A."""
    return lambda size: cut(rng.permutation(search.dimension), size)


def random_once(search: Evaluator, rng: Generator) -> Regroup:
    """One random partition, kept for the whole run."""
    return partial(cut, rng.permutation(search.dimension))


def learned(search: Evaluator, rng: Generator, *, cap: int | None) -> Regroup:
    """Interacting variables stay together, and the others are grouped at random.

    Learning gets at most half of what is left of the budget; variables it did not reach count among the others.
    """
    found = learn_structure(search, cap=cap, allowance=search.remaining // 2)
    others = found.ungrouped
    return lambda size: found.groups + cut(rng.permutation(others), size)


GROUPINGS: dict[str, Grouping] = {
    "fixed": fixed,
    "even": even,
    "random": random,
    "random-once": random_once,
    "rdg2": partial(learned, cap=None),
    "rdg3": partial(learned, cap=50),
}
