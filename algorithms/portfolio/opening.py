"""The first evaluations of a run. They go on until one has a value, since only that shows what outputs there are."""

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.answering.asynchronous import AsynchronousDispatcher
from algorithms.evaluation.evaluator import Evaluator

_NEAR = 1e-3
"""A spare point near the best differs from it by about this fraction of each real variable."""
_ATTEMPTS = 10
"""So many spare points of each kind are offered, since with integers they may be known."""


def open_in_batches(search: Evaluator, rng: Generator, batch_size: int) -> bool:
    """Evaluate the user's starting points, or else random ones. Return whether the best is the user's."""
    first_point = search.sample(1, rng)
    if not search.evaluations:  # Otherwise that is the best of several starts, or of the known points.
        search.evaluate(first_point)
    has_good_start = search.starts is not None and search.ledger.has_seen_a_value
    while not search.ledger.has_seen_a_value:
        search.evaluate(search.sample(batch_size, rng))
    return has_good_start


def open_asynchronously(search: Evaluator, dispatcher: AsynchronousDispatcher, rng: Generator) -> bool:
    """Do the same, and give spare points to the other workers meanwhile."""
    starts = deque(search.problem.space.encoded_starts)
    awaited: set[int] = set()
    begun = {search.problem.decode(point[None]).tobytes() for point in (*starts, *dispatcher.awaited_points.values())}
    if search.starts is not None:
        search.starts.are_owed = False
        search.sample(1, rng)  # So that no restart takes the point at which the run begins.

    def new_point(*, is_near: bool) -> Floats:
        for point in spare_points(search, rng, is_near=is_near):
            if (key := search.problem.decode(point[None]).tobytes()) not in begun:
                begun.add(key)
                break
        return point

    while starts or awaited:
        if not dispatcher.wants_a_point:
            if arrival := dispatcher.next_arrival():
                awaited.discard(arrival.number)
        elif starts:
            awaited.add(dispatcher.begin(starts.popleft()))
        else:
            dispatcher.begin(new_point(is_near=True), is_spare=True)
    has_good_start = search.starts is not None and search.ledger.has_seen_a_value
    while not search.ledger.has_seen_a_value:
        if dispatcher.wants_a_point:
            dispatcher.begin(new_point(is_near=False))
        else:
            dispatcher.next_arrival()
    return has_good_start


def spare_points(search: Evaluator, rng: Generator, *, is_near: bool = True) -> Iterator[Floats]:
    """Yield random points of the box for a worker that no solver has a use for.

    If the user has given a start, the first lie near the best point. A far one that happens to be better would draw
    the first descent out of the basin that the user has chosen.
    """
    space, ledger = search.problem.space, search.ledger
    region = search.box if search.starts is None else search.starts.region
    if is_near and search.starts is not None:
        centre = ledger.best_point if ledger.has_seen_a_value else space.encoded_starts[0]
        x, lower, upper = space.decode(np.array([centre, region.lower, region.upper]))
        sizes = np.where(x == 0, upper - lower, np.minimum(np.abs(x), upper - lower))
        for _ in range(_ATTEMPTS):
            moved = x + np.where(space.is_integer, 0.0, _NEAR * sizes * rng.standard_normal(len(x)))
            yield search.box.clip(space.encode(moved.clip(space.lower, space.upper)[None]))[0]
    for _ in range(_ATTEMPTS):
        yield region.sample(1, rng)[0]
