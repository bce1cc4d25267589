"""The test for many local minima, on functions of which the answer is known."""

import numpy as np
import pytest

from algorithms.portfolio.structure.multimodality import is_multimodal
from tests.algorithms.proposing import carry_out, incumbent_at


def seems_multimodal(function, seed):
    base = incumbent_at(function, np.zeros(3))
    return carry_out(is_multimodal(base, np.arange(3), 0.0, np.random.default_rng(seed)), function)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("term", [np.positive, np.abs, np.square])
def test_rounding_is_not_taken_for_ripples_where_the_best_value_is_zero(term, seed):
    assert not seems_multimodal(lambda x: term(3.7 * x).sum(axis=1), seed)


@pytest.mark.parametrize("beyond", [0.0, 1e300, np.inf])
def test_ripples_are_seen_also_beside_a_huge_penalty(beyond):
    def rastrigin(x):
        return ((5 * x) ** 2 - 10 * np.cos(10 * np.pi * x)).sum(axis=1) + np.where(x.max(axis=1) > 0.9, beyond, 0)

    assert seems_multimodal(rastrigin, 0)
