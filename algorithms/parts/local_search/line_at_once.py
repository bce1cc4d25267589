"""A line search for several workers, which tries many lengths at once."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.parts.derivatives.trials import Trials
from algorithms.parts.proposals import Incumbent, Proposal, Proposing

_MULTIPLES = np.array([1.0, 0.4, 2.5, 0.13, 6.0, 0.65, 1.6, 0.04, 0.25, 4.0, 0.01, 15.0])
"""The multiples of the step that are tried, the likeliest first."""
_SHRINKAGE = 0.1
"""If no trial gains, the step becomes this fraction of the shortest."""
_SHORTEST = 1e-7
"""The search is given up when the step has shrunk to this fraction."""


def search_line_at_once(
    incumbent: Incumbent,
    variables: Indices,
    step: Floats,
    slope: float,
    batch_size: int,
    differences_at: Callable[[Incumbent], Iterable[Proposal]],
) -> Proposing[None]:
    """Move the incumbent by a good multiple of `step`, if any gains.

    Args:
        slope: the change of the value over the step, if the function were linear.
        differences_at: gives the proposals for the next gradient, if the incumbent were to stand at a trial.
    """
    box, x, start = incumbent.box.subset(variables), incumbent.x[variables], incumbent.value
    trials = Trials(batch_size, len(x), lambda trial: differences_at(incumbent.with_replaced(variables, trial)))
    multiples = _MULTIPLES[: trials.most]

    def nearest_to_the_vertex(slope: float, first: Floats) -> int:
        """Return 0 if the parabola through the first trial promises too little more than that has gained."""
        bend = first.item() - start - slope
        vertex = -slope / (2 * bend) if bend > 0 else np.inf
        if vertex > 0 and 1 - (1 - 1 / vertex) ** 2 >= trials.good_share:
            return 0
        return int(np.abs(np.log(multiples / np.clip(vertex, multiples.min(), multiples.max()))).argmin())

    length = 1.0
    while length > _SHORTEST:
        points = box.clip(x + (length * multiples)[:, None] * step)
        values = yield from trials.evaluated(
            points,
            partial(incumbent.replaced, variables),
            lambda values: values.min() < start,
            partial(nearest_to_the_vertex, length * slope),
        )
        if values.min() < start:
            row = trials.choose(start - values)
            incumbent.move(variables, points[row], values.item(row))
            return
        length *= _SHRINKAGE * multiples.min()
