"""The evolution strategy and its covariance models."""

import numpy as np
import pytest

from algorithms.evaluation.box import Box
from algorithms.parts.evolution.covariance import LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import EvolutionStrategy, Recombination


def test_the_triangular_system_of_lm_ma_es_equals_its_papers_loop():
    rng, n = np.random.default_rng(0), 40
    covariance = LimitedMemoryCovariance(Recombination(n, 15))
    for _ in range(30):
        z = rng.normal(size=(15, n))
        covariance.update(z, z, h_sigma=True)
    expected = z.copy()
    for j, path in enumerate(covariance.paths):
        rate = 1 / (1.5**j * n)
        expected = (1 - rate) * expected + rate * np.outer(expected @ path, path)
    assert covariance.transform(z) == pytest.approx(expected, rel=1e-9)


def test_a_strategy_can_be_moved_to_any_point_of_its_box():
    box, x = Box.cube(-1, 3, 5), np.array([-1, -0.99, 0.5, 2.95, 3])
    assert EvolutionStrategy(box, x, LimitedMemoryCovariance).centre == pytest.approx(x, abs=1e-12)
