"""Brent-STEP of Baudiš and Pošík (2015): a global search of each variable's interval, a few variables at a time.

An iteration refines a bracket whose parabola promises a new best value (Brent). If there is none, it halves the
interval in which such a value would need the least curvature (STEP). A line is the points that have been evaluated
along one variable: their fractions t of its interval, and the changes y of the value there.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.local_search.coordinates import combine_moves
from algorithms.parts.proposals import Incumbent, Proposing

_STEP_PERIOD = 4
"""On a rippled line, one iteration in this many is a STEP iteration even where a parabola promises a gain."""
_STEP_AIM = 0.01
"""STEP aims to beat the best value by this fraction of the median excess over it."""
_RIPPLED_RESOLUTION = 1e-9
"""On a rippled line, a parabola must promise this fraction of the median excess. On any other, more than rounding."""
_ROUNDOFF = 1e-15
_PATIENCE, _RIPPLED_PATIENCE = 4, 100
"""A variable rests after this many evaluations without a gain, or after the second if ripples have been seen."""
_ADDITIVE_ERROR = 1e-6
"""Moves add up if their joint gain misses the sum of their gains by less than this fraction."""


class BrentStep:
    """Visits the variables in passes, `lines_at_once` side by side, and gives each `depth` iterations a visit.

    Args:
        grid_points: a line starts with this many evenly spaced points, beside its two ends and the incumbent.
        is_separable: whether a line stays valid when other variables move, so that each visit goes on with it.
    """

    def __init__(
        self,
        variables: Indices,
        is_integer: Flags,
        *,
        depth: int,
        lines_at_once: int,
        grid_points: int,
        is_separable: bool,
    ) -> None:
        self.depth = depth
        self.is_separable = is_separable
        """It becomes false if moves turn out not to add up."""
        self.passes = 0
        """How many passes it has finished."""
        self._variables = variables
        self._is_integer = is_integer
        self._lines_at_once = lines_at_once
        self._grid_points = grid_points
        self._left_in_pass = np.empty(0, np.intp)
        self._lines: dict[int, tuple[Floats, Floats]] = {}
        """By position in `variables`. Each y is relative to the line's best point."""
        self._best_positions = np.zeros(len(variables))
        self._fruitless = np.zeros(len(variables), np.intp)
        self._has_seen_ripples = False

    @property
    def is_finished(self) -> bool:
        """Whether every variable rests. A further visit begins all lines afresh."""
        return bool(self._rests(np.arange(len(self._variables))).all())

    def iterate(self, incumbent: Incumbent, rng: Generator) -> Proposing[None]:
        """Visit the next few variables, and move the incumbent if that gains."""
        if self._lines and not len(self._left_in_pass) and self.passes.bit_count() == 1:
            yield from self._check_separability(incumbent, rng)
        rows = self._next_rows(rng)
        variables, before = self._variables[rows], incumbent.value
        box = incumbent.box.subset(variables)
        evaluated: dict[float, float] = {}  # Of a single line, whose best point then needs no further evaluation.

        # An integer's interval has a unit for each whole number, which lies at the unit's middle.
        units = np.where(self._is_integer[rows], 1 / box.width, 0.0)[:, None]

        def changes_at(columns: Indices, fractions: Floats) -> Proposing[Floats]:
            positions = np.minimum(box.lower[columns] + fractions * box.width[columns], box.upper[columns])
            values = yield from incumbent.probed(variables[columns], positions)
            if len(rows) == 1:
                evaluated.update(zip(positions.tolist(), values.tolist(), strict=True))
            return values - before

        here = _snapped(((incumbent.x[variables] - box.lower) / box.width)[:, None], units)
        if all(row in self._lines for row in rows.tolist()):
            t, y = self._stored_lines(rows)
            best_t = t[np.arange(len(rows)), y.argmin(axis=1)]
            has_moved = incumbent.x[variables] != self._best_positions[rows]  # By another solver.
            here[~has_moved, 0] = best_t[~has_moved]  # Otherwise rounding would make two points of one.
            moved = np.flatnonzero(has_moved)
            offsets = yield from changes_at(moved, best_t[moved])
            y[moved] += np.where(np.isfinite(offsets), offsets, 0.0)[:, None]
        else:
            inner = (np.arange(self._grid_points) + rng.random((len(rows), 1))) / max(self._grid_points, 1)
            t = _snapped(np.column_stack((np.zeros(len(rows)), inner, np.ones(len(rows)))), units)
            changes = yield from changes_at(np.arange(len(rows)).repeat(t.shape[1]), t.ravel())
            y, self._fruitless[rows] = changes.reshape(t.shape), 0
        t, y = np.column_stack((t, here)), np.column_stack((y, np.zeros(len(rows))))

        for _ in range(self.depth):
            t, y = _sorted_and_distinct(t, y)
            is_rippled = _has_an_inner_maximum(y, _ROUNDOFF * abs(before))
            self._has_seen_ripples |= bool(is_rippled.any())
            active = np.flatnonzero(~self._rests(rows))
            if not len(active):
                break
            forces_step = is_rippled & (np.count_nonzero(np.diff(t), axis=1) % _STEP_PERIOD == 0)
            new_t, new_y = t[:, -1].copy(), y[:, -1].copy()
            new_t[active] = _next_fractions(t, y, units, _ROUNDOFF * abs(before), is_rippled, forces_step)[active]
            new_y[active] = yield from changes_at(active, new_t[active])
            has_gained = new_y < y.min(axis=1) - _ROUNDOFF * abs(before)
            self._fruitless[rows] = np.where(has_gained, 0, self._fruitless[rows] + 1)
            t, y = np.column_stack((t, new_t)), np.column_stack((y, new_y))

        gains = -y.min(axis=1)
        targets = np.minimum(box.lower + t[np.arange(len(rows)), y.argmin(axis=1)] * box.width, box.upper)
        if evaluated.get(targets[0], before) < before:
            incumbent.move(variables, targets, evaluated[targets[0]])
        else:
            yield from combine_moves(incumbent, variables, targets, gains)
        self.is_separable &= _add_up(-gains, before, incumbent.value)
        if self.is_separable:
            self._lines.update(zip(rows.tolist(), zip(t, y + gains[:, None], strict=True), strict=True))
            self._best_positions[rows] = incumbent.x[variables]
        else:
            self._lines.clear()
        self.passes += not len(self._left_in_pass)

    def _check_separability(self, incumbent: Incumbent, rng: Generator) -> Proposing[None]:
        """Move each variable to a random point of its line at once, and see whether the changes add up."""
        rows = np.flatnonzero(incumbent.x[self._variables] == self._best_positions)
        if len(rows) < 2:
            return
        t, y = self._stored_lines(rows)
        chosen = np.arange(len(rows)), (rng.random(y.shape) * np.isfinite(y)).argmax(axis=1)
        box = incumbent.box.subset(self._variables[rows])
        (value,) = yield from incumbent.replaced(
            self._variables[rows], box.clip(box.lower + t[chosen][None] * box.width)
        )
        self.is_separable &= _add_up(y[chosen], incumbent.value, value)

    def _rests(self, rows: Indices) -> Flags:
        return self._fruitless[rows] >= (_RIPPLED_PATIENCE if self._has_seen_ripples else _PATIENCE)

    def _next_rows(self, rng: Generator) -> Indices:
        """Return the positions in `variables` of those to visit now."""
        if not len(self._left_in_pass):
            if self.is_finished or not self.is_separable:
                self._lines.clear()
                self._fruitless[:] = 0
            order = rng.permutation(len(self._variables))
            self._left_in_pass = order[~self._rests(order)]
        rows, self._left_in_pass = np.split(self._left_in_pass, [self._lines_at_once])
        return rows

    def _stored_lines(self, rows: Indices) -> tuple[Floats, Floats]:
        """Return the lines as rows of equal length. A shorter one repeats its last point."""
        lines = [self._lines[row] for row in rows.tolist()]
        columns = np.arange(max(len(t) for t, _ in lines))
        t, y = (np.array([line[part].take(columns, mode="clip") for line in lines]) for part in (0, 1))
        return t, y


