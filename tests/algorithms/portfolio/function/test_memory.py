"""Known points are looked up, and give what the function would."""

import numpy as np

from algorithms.portfolio.function.memory import Memory
from tests.algorithms.portfolio.support import inside_a_search
from tests.algorithms.watched import Watched


def outcomes(points):
    return np.column_stack((np.rint(points) @ [1, 10], -np.rint(points[:, 0])))


def new_memory(budget=1000, **keywords):
    return inside_a_search(lambda function: Memory(function.search), Watched(), [(0, 4)] * 2, budget, **keywords)


def test_points_that_round_to_the_same_integers_are_evaluated_once_and_get_their_own_outcomes():
    memory, watched = new_memory(integrality=True), Watched(outcomes)
    batches = np.random.default_rng(0).uniform(0, 4, (10, 8, 2))
    for batch in batches:
        assert np.array_equal(memory.table(batch, watched, looks_up=True), outcomes(batch))
    assert len(watched.points) == len(np.unique(np.rint(batches).reshape(-1, 2), axis=0))


def test_repeats_are_evaluated_on_request_and_real_points_that_differ_in_a_bit_are_two():
    memory, watched = new_memory(), Watched(outcomes)
    memory.table(np.ones((3, 2)), watched, looks_up=False)[:] = 0  # The caller may change its table.
    points = np.array([[1, 1], [1, np.nextafter(1, 2)]])
    assert np.array_equal(memory.table(points, watched, looks_up=True), outcomes(points))
    assert list(map(len, watched.batches)) == [3, 1]


def test_it_tells_when_solvers_only_ask_for_known_points_and_when_no_other_is_left():
    memory, watched = new_memory(integrality=True), Watched(outcomes)
    memory.table(np.ones((2, 2)), watched, looks_up=True)
    assert not memory.is_asked_too_often and not memory.knows_every_point
    memory.table(np.ones((1000, 2)), watched, looks_up=True)
    assert memory.is_asked_too_often and len(watched.points) == 1
    memory.table(np.array(list(np.ndindex(5, 5)), dtype=float), watched, looks_up=True)
    assert memory.knows_every_point
