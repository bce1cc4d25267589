"""Finding which variables interact, from differences between two points anywhere in the box.

The recursion is that of ERDG (Yang and others, 2021), breadth first so that each level is one batch.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.context_vector import ContextVector

_BATCH_NUMBERS = 1_000_000


class Differences:
    """`here` is the base, and `far` gives each variable a second value. Values are exact to `blur` plus rounding."""

    def __init__(self, here: ContextVector, far: Floats, blur: float) -> None:
        self._here, self._far, self._blur = here, far, blur
        self._rounding = (np.sqrt(len(far)) + 10) * 2.0**-53
        self.search = here.search
        self.met_a_hole = False
        """Whether some test lacked a value."""
        self.was_faint = False
        """Whether the latest search for partners was so near to rounding that it may have missed some."""
        self.effects = np.zeros(len(far))
        """How much each variable alone changed the value, where that was measured."""

    def loners(self, variables: Indices) -> Indices:
        """Those whose effect is the same wherever the others are, at two evaluations each."""
        here, far = self._here, self._far
        other = here.x.copy()
        other[variables] = far[variables]
        there = ContextVector(here.search, other)
        forth, back = here.probed(variables, far[variables]), there.probed(variables, here.x[variables])
        self.effects[variables] = np.nan_to_num(np.abs(forth - here.value), posinf=0)
        corners = np.stack(np.broadcast_arrays(here.value, forth, back, there.value))
        return variables[~self._differ(corners[:2], corners[2:])]

    def partners(self, these: Indices, those: Indices, most: int) -> Indices | None:
        """The members of `those` on which the effect of moving `these` depends. None if there are more than `most`.

        They are moved cumulatively, and a stretch is halved if the effect differs between its two ends.
        """
        starts, ends, found = np.array([0]), np.array([len(those)]), [those[:0]]
        corners = np.empty((2, len(those) + 1))
        corners[:, [0, -1]] = self._corners(these, those, np.array([0, len(those)]))
        self.was_faint = not self._differ(corners[:, starts], corners[:, ends], margin=1e5).any()
        while len(starts):
            differs = self._differ(corners[:, starts], corners[:, ends])
            if differs.sum() + sum(map(len, found)) > most:
                return None
            found.append(those[starts[differs & (ends - starts == 1)]])
            starts, ends = (each[differs & (ends - starts > 1)] for each in (starts, ends))
            middles = (starts + ends) // 2
            corners[:, middles] = self._corners(these, those, middles)
            starts, ends = np.concatenate((starts, middles)), np.concatenate((middles, ends))
        return np.sort(np.concatenate(found))

    def partners_by_order(self, seed: int, those: Indices, rng: Generator) -> Indices | None:
        """Those that break a tie between two values of `seed`, which no root or logarithm around a sum can do.

        None if no tie was found.
        """
        if (tie := self._tie(seed, rng)) is None:
            return None
        values, gap = tie
        group, sets, found = np.append(those, seed), [np.arange(len(those))], [those[:0]]
        while sets:
            rows = np.tile(self._here.x[group], (len(sets), 2, 1))
            for pair, members in zip(rows, sets, strict=True):
                pair[:, members], pair[:, -1] = self._far[those[members]], values
            first, second = self._here.replaced(group, rows.reshape(-1, len(group))).reshape(-1, 2).T
            broken = np.abs(first - second) > 30 * gap + 10 * self._rounding * np.abs(first) + self._blur
            sets = [members for members, is_broken in zip(sets, broken, strict=True) if is_broken]
            found += [those[members] for members in sets if len(members) == 1]
            if len(sets) > 160:
                return those
            sets = [half for members in sets if len(members) > 1 for half in np.array_split(members, 2)]
        return np.sort(np.concatenate(found))

    def _tie(self, variable: int, rng: Generator) -> tuple[Floats, float] | None:
        """Two values of a variable that are equally good, and what is left of their difference."""
        here, box, group = self._here, self._here.search.box, np.array([variable])
        places = box.lower[variable] + box.width[variable] * (np.arange(5) + rng.random()) / 5
        values = here.probed(group.repeat(5), places)
        if values[0] > values[-1]:
            places, values = places[::-1], values[::-1]
        if not (np.isfinite(values).all() and values.min() < values[0]):
            return None
        above = np.flatnonzero(values < values[0])[-1] + 1
        (a, b), (at_a, at_b) = places[above - 1 : above + 1], values[above - 1 : above + 1] - values[0]
        depth = values[0] - values.min()
        for _ in range(15):  # Regula falsi, in the form of Anderson and Björck.
            if abs(at_b) <= max(1e-7 * depth, self._rounding * abs(values[0]), self._blur):
                return np.array([places[0], b]), abs(at_b)
            c = b - (b - a) * (at_b / (at_b - at_a))
            if not np.isfinite(at_c := here.probed(group, np.array([c])).item() - values[0]):
                break
            shrink = 1 - at_c / at_b
            a, at_a = (b, at_b) if (at_c < 0) != (at_b < 0) else (a, at_a * (shrink if shrink > 0 else 0.5))
            b, at_b = c, at_c
        return None

    def _corners(self, these: Indices, those: Indices, counts: Indices) -> Floats:
        """The values with the first `counts` of `those` moved: a row without `these` moved, and a row with them."""
        here, group = self._here, np.concatenate((those, these))
        values, step = [np.empty(0)], max(1, _BATCH_NUMBERS // (2 * len(here.x)))
        for some in (counts[first : first + step] for first in range(0, len(counts), step)):
            moved = np.repeat(np.arange(len(group)) < some[:, None], 2, axis=0)
            moved[1::2, len(those) :] = True
            rows = np.where(moved, self._far[group], here.x[group])
            values.append(
                here.replaced(group, rows) if some[0] else np.append(here.value, here.replaced(group, rows[1:]))
            )
        return np.concatenate(values).reshape(-1, 2).T

    def _differ(self, one: Floats, other: Floats, margin: float = 1.0) -> NDArray[np.bool_]:
        """Where a value is missing nothing is known, and no interaction is claimed."""
        size = np.abs(one).sum(axis=0) + np.abs(other).sum(axis=0)
        self.met_a_hole |= not np.isfinite(size).all()
        differ: NDArray[np.bool_] = np.abs((one[1] - one[0]) - (other[1] - other[0])) > margin * (
            self._rounding * size + self._blur
        )
        return differ
