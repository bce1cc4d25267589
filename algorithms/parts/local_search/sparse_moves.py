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
from algorithms.parts.proposals import Incumbent, Proposing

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
_LEAST_ROOM = 0.99
"""An integer counts as being on a bound if it has less room than this."""
_INTEGER_REACH = 1.5
"""In a move of several, an integer changes by up to at least this much, which rounds to 1."""
_ANY_PARTNER_SHARE = 0.3
"""The fraction of partners that are drawn uniformly."""
_PRIOR_SUCCESSES = 5.0
"""Near neighbours in index are favoured at first, as if this many exchanges among them had gained."""


class SparseMoveSearch:
    """Tries a batch of moves from an incumbent, and keeps all that gain if they also gain together.

    `least_moves` is the smallest change that has an effect, for each variable: 1 for an integer, and else 0.
    """

    def __init__(self, box: Box, variables: Indices, least_moves: Floats) -> None:
        n = len(variables)
        self._box = box.subset(variables)
        self._variables = variables
        self._least_moves = least_moves
        self._gains = np.zeros((3, _LENGTHS))
        self._trials = np.ones((3, _LENGTHS))
        prior = np.tile(_EXPLORATION_DECAY ** np.arange(_LENGTHS), (3, 1))
        self._prior = prior / prior.sum()
        offsets = np.arange(1, max(n, 2))
        nearness = 1 / np.minimum(offsets, max(n, 2) - offsets)
        self._offset_successes = _PRIOR_SUCCESSES * nearness / nearness.sum()

    def iterate(self, incumbent: Incumbent, count: int, rng: Generator) -> Proposing[None]:
        """Evaluate `count` moves and, if several gain, their combination."""
        x, value = incumbent.x[self._variables], incumbent.value
        rates = self._gains / self._trials
        total = rates.sum()
        odds = _EXPLORATION * self._prior + (1 - _EXPLORATION) * rates / total if 0 < total < np.inf else self._prior
        classes = _draw(odds.ravel(), count, rng)
        kinds, lengths = np.divmod(classes, _LENGTHS)
        moved, changes, offsets = self._moves(x, kinds, _LENGTH_RATIO ** -(lengths + rng.random(count)), rng)
        touched, columns = np.unique(moved, return_inverse=True)
        blocks = np.tile(x[touched], (count, 1))
        np.add.at(blocks, (np.arange(count)[:, None], columns.reshape(moved.shape)), changes)
        blocks.clip(self._box.lower[touched], self._box.upper[touched], out=blocks)
        values = yield from incumbent.improve(self._variables[touched], blocks)

        gains = np.maximum(value - values, 0)
        decay = 1 - min(count / (_BASE_MEMORY + _MEMORY_PER_VARIABLE * len(x)), 1 / 2)
        self._gains = decay * self._gains + np.bincount(classes, gains, odds.size).reshape(odds.shape)
        trials = decay * self._trials + np.bincount(classes, None, odds.size).reshape(odds.shape)
        self._trials = np.maximum(trials, _MIN_TRIALS)
        winners = np.flatnonzero(gains)
        if len(winners):
            np.add.at(self._offset_successes, offsets[winners[kinds[winners] == _EXCHANGE]] - 1, 1)
        if len(winners) > 1:
            yield from _combine(
                incumbent, self._variables[touched], x[touched], blocks[winners[values[winners].argsort()]]
            )

    def _moves(self, x: Floats, kinds: Indices, lengths: Floats, rng: Generator) -> tuple[Indices, Floats, Indices]:
        """Return a row of variables for each move, a row of their changes, and each partner's offset in index."""
        box, n, count, least = self._box, len(x), len(kinds), self._least_moves
        fewest, most = _SEVERAL_RANGE
        pick, side, how, anywhere, adjacent, size = rng.random((6, count))
        first = (pick * n).astype(np.intp)
        uniform = (anywhere * len(self._offset_successes)).astype(np.intp)
        offsets = 1 + np.where(how < _ANY_PARTNER_SHARE, uniform, _draw(self._offset_successes, count, rng))
        partner = (first + offsets) % n

        # A variable on a bound moves inwards. A move ends at a bound, so that optima on bounds are met exactly.
        room_down, room_up = x[first] - box.lower[first], box.upper[first] - x[first]
        least_room = _LEAST_ROOM * least[first]
        goes_up = (room_down <= least_room) | ((side < 1 / 2) & (room_up > least_room))
        change = np.minimum(np.maximum(lengths * box.width[first], least[first]), np.where(goes_up, room_up, room_down))
        change = np.where(goes_up, change, -change)
        exchanged = np.minimum(np.maximum(change, x[partner] - box.upper[partner]), x[partner] - box.lower[partner])
        exchanged *= (kinds == _EXCHANGE) & (partner != first)

        # The further variables of a move of several are the next in index, or any.
        further = np.arange(1, most)
        places, amounts = rng.random((2, count, len(further)))
        others = np.where(adjacent[:, None] < 1 / 2, (first[:, None] + further) % n, (places * n).astype(np.intp))
        sizes = (kinds == _SEVERAL) * (fewest + (size * (most - fewest + 1)).astype(np.intp))
        reach = np.maximum(lengths[:, None] * box.width[others], _INTEGER_REACH * least[others])
        of_others = (further < sizes[:, None]) * reach * (2 * amounts - 1)

        changes = np.column_stack((np.where(exchanged != 0, exchanged, change), -exchanged, of_others))
        return np.column_stack((first, partner, others)), changes, offsets


def _combine(incumbent: Incumbent, variables: Indices, x: Floats, winners: Floats) -> Proposing[None]:
    """Evaluate `x` with as many of the winners' moves as touch different variables, taking the best first."""
    combined = winners[0].copy()
    for winner in winners[1:]:
        moved = winner != x
        if (combined[moved] == x[moved]).all():
            combined[moved] = winner[moved]
    if (combined != winners[0]).any():
        yield from incumbent.improve(variables, combined[None])


def _draw(weights: Floats, count: int, rng: Generator) -> Indices:
    """Return `count` indices, drawn in proportion to `weights`."""
    totals = weights.cumsum()
    indices: Indices = totals[:-1].searchsorted(rng.random(count) * totals[-1], side="right")
    return indices