def _add_up(changes: Floats, before: float, after: float) -> bool:
    return bool(abs(before + changes.sum() - after) <= _ADDITIVE_ERROR * (np.abs(changes).sum() + abs(before)))


def _snapped(t: Floats, units: Floats) -> Floats:
    """Return the fractions, with those of an integer moved to the middle of their unit."""
    if not units.any():
        return t
    return np.where(units > 0, (np.minimum(np.floor(t / units), np.rint(1 / units) - 1) + 1 / 2) * units, t)


def _sorted_and_distinct(t: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Sort each line. In place of its repeated points, it ends with as many repeats of its last one as it must."""
    rows = np.arange(len(t))[:, None]
    order = t.argsort(axis=1, kind="stable")
    is_repeat = np.diff(t[rows, order], prepend=-1.0) == 0
    if is_repeat.any():
        counts = np.count_nonzero(~is_repeat, axis=1, keepdims=True)
        distinct = order[rows, is_repeat.argsort(axis=1, kind="stable")]
        order = distinct[rows, np.minimum(np.arange(counts.max()), counts - 1)]
    return t[rows, order], y[rows, order]


def _has_an_inner_maximum(y: Floats, rounding: float) -> Flags:
    rises = np.diff(y)
    return np.asarray(((rises[:, :-1] > rounding) & (rises[:, 1:] < -rounding)).any(axis=1))


def _next_fractions(
    t: Floats, y: Floats, units: Floats, rounding: float, is_rippled: Flags, forces_step: Flags
) -> Floats:
    """Return the next point of each sorted line."""
    rows, gaps = np.arange(len(t)), np.diff(t)
    excess = y - y.min(axis=1, keepdims=True)
    highest = np.where(np.isfinite(excess), excess, 0.0).max(axis=1, keepdims=True) + np.finfo(float).tiny
    excess = np.minimum(excess / highest, 2.0)  # A failed point counts as high, but can be compared.
    typical = np.maximum(np.sort(excess)[:, excess.shape[1] // 2], _ROUNDOFF)
    roots = np.sqrt(excess + _STEP_AIM * typical[:, None])
    has_room = gaps > 1.5 * units
    easiest = ((roots[:, 1:] + roots[:, :-1]) / (gaps * has_room)).argmin(axis=1)  # By the root of STEP's difficulty.
    midpoints: Floats = _snapped(t[:, :-1] + gaps / 2, units)[rows, easiest]
    if t.shape[1] < 3:
        return midpoints

    # A parabola through each three neighbours, with its vertex at `offset` from the middle one.
    slopes = np.diff(excess) / gaps
    curvature = np.diff(slopes) / (gaps[:, 1:] + gaps[:, :-1])
    offset = -(slopes[:, :-1] + curvature * gaps[:, :-1]) / (2 * curvature)
    is_inside = (curvature > 0) & (-gaps[:, :-1] < offset) & (offset < gaps[:, 1:])
    is_bracket = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0)
    vertices = _snapped(t[:, 1:-1] + offset, units)
    is_new = (vertices != t[:, :-2]) & (vertices != t[:, 1:-1]) & (vertices != t[:, 2:])
    is_usable = np.where(is_rippled[:, None], is_bracket, is_inside) & is_new
    promised = np.where(is_usable, curvature * offset**2 - excess[:, 1:-1], 0.0)
    best = promised.argmax(axis=1)
    least = np.maximum(rounding / highest[:, 0], _RIPPLED_RESOLUTION * typical * is_rippled)
    fractions: Floats = np.where((promised[rows, best] > least) & ~forces_step, vertices[rows, best], midpoints)
    return fractions
