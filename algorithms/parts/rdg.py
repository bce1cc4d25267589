"""Recursive differential grouping (RDG2 and RDG3, by Sun and others), which learns which variables interact."""

import math
from dataclasses import dataclass, field

import numpy as np

from algorithms.arrays import Groups, Indices
from algorithms.evaluation.evaluator import Evaluator

RDG3_CAP = 50
"""The size at which RDG3 stops growing a group."""
_TEST_COST = 3
"""The evaluations of one test. Its fourth point, the lower corner, is shared by all tests."""
_UNIT_ROUNDOFF = 2.0**-53


@dataclass
class Structure:
    """What RDG found: groups of interacting variables, separable variables, and those that it did not reach."""

    groups: Groups = field(default_factory=list)
    separable: list[int] = field(default_factory=list)
    unexamined: list[int] = field(default_factory=list)

    @property
    def ungrouped(self) -> Indices:
        """The variables that are in no group."""
        return np.array(self.separable + self.unexamined, dtype=np.intp)


class _AllowanceSpentError(Exception):
    """Ends the recursion when the next test would exceed the allowance."""


class _InteractionTest:
    """Tests sets of variables for interaction, by moving them from the lower corner of the box."""

    def __init__(self, search: Evaluator, allowance: int) -> None:
        self._search = search
        self._limit = search.evaluations + allowance
        self._centre = search.box.centre
        roundoff = (math.sqrt(search.dimension) + 2) * _UNIT_ROUNDOFF
        self._gamma = roundoff / (1 - roundoff)  # RDG2's bound on the relative rounding error.
        self._corner_value = float(search.evaluate(search.lower[None])[0])

    def interact(self, group: Indices, others: Indices) -> bool:
        """Return whether the effect of moving `group` depends on where `others` are, beyond rounding error."""
        search = self._search
        if search.evaluations + _TEST_COST > self._limit:
            raise _AllowanceSpentError
        points = np.tile(search.box.lower, (_TEST_COST, 1))  # To move: the group, the others, and both.
        points[::2, group] = search.box.upper[group]
        points[1:, others] = self._centre[others]
        y1 = self._corner_value
        y2, y3, y4 = search.evaluate(points).tolist()
        # With an infinite value the comparison is false: nothing is learned, and no interaction is claimed.
        return bool(abs((y1 - y2) - (y3 - y4)) > self._gamma * (abs(y1) + abs(y2) + abs(y3) + abs(y4)))

    def partners(self, group: Indices, candidates: Indices) -> Indices:
        """Return the candidates that interact with `group`, found by bisection."""
        if not self.interact(group, candidates):
            return candidates[:0]
        if len(candidates) == 1:
            return candidates
        half = len(candidates) // 2
        return np.concatenate((self.partners(group, candidates[:half]), self.partners(group, candidates[half:])))


def learn_structure(search: Evaluator, *, cap: int | None, allowance: int) -> Structure:
    """Find the groups of interacting variables, in at most `allowance` evaluations.

    Without a `cap` this is RDG2. With one it is RDG3, which stops growing a group once it has that many variables,
    and so cuts overlapping groups apart.
    """
    rest = np.arange(search.dimension)
    if allowance < 1 + _TEST_COST:
        return Structure(unexamined=rest.tolist())
    structure = Structure()
    test = _InteractionTest(search, allowance)
    while len(rest):
        group, rest = rest[:1], rest[1:]
        try:
            while len(rest) and len(group) < (cap or math.inf):
                partners = test.partners(group, rest)
                if not len(partners):
                    break
                group = np.concatenate((group, partners))
                rest = rest[~np.isin(rest, partners)]
        except _AllowanceSpentError:
            if len(group) > 1:
                structure.groups.append(group)
            else:
                structure.unexamined.append(int(group[0]))
            structure.unexamined += rest.tolist()
            break
        if len(group) > 1:
            structure.groups.append(group)
        else:
            structure.separable.append(int(group[0]))
    return structure
