"""Searches along each variable on its own. Probes go out as one batch, and their gains are tried together."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.context_vector import ContextVector


def combine(here: ContextVector, group: Indices, targets: Floats, gains: Floats, hoped: Floats | None = None) -> bool:
    """Move to the best mixture of changes that each gained alone. Returns whether their gains about added up."""
    x, before = here.x[group], here.value
    sure = np.where(gains > 0, targets, x)
    rows = [row for row in (hoped, sure) if row is not None and (row != x).any()]
    if rows:
        here.improve(group, np.array(rows))
    if not rows or before - here.value >= 0.5 * gains.sum() or not gains.any():
        return True
    ranks = np.argsort(np.argsort(-gains))
    counts = np.unique(np.ceil(np.count_nonzero(gains) / np.array([2, 4, 16, np.inf])))
    here.improve(group, np.vstack((np.where(ranks < counts[:, None], sure, x), x / 2 + rows[0] / 2)))
    return False


class Parabolas:
    """Each variable has its own step and priority. It is probed on both sides, and moved to the parabola's vertex."""

    def __init__(self, variables: Indices, step: float) -> None:
        self._variables, self._batch = variables, 8.0
        self._steps = np.full(len(variables), step)
        self._priorities, self._visited = np.zeros(len(variables)), np.zeros(len(variables))
        self._round = 0

    def advance(self, here: ContextVector, rng: Generator) -> None:
        count, self._round = min(int(self._batch), len(self._variables)), self._round + 1
        urgency = np.where(self._visited > 0, self._priorities, np.inf)
        urgency[np.argsort(self._visited)[: (count + 3) // 4]] = np.inf
        chosen = np.argpartition(-urgency, count - 1)[:count]
        group, box, before = self._variables[chosen], here.search.box, here.value
        x, lower, upper, width = here.x[group], box.lower[group], box.upper[group], box.width[group]
        step = self._steps[chosen] * rng.uniform(0.8, 1.25, count) * width
        left, right = np.maximum(x - step, lower), np.minimum(x + step, upper)
        left, right = np.where(left < x, left, x / 2 + right / 2), np.where(right > x, right, x / 2 + left / 2)
        at_left, at_right = (here.probed(np.tile(group, 2), np.concatenate((left, right))) - before).reshape(2, -1)

        a, b = (left - x) / width, (right - x) / width
        curvature = (at_right / b - at_left / a) / (b - a)
        vertex = -(at_right / b - curvature * b) / (2 * curvature)
        is_convex = (curvature > 0) & np.isfinite(vertex)
        reach = 8 * self._steps[chosen]
        vertex = np.where(is_convex, vertex.clip(-reach, reach), 0.0)
        targets, gains = np.where(at_left < at_right, left, right), np.maximum(-np.minimum(at_left, at_right), 0)
        hoped = np.where(is_convex, (x + vertex * width).clip(lower, upper), np.where(gains > 0, targets, x))
        added_up = combine(here, group, targets, gains, hoped)

        self._batch = min(self._batch * 1.3, 128) if added_up else max(self._batch * 0.6, 8)
        is_flat, steps = (at_left == 0) & (at_right == 0), self._steps[chosen]
        moved = np.abs(hoped - x) / width
        steps = np.where(is_convex, np.maximum(moved, steps / 8), np.where(gains > 0, 2 * steps, steps / 3))
        steps = np.where(is_flat, 5 * self._steps[chosen], steps)  # A plateau: look further.
        lost = steps * width <= np.spacing(np.abs(x)) + 1e-30 * width
        self._steps[chosen] = np.where(lost, 10 ** rng.uniform(-6, -0.5, count), np.minimum(steps, 0.4))
        expected = np.nan_to_num(np.where(is_convex & ~lost, curvature * steps * steps, 0.0), posinf=0)
        self._priorities[chosen] = np.where(is_flat, self._priorities[chosen] / 2, np.maximum(gains / 2, expected / 4))
        self._visited[chosen] = self._round


class GlobalLines:
    """Brent-STEP of Baudiš and Pošík (2015) on a few variables at a time: a global search of each one's interval.

    It refines a bracket whose parabola promises a new best value. Otherwise it halves the interval in which such a
    value would need the least curvature. Each pass over the variables starts afresh, and goes deeper.
    """

    def __init__(self, variables: Indices, depth: int) -> None:
        self._variables, self._depth, self._waiting = variables, depth, variables[:0]

    def advance(self, here: ContextVector, rng: Generator) -> None:
        if not len(self._waiting):
            self._waiting = rng.permutation(self._variables)
        group, self._waiting = self._waiting[:24], self._waiting[24:]
        lower, upper, rows = here.search.box.lower[group], here.search.box.upper[group], np.arange(len(group))

        def placed(shares: Floats) -> Floats:
            return (lower + shares * (upper - lower)).clip(lower, upper)

        def scored(shares: Floats) -> Floats:
            values = here.probed(np.tile(group, len(shares)), placed(shares).ravel())
            return values.reshape(shares.shape) - here.value

        grid = np.vstack(
            (np.zeros(len(group)), (np.arange(4)[:, None] + rng.random(len(group))) / 4, np.ones(len(group)))
        )
        t = np.vstack((grid, (here.x[group] - lower) / (upper - lower))).T
        y = np.vstack((scored(grid), np.zeros(len(group)))).T
        ceiling = np.where(np.isfinite(y), y, 0).max(axis=1)
        unit = np.maximum(ceiling - y.min(axis=1), 1e-300)[:, None]
        for turn in range(self._depth):
            order = t.argsort(axis=1, kind="stable")
            t, y = np.take_along_axis(t, order, 1), np.take_along_axis(y, order, 1)
            shares = _next_shares(t, np.minimum((y - y.min(axis=1, keepdims=True)) / unit, 2), refine=turn % 4 > 0)
            t, y = np.column_stack((t, shares)), np.column_stack((y, scored(shares[None])[0]))
        best = y.argmin(axis=1)
        combine(here, group, placed(t[rows, best]), -y[rows, best])
        if not len(self._waiting):
            self._depth = min(2 * self._depth, 300)


def _next_shares(t: Floats, y: Floats, *, refine: bool) -> Floats:
    """`y` is the excess over each row's best value, on a scale of about 1."""
    rows, gaps, roots = np.arange(len(t)), np.diff(t), np.sqrt(y + 1e-4)
    easiest = ((roots[:, 1:] + roots[:, :-1]) / gaps).argmin(axis=1)
    shares: Floats = t[rows, easiest] + gaps[rows, easiest] / 2
    if not refine:
        return shares
    slopes = np.diff(y) / gaps
    curvature = np.diff(slopes) / (gaps[:, 1:] + gaps[:, :-1])
    offset = -(slopes[:, :-1] + curvature * gaps[:, :-1]) / (2 * curvature)
    lowest = np.where((slopes[:, :-1] < 0) & (slopes[:, 1:] > 0), y[:, 1:-1] - curvature * offset**2, np.inf)
    best = np.nan_to_num(lowest, nan=np.inf).argmin(axis=1)
    return np.where(lowest[rows, best] < -1e-6, t[rows, best + 1] + offset[rows, best], shares)
