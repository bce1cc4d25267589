"""How far each constraint may be violated at a feasible point."""

from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Floats
from algorithms.problem.bounds import Mask
from algorithms.problem.constraints import Limits
from algorithms.problem.statement import PosedProblem

_TINY_RANGE = 1e-2
"""Beside a smaller range than this, the default tolerance would not be small. It then becomes a share of the range."""
_SHARE_OF_THE_WORST = 1e-3
"""An inequality's tolerance is at most this share of its worst violation so far, unless that is only rounding."""
_LARGEST_RESIDUE = 1e-12
_BITS_OF_A_RESIDUE = 10
"""A number that is this small and has so few significant bits is what rounding leaves of a difference that is zero."""
_ROUNDING = 4 * float(np.finfo(float).eps)


class Tolerances:
    """The tolerance of each inequality and then each equality. One that the user gives holds for all.

    The default follows each constraint's range: the span of its values so far and of zero, which for a linear one
    begins with its change over the variables' scales. So tiny units loosen no constraint. It is also small beside a
    limit that the user has stated, such as the 5e-9 of x >= 5e-9 in [0, 1]. Where such a limit is hidden in a function,
    it shows in that no violation is large.

    Attributes:
        each: the tolerances.
        weights: what turns each violation into one that can be compared with the problem's `constraint_tolerance`.
        is_uniform: whether all tolerances are that one.
        is_settled: whether no further point can change them.
    """

    def __init__(self, problem: PosedProblem, limits: Sequence[Limits], inequalities: int, equalities: int) -> None:
        """`limits` are those of `constraints=`, whose rows are the last of the inequalities and of the equalities."""
        count = inequalities + equalities
        self._stated = problem.constraint_tolerance
        self.each: Floats = np.full(count, self._stated)
        self.weights: Floats = np.ones(count)
        self.is_uniform = True
        self.is_settled = not problem.tolerance_is_default or not count
        self._lowest, self._highest, self._rounding = np.zeros((3, count))
        self._inequalities = slice(inequalities)
        self._has_observed = False
        of_inequalities = [limit for each in limits for limit in each.inequality_limits]
        of_equalities = [limit for each in limits for limit in each.equality_limits]
        sizes = np.zeros(count)
        sizes[inequalities - len(of_inequalities) : inequalities] = np.abs(of_inequalities)
        sizes[count - len(of_equalities) :] = np.abs(of_equalities)
        self._largest_shares = np.where(_is_residue(sizes), 1.0, np.minimum(sizes, _TINY_RANGE) / _TINY_RANGE)
        if not self.is_settled and problem.constraints.linear:
            systems = problem.constraints.linear_systems(problem.space.dimension)
            for (matrix, sides), end in zip(systems, (inequalities, count), strict=True):
                rows = slice(end - len(sides), end)
                self._highest[rows] = abs(matrix) @ problem.space.scales
                self._rounding[rows] = _ROUNDING * np.abs(sides)

    def observe(self, inequalities: Floats, equalities: Floats) -> None:
        """Widen the ranges to a point's values."""
        values = np.concatenate((inequalities, equalities))
        if self._has_observed and not ((values < self._lowest) | (values > self._highest)).any():
            return
        self._has_observed = True
        values = np.where(np.isfinite(values), values, 0.0)
        values[_is_residue(values)] = 0.0
        np.minimum(self._lowest, values, out=self._lowest)
        np.maximum(self._highest, values, out=self._highest)
        with np.errstate(over="ignore"):
            ranges = self._highest - self._lowest
        worst = self._highest[self._inequalities]
        self.is_settled = bool((ranges >= _TINY_RANGE).all() and (_SHARE_OF_THE_WORST * worst >= self._stated).all())
        shares = np.where((ranges > 0) & (ranges < _TINY_RANGE), ranges, 1.0)
        shares = np.minimum(shares, self._largest_shares)
        each = self._stated * shares
        beside_the_worst = np.maximum(_SHARE_OF_THE_WORST * worst, _LARGEST_RESIDUE * ranges[self._inequalities])
        np.minimum(each[self._inequalities], beside_the_worst, out=each[self._inequalities], where=worst > 0)
        each = np.maximum(each, np.maximum(self._rounding, np.finfo(float).tiny))
        self.each, self.weights = each, self._stated / each
        self.is_uniform = bool((each == self._stated).all())

    def are_met(self, inequalities: Floats, equalities: Floats) -> bool:
        """Return whether no constraint is violated by more than its tolerance."""
        return bool((np.concatenate((inequalities, np.abs(equalities))) <= self.each).all())


def _is_residue(values: Floats) -> Mask:
    mantissas, _ = np.frexp(values)
    is_residue: Mask = (np.abs(values) <= _LARGEST_RESIDUE) & (mantissas * 2**_BITS_OF_A_RESIDUE % 1 == 0)
    return is_residue
