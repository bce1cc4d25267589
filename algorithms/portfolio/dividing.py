"""Dividing variables into blocks, within an allowance of evaluations."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Groups, Indices
from algorithms.parts.differences import Differences

LARGEST_MATRIX = 200
"""The most variables for which a whole covariance matrix is worth learning."""
_ENOUGH = 20
"""A block of this size is cut off from its neighbours, unless they are a mere few."""
_CHAIN_ROUNDS, _CHAIN_PIECE, _COST_OF_A_LINK = 3, 50, 15


@dataclass
class Division:
    blocks: Groups
    is_tangled: bool = False
    """Whether blocks were cut from one another."""
    is_dense: bool = False
    """Whether everything seemed to interact directly with everything."""


def by_differences(differences: Differences, rest: Indices, limit: int, limit_for_chains: float) -> Division:
    """The limits are counts of evaluations. What is not examined by then is one large block.

    A variable for which no partner is found is in no block.
    """
    search, found = differences.search, Division([])
    while len(rest) and search.evaluations < limit:
        # Heavy variables first: once out of the way, they no longer add their rounding to the others' tests.
        block = rest[[differences.effects[rest].argmax()]]
        rest, rounds, was_faint = rest[rest != block[0]], 0, False
        while len(rest) and search.evaluations < limit:
            may_grow = len(block) < _ENOUGH or rounds > _CHAIN_ROUNDS
            most = len(rest) if may_grow else max(len(block) // 5, was_faint * (LARGEST_MATRIX // 2 - len(block)))
            if (partners := differences.partners(block, rest, most)) is not None and not len(partners):
                break
            if partners is None or (rounds > _CHAIN_ROUNDS and len(block) >= _CHAIN_PIECE):
                found.is_tangled = True
                break
            block, rest, rounds = np.concatenate((block, partners)), np.setdiff1d(rest, partners), rounds + 1
            was_faint |= differences.was_faint
            if rounds > _CHAIN_ROUNDS and search.evaluations + _COST_OF_A_LINK * len(rest) > limit_for_chains:
                block, rest = np.concatenate((block, rest)), rest[:0]
        found.is_dense = not found.blocks and not len(rest) and rounds < _CHAIN_ROUNDS and len(block) > _ENOUGH
        found.blocks += [np.sort(block)] * (len(block) > 1)
    found.blocks += [rest] * bool(len(rest))
    found.is_tangled |= differences.met_a_hole and len(found.blocks) > 1
    return found


def by_order(differences: Differences, rest: Indices, limit: int, rng: Generator) -> Groups:
    """Where everything seems to interact, there may yet be parts under a root or a logarithm. Empty if none are."""
    found: Groups = []
    untried, misses = rng.permutation(rest).tolist(), 0
    while len(rest) > 1 and untried and misses < 12 + 3 * len(found) and differences.search.evaluations < limit:
        if (seed := untried.pop()) not in rest:
            continue
        others = rest[rest != seed]
        partners = differences.partners_by_order(seed, others, rng)
        if partners is None or not len(partners):
            misses += 1
        elif not found and len(partners) > 0.6 * len(others):
            break
        else:
            found.append(np.sort(np.append(partners, seed)))
            rest, misses = np.setdiff1d(others, partners), 0
    return [*found, rest] if found and len(rest) else found


def merged(groups: Groups) -> Groups:
    """Groups that share a variable become one."""
    result: Groups = []
    for group in groups:
        touching = [np.isin(each, group).any() for each in result]
        union = np.unique(np.concatenate([group, *compress(result, touching)]))
        result = [*(each for each, touches in zip(result, touching, strict=True) if not touches), union]
    return result
