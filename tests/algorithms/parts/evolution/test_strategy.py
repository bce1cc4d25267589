"""The evolution strategy and its covariance models."""

import numpy as np
import pytest

from algorithms.evaluation.box import Box
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance, LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import EvolutionStrategy, Recombination
from experiments.functions.rotations import random_rotation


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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("covariance", "is_diagonal"), [(FullCovariance, False), (DiagonalCovariance, True)])
def test_it_learns_an_ellipsoid_about_as_fast_as_pycma(covariance, is_diagonal):
    cma = pytest.importorskip("cma")
    rotation = np.eye(8) if is_diagonal else random_rotation(8, np.random.default_rng(0))

    def generations(ask, tell):
        for generation in range(2000):
            points = np.array(ask())
            values = np.square((points - 1) @ rotation) @ np.geomspace(1, 1e6, 8)
            if values.min() < 1e-8:
                return generation
            tell(points, values)
        pytest.fail("it has not converged")

    def ours(seed):
        strategy, rng = (
            EvolutionStrategy(Box.cube(-50, 50, 8), np.zeros(8), covariance, sigma=0.01),
            np.random.default_rng(seed),
        )
        return generations(lambda: strategy.ask(rng), lambda _, values: strategy.tell(values))

    def pycmas(seed):
        strategy = cma.CMAEvolutionStrategy(np.zeros(8), 1, {"seed": seed, "verbose": -9, "CMA_diagonal": is_diagonal})
        return generations(strategy.ask, lambda points, values: strategy.tell(list(points), list(values)))

    assert sum(map(ours, (1, 2, 3))) < (1.6 if is_diagonal else 1.2) * sum(map(pycmas, (1, 2, 3)))
