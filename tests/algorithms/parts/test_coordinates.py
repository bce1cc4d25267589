"""The searches along single variables."""

import numpy as np

from algorithms.evaluation.box import Box
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.local_search.coordinates import combine_moves
from ccpso import Evaluator
from tests.algorithms.plain import Plain


def test_a_gain_of_rounding_at_the_same_point_moves_nothing():
    incumbent = ContextVector(Evaluator.of(Plain(sum), Box.cube(0, 1, 2), 9), np.zeros(2))
    assert (
        combine_moves(incumbent, np.arange(2), np.zeros(2), np.array([1e-17, 0])) and incumbent.search.evaluations == 1
    )
