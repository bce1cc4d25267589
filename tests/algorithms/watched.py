"""A function of rows that keeps the batches that it was given."""

import numpy as np


class Watched:
    def __init__(self, function=lambda x: np.abs(x - 0.3).sum(axis=1)):
        self.function, self.batches = function, []

    def __call__(self, points):
        self.batches.append(points.copy())
        return self.function(points)

    @property
    def points(self):
        return np.concatenate(self.batches)
