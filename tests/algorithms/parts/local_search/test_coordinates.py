"""The searches along single variables."""

import numpy as np

from algorithms.parts.local_search.coordinates import combine_moves
from tests.algorithms.proposing import carry_out, incumbent_at
from tests.algorithms.watched import Watched


def test_a_gain_of_rounding_at_the_same_point_moves_nothing():
    function = Watched()
    incumbent = incumbent_at(function, np.zeros(2))
    assert carry_out(combine_moves(incumbent, np.arange(2), np.zeros(2), np.array([1e-17, 0])), function)
    assert len(function.points) == 1
