"""Recursive differential grouping (RDG2 and RDG3, by Sun and others): learning which variables interact."""

import math
from dataclasses import dataclass, field

import numpy as np

from algorithms.arrays import Groups, Indices
from algorithms.evaluation.evaluator import Evaluator


@dataclass
class Structure:
    groups: Groups = field(default_factory=list)
    separable: list[int] = field(default_factory=list)
    unexamined: list[int] = field(default_factory=list)

    @property
    def ungrouped(self) -> Indices:
        return np.array(self.separable + self.unexamined, dtype=np.intp)


class _AllowanceSpentError(Exception):
    pass


class _Probe:
    """Tests sets of variables for interaction, at three evaluations a test."""

    def __init__(self, search: Evaluator, allowance: int) -> None:
        self._search, self._limit = search, search.evaluations + allowance
        self._middle = search.box.centre
        roundings = (math.sqrt(search.dimension) + 2) * 2.0**-53
        self._gamma = roundings / (1 - roundings)
        self._corner = float(search.evaluate(search.lower[None])[0])

    def interact(self, these: Indices, those: Indices) -> bool:
        """Whether the effect of moving `these` depends on where `those` are, by more than rounding can explain."""
        search = self._search
        if search.evaluations + 3 > self._limit:
            raise _AllowanceSpentError
        points = np.tile(search.box.lower, (3, 1))
        points[::2, these] = search.box.upper[these]
        points[1:, those] = self._middle[those]
        y1, (y2, y3, y4) = self._corner, search.evaluate(points).tolist()
        # With an infinite value the comparison is false: nothing is learned, and no interaction is claimed.
        return bool(abs((y1 - y2) - (y3 - y4)) > self._gamma * (abs(y1) + abs(y2) + abs(y3) + abs(y4)))

    def partners(self, these: Indices, those: Indices) -> Indices:
        if not self.interact(these, those):
            return those[:0]
        if len(those) == 1:
            return those
        half = len(those) // 2
        return np.concatenate((self.partners(these, those[:half]), self.partners(these, those[half:])))


def learn_structure(search: Evaluator, *, cap: int | None, allowance: int) -> Structure:
    """RDG2, or with a `cap` RDG3, which stops growing a group of that size and so can cut overlapping ones apart."""
    found, rest = Structure(), np.arange(search.dimension)
    if allowance < 4:
        return Structure(unexamined=rest.tolist())
    probe = _Probe(search, allowance)
    while len(rest):
        group, rest = rest[:1], rest[1:]
        try:
            while len(rest) and len(group) < (cap or math.inf) and len(partners := probe.partners(group, rest)):
                group, rest = np.concatenate((group, partners)), rest[~np.isin(rest, partners)]
        except _AllowanceSpentError:
            if len(group) > 1:
                found.groups.append(group)
            found.unexamined = rest.tolist() if len(group) > 1 else [*group.tolist(), *rest.tolist()]
            break
        if len(group) > 1:
            found.groups.append(group)
        else:
            found.separable.append(int(group[0]))
    return found
