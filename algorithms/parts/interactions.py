"""Detecting which variables interact, from differences between two points anywhere in the box.

Two sets of variables interact if the effect of moving one depends on whether the other was moved. The recursion is
that of ERDG (Yang and others, 2021), run breadth first so that each level is one batch.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.proposals import Incumbent, Proposing

_MAX_BATCH_NUMBERS = 1_000_000
"""The most coordinates in one batch of points, which bounds memory."""
_UNIT_ROUNDOFF = 2.0**-53
_EXTRA_ROUNDINGS = 10
"""A value of n variables is taken to carry the error of sqrt(n) roundings, plus this many."""
_CLEAR_MARGIN = 1e5
"""An interaction is near rounding unless it exceeds the tolerance by this factor."""

_SPLITS, _SPLIT_MARGIN = 2, 100.0
"""How many splits must show no interaction beyond this multiple of the errors for all variables to be separable."""

_TIE_SCAN_POINTS = 5
"""The points of the scan that brackets a tie."""
_TIE_ITERATIONS = 15
"""The most iterations spent on refining a tie."""
_TIE_TOLERANCE = 1e-7
"""Two values tie if they differ by at most this fraction of the depth of the valley between them."""
_TIE_GAP_MARGIN = 30
"""A tie is broken if the values come to differ by this many times their first difference, beyond rounding."""
_TIE_ROUNDOFF_MARGIN = 10
"""So many times the rounding error does not break a tie."""
_MAX_TIE_BREAKING_SETS = 160
"""If more sets than this break a tie at one level of the recursion, all variables are taken to be partners."""


class InteractionDetector:
    """Tests for interactions by moving variables from their values in `base` to their values in `far`.

    `all_moved` is `base` with the variables under examination moved there.
    Values are taken to be exact to within `noise_level` plus rounding error, which is that of floats, or else
    `relative_error` if that is larger.
    """

    def __init__(
        self, base: Incumbent, far: Floats, all_moved: Incumbent, noise_level: float, relative_error: float = 0.0
    ) -> None:
        self._base = base
        self._all_moved = all_moved
        self._far = far
        self._noise_level = noise_level
        self._relative_error = max((np.sqrt(len(far)) + _EXTRA_ROUNDINGS) * _UNIT_ROUNDOFF, relative_error)
        self.saw_nonfinite = False
        """Whether some test met a value that was not finite, and so could not tell."""
        self.near_roundoff = False
        """Whether the latest call of `partners` worked so near to rounding error that it may have missed some."""
        self.effects = np.zeros(len(far))
        """How much moving each variable alone changed the value, as measured by `separable_variables`."""

    def separable_variables(self, variables: Indices) -> Proposing[Indices]:
        """Return those whose effect is the same whether or not all the others are moved, at two evaluations each.

        `variables` are all those in which `all_moved` differs from `base`.
        """
        base, all_moved, far = self._base, self._all_moved, self._far
        one_moved = yield from base.probed(variables, far[variables])
        others_moved = yield from all_moved.probed(variables, base.x[variables])
        self.effects[variables] = np.nan_to_num(np.abs(one_moved - base.value), posinf=0)
        values = np.stack(np.broadcast_arrays(base.value, one_moved, others_moved, all_moved.value))
        return variables[~self._effects_differ(values[:2], values[2:])]

    def count_hidden(self, variables: Indices) -> int:
        """Return how many of their `effects` are below the error of the value with all moved, as under a penalty.

        They look separable whether they are or not.
        """
        error = self._relative_error * abs(self._all_moved.value) + self._noise_level
        return int(np.count_nonzero(self.effects[variables] <= _SPLIT_MARGIN * error))

    def are_all_separable(self, rng: Generator) -> Proposing[bool]:
        """Return whether random halves of the variables have effects that add up, at two evaluations a split."""
        base, n = self._base, len(self._far)
        for _ in range(_SPLITS if n > 1 else 0):
            is_moved = rng.permutation(n) < n // 2
            halves = yield from base.replaced(np.arange(n), np.where([is_moved, ~is_moved], self._far, base.x))
            one, other = np.array([[base.value], halves[:1]]), np.array([halves[1:], [self._all_moved.value]])
            do_interact = self._effects_differ(one, other, _SPLIT_MARGIN).any()
            if do_interact or self.saw_nonfinite or (halves == base.value).all():
                return False
        return True

    def partners(self, group: Indices, candidates: Indices, max_partners: int) -> Proposing[Indices | None]:
        """Return the candidates that interact with `group`, or None as soon as there are more than `max_partners`.

        The group's effect is measured with the first k candidates moved. If it differs between two values of k, a
        partner lies between them, and that interval is bisected.
        """
        count = len(candidates)
        pairs = np.empty((2, count + 1))  # Column k is filled when it is needed.
        pairs[:, [0, -1]] = yield from self._value_pairs(group, candidates, np.array([0, count]))
        starts, ends = np.array([0]), np.array([count])
        self.near_roundoff = not self._effects_differ(pairs[:, starts], pairs[:, ends], _CLEAR_MARGIN).any()
        found = [candidates[:0]]
        while len(starts):
            has_partner = self._effects_differ(pairs[:, starts], pairs[:, ends])
            if has_partner.sum() + sum(map(len, found)) > max_partners:
                return None
            is_single = ends - starts == 1
            found.append(candidates[starts[has_partner & is_single]])
            to_bisect = has_partner & ~is_single
            starts, ends = starts[to_bisect], ends[to_bisect]
            middles = (starts + ends) // 2
            pairs[:, middles] = yield from self._value_pairs(group, candidates, middles)
            starts, ends = np.concatenate((starts, middles)), np.concatenate((middles, ends))
        return np.sort(np.concatenate(found))

    def partners_by_order(self, variable: int, candidates: Indices, rng: Generator) -> Proposing[Indices | None]:
        """Return the candidates whose move breaks a tie between two positions of `variable`, or None without a tie.

        This is the order test. A monotonic function around a sum, such as a root, changes differences but keeps ties.
        """
        tie = yield from self._find_tie(variable, rng)
        if tie is None:
            return None
        tied_positions, gap = tie
        columns = np.append(candidates, variable)
        sets = [np.arange(len(candidates))]  # Each holds positions in `candidates`.
        found = [candidates[:0]]
        while sets:
            rows = np.tile(self._base.x[columns], (len(sets), 2, 1))
            for pair, members in zip(rows, sets, strict=True):
                pair[:, members] = self._far[candidates[members]]
                pair[:, -1] = tied_positions
            values = yield from self._base.replaced(columns, rows.reshape(-1, len(columns)))
            first, second = values.reshape(-1, 2).T
            roundoff = _TIE_ROUNDOFF_MARGIN * self._relative_error * np.abs(first)
            broken = np.abs(first - second) > _TIE_GAP_MARGIN * gap + roundoff + self._noise_level
            sets = [members for members, is_broken in zip(sets, broken, strict=True) if is_broken]
            found += [candidates[members] for members in sets if len(members) == 1]
            if len(sets) > _MAX_TIE_BREAKING_SETS:
                return candidates
            sets = [half for members in sets if len(members) > 1 for half in np.array_split(members, 2)]
        return np.sort(np.concatenate(found))

    def _find_tie(self, variable: int, rng: Generator) -> Proposing[tuple[Floats, float] | None]:
        """Return two positions of a variable with nearly equal values, and the difference that remains; or None.

        One is the better end of a scan. The other lies across a valley from it, and is found by root finding.
        """
        base, box, index = self._base, self._base.box, np.array([variable])
        count = _TIE_SCAN_POINTS
        positions = box.lower[variable] + box.width[variable] * (np.arange(count) + rng.random()) / count
        values = yield from base.probed(index.repeat(count), positions)
        if values[0] > values[-1]:
            positions, values = positions[::-1], values[::-1]
        target = values[0]
        if not (np.isfinite(values).all() and values.min() < target):
            return None
        depth = target - values.min()
        tolerance = max(_TIE_TOLERANCE * depth, self._relative_error * abs(target), self._noise_level)

        last_below = np.flatnonzero(values < target)[-1]
        a, b = positions[last_below : last_below + 2]
        f_a, f_b = values[last_below : last_below + 2] - target
        for _ in range(_TIE_ITERATIONS):  # Regula falsi, in the form of Anderson and Björck.
            if abs(f_b) <= tolerance:
                return np.array([positions[0], b]), abs(f_b)
            c = b - (b - a) * (f_b / (f_b - f_a))
            (value,) = yield from base.probed(index, np.array([c]))
            f_c = value - target
            if not np.isfinite(f_c):
                break
            if (f_c < 0) != (f_b < 0):
                a, f_a = b, f_b
            else:
                m = 1 - f_c / f_b
                f_a = f_a * (m if m > 0 else 0.5)
            b, f_b = c, f_c
        return None

    def _value_pairs(self, group: Indices, candidates: Indices, counts: Indices) -> Proposing[Floats]:
        """Return a column for each k in `counts`, with the first k candidates moved.

        Its first row is the value with `group` at the base, and its second the value with `group` moved too.
        """
        base, columns = self._base, np.concatenate((candidates, group))
        pairs_per_batch = max(1, _MAX_BATCH_NUMBERS // (2 * len(base.x)))
        values = [np.empty(0)]
        for first in range(0, len(counts), pairs_per_batch):
            batch = counts[first : first + pairs_per_batch]
            is_moved = np.repeat(np.arange(len(columns)) < batch[:, None], 2, axis=0)
            is_moved[1::2, len(candidates) :] = True
            rows = np.where(is_moved, self._far[columns], base.x[columns])
            if batch[0] == 0:  # The first row is the base, whose value is known.
                values.append(np.array([base.value]))
                rows = rows[1:]
            values.append((yield from base.replaced(columns, rows)))
        return np.concatenate(values).reshape(-1, 2).T

    def _effects_differ(self, one: Floats, other: Floats, margin: float = 1.0) -> Flags:
        """Return, per column, whether the step from row 0 to row 1 differs between `one` and `other` beyond error.

        Where a value is not finite nothing is known, and no interaction is claimed.
        """
        magnitude = np.abs(one).sum(axis=0) + np.abs(other).sum(axis=0)
        if not np.isfinite(magnitude).all():
            self.saw_nonfinite = True
        tolerance = margin * (self._relative_error * magnitude + self._noise_level)
        differ: Flags = np.abs((one[1] - one[0]) - (other[1] - other[0])) > tolerance
        return differ
