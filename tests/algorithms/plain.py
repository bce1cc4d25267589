"""An objective for tests that make an evaluator by hand."""

import numpy as np

from algorithms.evaluation.objective import Objective


class Plain(Objective):
    """Calls a function of one point."""

    def __init__(self, function):
        self.function = function

    def values(self, points):
        return np.array([self.function(point.copy()) for point in points], dtype=float)
