"""A greedy random search whose moves change one variable, or two, or a few.

There are three kinds of move:

    single      one variable
    exchange    one variable rises by as much as another falls, which keeps their sum. Where a total is held by a
                penalty, as in a budget or a balance, every single move loses and only these can gain
    several     a few variables, each by its own amount

Each kind comes in lengths from the width of the box downwards. Kinds and lengths are drawn in proportion to their
recent gains, and the partners of an exchange by the distances in index at which exchanges have gained.
"""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector

_SINGLE, _EXCHANGE, _SEVERAL = range(3)
_LENGTHS, _LENGTH_RATIO = 12, 3.0
"""How many classes of length there are, and how much shorter each is than the one before."""
_EXPLORATION = 0.3
"""The fraction of the moves that are drawn without regard to gains."""
_EXPLORATION_DECAY = 0.7
"""Among those, each class of length is this much rarer than the one before."""
_BASE_MEMORY, _MEMORY_PER_VARIABLE = 200, 5
"""Gains are remembered for about the first plus the second times n evaluations."""
_MIN_TRIALS = 0.5
"""Keeps the gain per trial finite."""
_SEVERAL_RANGE = (2, 4)
"""The least and the most variables of a move of several."""
_ANY_PARTNER_SHARE = 0.3
"""The fraction of partners that are drawn uniformly."""
_PRIOR_SUCCESSES = 5.0
"""Near neighbours in index are favoured at first, as if this many exchanges among them had gained."""


class SparseMoveSearch:
    """Tries a batch of moves from a context vector, and keeps all that gain if they also gain together.

    `least_moves` is the smallest change that has an effect, for each variable: 1 for an integer, and else 0.
    """

    def __init__(self, box: Box, variables: Indices, least_moves: Floats, *, exchanges: bool = True) -> None:
        n = len(variables)
        self._box = box.subset(variables)
        self._variables = variables
        self._least_moves = least_moves
        self._gains = np.zeros((3, _LENGTHS))
        self._trials = np.ones((3, _LENGTHS))
        prior = np.tile(_EXPLORATION_DECAY ** np.arange(_LENGTHS), (3, 1))
        if not exchanges:
            prior[_EXCHANGE] = 0
        self._prior = prior / prior.sum()
        offsets = np.arange(1, max(n, 2))
        nearness = 1 / np.minimum(offsets, max(n, 2) - offsets)
        self._offset_successes = _PRIOR_SUCCESSES * nearness / nearness.sum()

    def iterate(self, incumbent: ContextVector, count: int, rng: Generator) -> None:
        """Evaluate `count` moves and, if several gain, their combination."""
        x, value = incumbent.x[self._variables], incumbent.value
        rates = self._gains / self._trials
        total = rates.sum()
        odds = _EXPLORATION * self._prior + (1 - _EXPLORATION) * rates / total if 0 < total < np.inf else self._prior
        classes = _draw(odds.ravel(), count, rng)
        kinds, lengths = np.divmod(classes, _LENGTHS)
        points, offsets = self._moved(x, kinds, _LENGTH_RATIO ** -(lengths + rng.random(count)), rng)
        values = incumbent.improve(self._variables, points)

        gains = np.maximum(value - values, 0)
        decay = 1 - min(count / (_BASE_MEMORY + _MEMORY_PER_VARIABLE * len(x)), 1 / 2)
        self._gains = decay * self._gains + np.bincount(classes, gains, odds.size).reshape(odds.shape)
        trials = decay * self._trials + np.bincount(classes, None, odds.size).reshape(odds.shape)
        self._trials = np.maximum(trials, _MIN_TRIALS)
        winners = np.flatnonzero(gains)
        if len(winners):
            np.add.at(self._offset_successes, offsets[winners[kinds[winners] == _EXCHANGE]] - 1, 1)
        if len(winners) > 1:
            self._combine(incumbent, x, points[winners[values[winners].argsort()]])

    def _moved(self, x: Floats, kinds: Indices, lengths: Floats, rng: Generator) -> tuple[Floats, Indices]:
        """Return a point for each move, and the offset in index from each move's first variable to its partner."""
        box, n, count = self._box, len(x), len(kinds)
        lower, upper, least = box.lower, box.upper, self._least_moves
        pick, side, how, anywhere = rng.random((4, count))
        first = (pick * n).astype(np.intp)
        uniform = (anywhere * len(self._offset_successes)).astype(np.intp)
        offsets = 1 + np.where(how < _ANY_PARTNER_SHARE, uniform, _draw(self._offset_successes, count, rng))
        partner = (first + offsets) % n

        # A variable on a bound moves inwards. A move ends at a bound, so that optima on bounds are met exactly.
        room_down, room_up = x[first] - lower[first], upper[first] - x[first]
        goes_up = (room_down <= least[first] * 0.99) | ((side < 1 / 2) & (room_up > least[first] * 0.99))
        change = np.minimum(np.maximum(lengths * box.width[first], least[first]), np.where(goes_up, room_up, room_down))
        change = np.where(goes_up, change, -change)
        exchanged = np.minimum(np.maximum(change, x[partner] - upper[partner]), x[partner] - lower[partner])
        exchanged *= (kinds == _EXCHANGE) & (partner != first)

        points = np.empty((count, n))
        points[:] = x
        rows = np.arange(count)
        points[rows, first] += np.where(exchanged != 0, exchanged, change)
        points[rows, partner] -= exchanged

        rows = np.flatnonzero(kinds == _SEVERAL)
        if len(rows):
            fewest, most = _SEVERAL_RANGE
            draws = rng.random((3, len(rows), most - 1))
            neighbours = first[rows, None] + np.arange(1, most)
            others = np.where(draws[0, :, :1] < 1 / 2, neighbours % n, (draws[1] * n).astype(np.intp))
            takes_part = np.arange(1, most) < fewest + (anywhere[rows, None] * (most - fewest + 1)).astype(np.intp)
            reach = np.maximum(lengths[rows, None] * box.width[others], 1.5 * least[others])
            points[rows[:, None], others] += takes_part * reach * (2 * draws[2] - 1)
        return box.clip(points), offsets

    def _combine(self, incumbent: ContextVector, x: Floats, winners: Floats) -> None:
        """Evaluate `x` with as many of the winners' moves as touch different variables, taking the best first."""
        combined = winners[0].copy()
        for winner in winners[1:]:
            moved = winner != x
            if (combined[moved] == x[moved]).all():
                combined[moved] = winner[moved]
        if (combined != winners[0]).any():
            incumbent.improve(self._variables, combined[None])


def _draw(weights: Floats, count: int, rng: Generator) -> Indices:
    """Return `count` indices, drawn in proportion to `weights`."""
    totals = weights.cumsum()
    indices: Indices = totals[:-1].searchsorted(rng.random(count) * totals[-1], side="right")
    return indices
