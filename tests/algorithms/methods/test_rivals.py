"""What is particular to the evolution strategies, SHADE-ILS and the early systems."""

import numpy as np
import pytest

from algorithms.methods.shade_ils import AdaptiveLocalSearch
from ccpso import minimize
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
