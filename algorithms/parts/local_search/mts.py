"""MTS-LS1 of Tseng and Chen (2008), in the form that SHADE-ILS's code gives it: a search of one variable at a time."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector

INITIAL_STEP = 0.2
"""A variable's first step, in box widths."""
_MIN_STEP = 5e-18
"""A step that ends a call shorter than this is reset to the initial one."""
_MOVES = (-1.0, 0.5)
"""The multiples of its step by which a variable is moved. The second is tried only if the first makes things worse."""


def mts_ls1(incumbent: ContextVector, steps: Floats, evaluations: int, rng: Generator) -> None:
    """Improve `incumbent` for about that many evaluations, halving in place the step of each variable that fails.

    It tries every variable once, in random order, and then takes them in the order of their latest gains.
    """
    search, box = incumbent.search, incumbent.search.box
    limit = search.evaluations + evaluations

    def try_variable(variable: int) -> float:
        """Move the variable if that gains, and return the gain."""
        index = np.array([variable])
        before = incumbent.value
        for multiple in _MOVES:
            target = incumbent.x[variable] + multiple * steps[variable] * box.width[variable]
            target = min(max(target, box.lower[variable]), box.upper[variable])
            if incumbent.improve(index, np.array([[target]])).item() <= before:
                break
        if incumbent.value < before:
            return before - incumbent.value
        steps[variable] /= 2
        return 0.0

    gains = np.zeros(search.dimension)
    for variable in rng.permutation(search.dimension).tolist():
        if search.evaluations < limit:
            gains[variable] = try_variable(variable)

    order = np.argsort(-gains, kind="stable")
    position = 0
    while search.evaluations < limit:
        next_position = (position + 1) % len(order)
        gain = try_variable(order[position])
        gains[order[position]] = gain
        if gain == 0:
            position = next_position
        elif gain < gains[order[next_position]]:
            order = np.argsort(-gains, kind="stable")
    steps[steps < _MIN_STEP] = INITIAL_STEP
