"""Running a generator of proposals on a plain function, with nothing of the portfolio in between."""

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.parts.proposals import Incumbent, Points


def carry_out(work, answer=None):
    """Run `work` to its end, and return its result. `answer` takes the points of each proposal, as rows."""
    outcomes = None
    with np.errstate(all="ignore"):  # As the portfolio's loop does.
        while True:
            try:
                proposal = work.send(outcomes)
            except StopIteration as end:
                return end.value
            outcomes = answer(proposal.in_box if isinstance(proposal, Points) else proposal.points(slice(None)))


def proposing(function):
    """Return a function of rows as a part expects it: one that is called with `yield from`."""

    def propose(points):
        yield from ()
        return function(points)

    return propose


def incumbent_at(function, x):
    """Return an incumbent in the cube from -1 to 1."""
    return Incumbent(Box.cube(-1, 1, len(x)), x, function(x[None]).item())
