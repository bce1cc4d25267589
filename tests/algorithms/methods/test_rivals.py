"""What is particular to the evolution strategies, SHADE-ILS and the early systems."""

import numpy as np
import pytest

from algorithms import minimize
from algorithms.evaluation.box import Box
from algorithms.methods.shade_ils import AdaptiveLocalSearch
from algorithms.parts.evolution.covariance import LimitedMemoryCovariance
from algorithms.parts.evolution.strategy import EvolutionStrategy, Recombination
from experiments.functions.rotations import random_rotation

ROTATION = random_rotation(10, np.random.default_rng(0))


def ellipsoid(x, optimum=1.0):
    return ((x - optimum) @ ROTATION) ** 2 @ np.logspace(0, 6, 10)


@pytest.mark.parametrize("optimum", [1.0, 5.0, 4.99])
def test_cma_es_learns_a_rotated_ellipsoid_also_with_its_optimum_in_a_corner(optimum):
    assert minimize(ellipsoid, [(-5, 5)] * 10, "cma-es", args=optimum, budget=25_000, rng=0, vectorized=True).fun < 1e-8


def test_cma_es_restarts_with_twice_the_population():
    sizes = []
    minimize(lambda x: sizes.append(len(x)) or np.ones(len(x)), [(0, 1)] * 10, "cma-es", budget=2000, vectorized=True)
    assert list(dict.fromkeys(size for size in sizes if size > 9))[:3] == [10, 20, 40]


def test_cma_es_refuses_a_matrix_that_would_not_fit():
    with pytest.raises(ValueError, match=r"sep-cma-es.*lm-ma-es"):
        minimize(sum, [(0, 1)] * 50_000, "cma-es")


def test_the_triangular_system_of_lm_ma_es_equals_its_papers_loop():
    rng, n = np.random.default_rng(0), 40
    covariance = LimitedMemoryCovariance(Recombination(n, 15))
    for _ in range(30):
        covariance.update(z := rng.normal(size=(15, n)), z, True)
    expected = z.copy()
    for j, path in enumerate(covariance.paths):
        rate = 1 / (1.5**j * n)
        expected = (1 - rate) * expected + rate * np.outer(expected @ path, path)
    assert covariance.transform(z) == pytest.approx(expected, rel=1e-9)


def test_a_strategy_can_be_moved_to_any_point_of_its_box():
    box, x = Box.cube(-1, 3, 5), np.array([-1, -0.99, 0.5, 2.95, 3])
    assert EvolutionStrategy(box, x, LimitedMemoryCovariance).centre == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("method", ["cma-es", "sep-cma-es", "lm-ma-es", "shade-ils", "cc-rdg3"])
def test_starting_at_the_centre_is_a_parameter(method):
    assert minimize(lambda x: x @ x, [(-5, 5)] * 9, method, budget=110, rng=0, start="centre").fun == 0


def test_the_papers_choice_of_local_search_keeps_to_the_descent_where_that_gains_more(monkeypatch):
    used, search = {}, AdaptiveLocalSearch.run
    for rule in ("paper", "code"):
        seen = used[rule] = []
        monkeypatch.setattr(
            AdaptiveLocalSearch, "run", lambda self, *rest, seen=seen: seen.append(self.method) or search(self, *rest)
        )
        minimize(ellipsoid, [(-5, 5)] * 10, "shade-ils", budget=9000, rng=0, vectorized=True, choice=rule)
    assert np.mean(used["paper"]) > np.mean(used["code"])


def test_ccga_2_scores_each_member_twice():
    for method, expected in (("ccga-1", [1, 1]), ("ccga-2", [1, 3])):
        batches = []
        minimize(
            lambda x, seen=batches: seen.append(x) or x[:, 0], [(0, 1)] * 3, method, budget=300, rng=0, vectorized=True
        )
        assert [np.count_nonzero(np.ptp(batch, axis=0)) for batch in batches[1:3]] == expected
