"""MTS-LS1 of Tseng and Chen (2008), in the form that SHADE-ILS's code gives it: one variable at a time."""

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector

FIRST_STEP = 0.2
"""In box widths."""


def mts_ls1(here: ContextVector, steps: Floats, evaluations: int, rng: Generator) -> None:
    """Moves `here`, and halves `steps` in place. It tries each variable, then stays with those that gained most."""
    search, box = here.search, here.search.box
    limit = search.evaluations + evaluations

    def gain_from(at: int) -> float:
        group, before = np.array([at]), here.value
        for factor in (-1.0, 0.5):
            target = min(max(here.x[at] + factor * steps[at] * box.width[at], box.lower[at]), box.upper[at])
            if not here.improve(group, np.array([[target]])).item() > before:
                break
        if here.value < before:
            return before - here.value
        steps[at] /= 2
        return 0.0

    gains = np.zeros(search.dimension)
    for at in rng.permutation(search.dimension).tolist():
        if search.evaluations < limit:
            gains[at] = gain_from(at)
    order, position = np.argsort(-gains, kind="stable"), 0
    while search.evaluations < limit:
        following = (position + 1) % len(order)
        gains[order[position]] = gain = gain_from(order[position])
        if not gain:
            position = following
        elif gain < gains[order[following]]:
            order = np.argsort(-gains, kind="stable")
    steps[steps < 5e-18] = FIRST_STEP
