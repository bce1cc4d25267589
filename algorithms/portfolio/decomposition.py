"""Dividing variables into groups that interact, within a limit on the evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Groups, Indices
from algorithms.parts.differences import InteractionDetector
from algorithms.portfolio.settings import Settings


@dataclass
class Decomposition:
    """Groups of interacting variables, and what is known about how the groups relate."""

    groups: Groups
    has_overlap: bool = False
    """Whether some groups interact, or may do so, and were cut apart nonetheless."""
    is_dense: bool = False
    """Whether every variable seemed to interact directly with every other."""
    is_additive: bool = True
    """False if the groups are independent only under a monotonic function of their sum, such as a logarithm."""


def decompose_by_differences(
    detector: InteractionDetector, variables: Indices, limit: int, chain_limit: float, settings: Settings
) -> Decomposition:
    """Grow one group after another from a single variable, adding in each round those that interact with it.

    A variable without partners is in no group. Both limits are values of the run's count of evaluations. What is not
    examined by `limit` becomes one group. So does a chain with all other variables, if it would outlast `chain_limit`.
    """
    search = detector.search
    result = Decomposition([])
    rest = variables
    while len(rest) and search.evaluations < limit:
        # Variables with large effects go first. Once removed, they no longer add rounding error to the others' tests.
        group = rest[[detector.effects[rest].argmax()]]
        rest = rest[rest != group[0]]
        rounds = 0
        near_roundoff = False
        while len(rest) and search.evaluations < limit:
            is_chain = rounds > settings.chain_rounds
            if is_chain or len(group) < settings.cut_size:
                max_partners = len(rest)
            else:
                max_partners = _max_partners_without_a_cut(len(group), near_roundoff, settings)
            partners = detector.partners(group, rest, max_partners)
            if partners is not None and len(partners) == 0:
                break  # The group is complete.
            if partners is None or (is_chain and len(group) >= settings.chain_piece_size):
                result.has_overlap = True
                break
            group = np.concatenate((group, partners))
            rest = np.setdiff1d(rest, partners)
            rounds += 1
            near_roundoff |= detector.near_roundoff
            end_of_chain = search.evaluations + settings.chain_link_cost * len(rest)
            if rounds > settings.chain_rounds and end_of_chain > chain_limit:
                group = np.concatenate((group, rest))
                rest = rest[:0]

        is_only_group = not result.groups and len(rest) == 0
        result.is_dense = is_only_group and rounds < settings.chain_rounds and len(group) > settings.cut_size
        if len(group) > 1:
            result.groups.append(np.sort(group))

    if len(rest):
        result.groups.append(rest)
    if detector.saw_nonfinite and len(result.groups) > 1:
        result.has_overlap = True  # A failed test may have hidden an interaction between groups.
    return result


def _max_partners_without_a_cut(size: int, near_roundoff: bool, settings: Settings) -> int:
    few = int(settings.few_partners_share * size)
    return max(few, settings.roundoff_group_size - size) if near_roundoff else few


def decompose_by_order(
    detector: InteractionDetector, variables: Indices, limit: int, rng: Generator, settings: Settings
) -> Groups:
    """Return the groups that the order test finds, with the remaining variables as one more, or else an empty list.

    Under a root or a logarithm, the terms of a sum all seem to interact when judged by differences. Yet which of two
    values of a variable is the better still depends only on its own group.
    """
    groups: Groups = []
    rest = variables
    untried = rng.permutation(rest).tolist()
    misses = 0
    while len(rest) > 1 and untried and detector.search.evaluations < limit:
        if misses >= settings.order_test_misses + settings.order_test_misses_per_group * len(groups):
            break
        variable = untried.pop()
        if variable not in rest:
            continue
        others = rest[rest != variable]
        partners = detector.partners_by_order(variable, others, rng)
        if partners is None or len(partners) == 0:
            misses += 1
        elif not groups and len(partners) > settings.order_test_dense_share * len(others):
            break
        else:
            groups.append(np.sort(np.append(partners, variable)))
            rest = np.setdiff1d(others, partners)
            misses = 0
    if groups and len(rest):
        groups.append(rest)
    return groups


def confirm_groups(
    new_detector: Callable[[], InteractionDetector], groups: Groups, variables: Indices, limit: int
) -> Groups:
    """Return the groups with those partners among `variables` that other tests reveal, until a pass reveals none.

    An interaction can vanish in rounding by chance, between two points. Each pass takes a new second point, and costs
    three evaluations for a group that is complete.
    """
    is_settled = not groups or len(groups[0]) == len(variables)
    while not is_settled:
        detector = new_detector()
        grown = []
        for group in groups:
            others = np.setdiff1d(variables, group)
            can_test = len(others) > 0 and detector.search.evaluations < limit
            partners = detector.partners(group, others, len(others)) if can_test else None
            grown.append(group if partners is None else np.union1d(group, partners))
        is_settled = sum(map(len, grown)) == sum(map(len, groups))
        groups = merge_groups(grown)
    return groups


def merge_groups(groups: Groups) -> Groups:
    """Return disjoint groups, in which any that shared a variable have become one."""
    merged: Groups = []
    for group in groups:
        disjoint, overlapping = [], [group]
        for other in merged:
            if np.isin(other, group).any():
                overlapping.append(other)
            else:
                disjoint.append(other)
        merged = [*disjoint, np.unique(np.concatenate(overlapping))]
    return merged
