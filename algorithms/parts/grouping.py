"""Ways to divide the variables into groups."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Groups, Indices
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import Evaluator
from algorithms.names import choose
from algorithms.parts.rdg import RDG3_CAP, learn_structure

Regroup: TypeAlias = Callable[[int], Groups]
"""Returns the groups of one cycle, given the group size wanted."""
Grouping: TypeAlias = Callable[[Evaluator, Generator], Regroup]
"""Returns the `Regroup` of one run. It is called once, and may spend evaluations."""
GroupingChoice: TypeAlias = str | list[list[int]] | Callable[..., Any]
"""A method's parameter `grouping`: the name of a built-in rule, the groups themselves, or a user's rule."""

HOW_RULES_ARE_CALLED = "a grouping rule is called as f(search, rng), and returns a function from a size to the groups"
_EXPECTED_GROUPS = "expected a list of the variables' indices for each group, such as [[0, 1], [2, 3]]"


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


def regrouping(grouping: GroupingChoice, search: Evaluator, rng: Generator) -> Regroup:
    """Return the `Regroup` of one run. What a user's rule evaluates and returns is checked."""
    if isinstance(grouping, str):
        return GROUPINGS[grouping](search, rng)
    made = grouping(CheckedEvaluator.sharing(search), rng) if callable(grouping) else grouping

    def checked(given: Any) -> Groups:
        try:
            groups = _as_groups(given)
            _check_partition(groups, search.dimension)
        except ValueError as error:
            raise ValueError(f"grouping: the rule's groups are refused: {error}") from None
        return groups

    if callable(made):
        return lambda size: checked(made(size))
    groups = checked(made)
    return lambda size: groups


def check_grouping(value: Any) -> GroupingChoice:
    """Return a `grouping` in its plain form, or raise a ValueError."""
    if isinstance(value, str):
        return choose(value, GROUPINGS, "grouping")
    if not callable(value):
        return [group.tolist() for group in _as_groups(value)]
    try:
        inspect.signature(value).bind(None, None)
    except TypeError as error:
        raise ValueError(f"{HOW_RULES_ARE_CALLED}, but its signature is {inspect.signature(value)}: {error}") from None
    return value  # type: ignore[no-any-return]


def check_grouping_at(grouping: GroupingChoice, dimension: int) -> None:
    """Raise a ValueError if the grouping lists its groups, and those do not hold each variable once."""
    if isinstance(grouping, list):
        _check_partition(_as_groups(grouping), dimension)


def _as_groups(given: Any) -> Groups:
    """Return a new array of indices for each group that is not empty."""
    if not _is_collection(given):
        raise ValueError(f"{_EXPECTED_GROUPS}, got {repr(given)[:60]}")
    groups = []
    for group in given:
        is_flat = isinstance(group, np.ndarray) and group.ndim == 1
        if not is_flat and _is_collection(group):
            group = sorted(group) if isinstance(group, Set) else list(group)
            is_flat = not any(map(_is_collection, group))
        indices = np.array(group) if is_flat else None
        if indices is None or (len(indices) and indices.dtype.kind not in "iu"):
            raise ValueError(f"{_EXPECTED_GROUPS}, got the group {repr(group)[:60]}")
        if len(indices):
            groups.append(indices.astype(np.intp, copy=False))
    return groups


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _check_partition(groups: Groups, dimension: int) -> None:
    members = np.concatenate([np.empty(0, np.intp), *groups])
    outside = members[(members < 0) | (members >= dimension)]
    if len(outside):
        raise ValueError(f"there is no variable {outside[0]}; the {dimension:,} variables are 0 to {dimension - 1}")
    counts = np.bincount(members, minlength=dimension)
    if (counts != 1).any():
        variable = int(np.argmax(counts != 1))
        fault = f"is listed {counts[variable]} times" if counts[variable] else "is in no group"
        raise ValueError(f"variable {variable} {fault}; each of the {dimension:,} variables must be in exactly one")
