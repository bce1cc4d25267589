"""Under noise the result is an estimate, and whatever ends the search says nothing that contradicts it."""

import numpy as np
import pytest

from ccpso import minimize

BOX = [(-5, 5)] * 3


def noisy_bowl(seed, scale=1.0):
    noise = np.random.default_rng(seed)
    return lambda x: scale * (10 + np.square(x - 1).sum() + 0.1 * noise.normal())


@pytest.mark.parametrize("seed", range(20))
def test_a_target_counts_as_reached_only_if_the_result_reaches_it(seed):
    result = minimize(noisy_bowl(seed), BOX, budget=2000, rng=seed, target=10)
    assert (result.status == 2) == (result.fun <= 10) == result.success
    assert np.square(result.x - 1).sum() < 0.5


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_ends_early_returns_no_point_far_worse_than_one_that_it_has_seen(seed):
    result = minimize(noisy_bowl(seed), BOX, budget=5000, rng=seed, patience=150, history=True)
    true_errors = np.square(result.history["x"] - 1).sum(axis=1)
    assert np.square(result.x - 1).sum() < true_errors.min() + 1


@pytest.mark.filterwarnings("error")
def test_huge_values_give_a_finite_noise_and_no_warning():
    result = minimize(noisy_bowl(0, scale=1e200), BOX, budget=1000, rng=0)
    assert result.noise == pytest.approx(1e199, rel=0.6) and result.fun == pytest.approx(1e201, rel=0.05)
