"""Dividing variables into groups that interact, within a limit on the evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Groups, Indices
from algorithms.parts.interactions import InteractionDetector
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.turn import Turn

_CUT_SIZE = 20
"""From this size on, a group with many further partners is cut off from them, as an overlapping group."""
_FEW_PARTNERS_SHARE = 0.2
"""A group that could be cut off still takes in partners that number at most this fraction of its size."""
_ROUNDOFF_GROUP_SIZE = 100
"""A group whose tests were near rounding may have missed members, and may grow to this size without a cut."""
_CHAIN_ROUNDS = 3
"""A group that has grown in more rounds than this is taken for a chain, in which neighbours interact."""
_CHAIN_PIECE_SIZE = 50
"""A chain is cut into pieces of about this many variables."""
_CHAIN_LINK_COST = 15
"""The estimated evaluations needed to follow a chain by one variable."""
_ORDER_TEST_MISSES, _ORDER_TEST_MISSES_PER_GROUP = 12, 3
"""The order test ends after the first many variables in a row without a partner, plus the second for each group."""
_ORDER_TEST_DENSE_SHARE = 0.6
"""The order test gives up if its first group holds more than this fraction of the other variables."""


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
    detector: InteractionDetector, variables: Indices, turn: Turn, chain_allowance: float
) -> Proposing[Decomposition]:
    """Grow one group after another from a single variable, adding in each round those that interact with it.

    A variable without partners is in no group. What is not examined by the end of the turn becomes one group. So does
    a chain with all other variables, if following it would take the decomposition past `chain_allowance` evaluations.
    """
    chain_limit = turn.spent + chain_allowance
    result = Decomposition([])
    rest = variables
    while len(rest) and turn.left > 0:
        # Variables with large effects go first. Once removed, they no longer add rounding error to the others' tests.
        group = rest[[detector.effects[rest].argmax()]]
        rest = rest[rest != group[0]]
        rounds = 0
        near_roundoff = False
        while len(rest) and turn.left > 0:
            is_chain = rounds > _CHAIN_ROUNDS
            if is_chain or len(group) < _CUT_SIZE:
                max_partners = len(rest)
            else:
                max_partners = _max_partners_without_a_cut(len(group), near_roundoff)
            partners = yield from detector.partners(group, rest, max_partners)
            if partners is not None and len(partners) == 0:
                break  # The group is complete.
            if partners is None or (is_chain and len(group) >= _CHAIN_PIECE_SIZE):
                result.has_overlap = True
                break
            group = np.concatenate((group, partners))
            rest = np.setdiff1d(rest, partners)
            rounds += 1
            near_roundoff |= detector.near_roundoff
            end_of_chain = turn.spent + _CHAIN_LINK_COST * len(rest)
            if rounds > _CHAIN_ROUNDS and end_of_chain > chain_limit:
                group = np.concatenate((group, rest))
                rest = rest[:0]

        is_only_group = not result.groups and len(rest) == 0
        result.is_dense = is_only_group and rounds < _CHAIN_ROUNDS and len(group) > _CUT_SIZE
        if len(group) > 1:
            result.groups.append(np.sort(group))

    if len(rest):
        result.groups.append(rest)
    if detector.saw_nonfinite and len(result.groups) > 1:
        result.has_overlap = True  # A failed test may have hidden an interaction between groups.
    return result


def _max_partners_without_a_cut(size: int, near_roundoff: bool) -> int:
    few = int(_FEW_PARTNERS_SHARE * size)
    return max(few, _ROUNDOFF_GROUP_SIZE - size) if near_roundoff else few


def decompose_by_order(detector: InteractionDetector, variables: Indices, turn: Turn) -> Proposing[Groups]:
    """Return the groups that the order test finds, with the remaining variables as one more, or else an empty list.

    Under a root or a logarithm, the terms of a sum all seem to interact when judged by differences. Yet which of two
    values of a variable is the better still depends only on its own group.
    """
    groups: Groups = []
    rest = variables
    untried = turn.rng.permutation(rest).tolist()
    misses = 0
    while len(rest) > 1 and untried and turn.left > 0:
        if misses >= _ORDER_TEST_MISSES + _ORDER_TEST_MISSES_PER_GROUP * len(groups):
            break
        variable = untried.pop()
        if variable not in rest:
            continue
        others = rest[rest != variable]
        partners = yield from detector.partners_by_order(variable, others, turn.rng)
        if partners is None or len(partners) == 0:
            misses += 1
        elif not groups and len(partners) > _ORDER_TEST_DENSE_SHARE * len(others):
            break
        else:
            groups.append(np.sort(np.append(partners, variable)))
            rest = np.setdiff1d(others, partners)
            misses = 0
    if groups and len(rest):
        groups.append(rest)
    return groups


def confirm_groups(
    new_detector: Callable[[], Proposing[InteractionDetector]], groups: Groups, variables: Indices, turn: Turn
) -> Proposing[Groups]:
    """Return the groups with those partners among `variables` that other tests reveal, until a pass reveals none.

    An interaction can vanish in rounding by chance, between two points. Each pass takes a new second point, and costs
    three evaluations for a group that is complete.
    """
    is_settled = not groups or len(groups[0]) == len(variables)
    while not is_settled:
        detector = yield from new_detector()
        grown = []
        for group in groups:
            others = np.setdiff1d(variables, group)
            partners = None
            if len(others) and turn.left > 0:
                partners = yield from detector.partners(group, others, len(others))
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
