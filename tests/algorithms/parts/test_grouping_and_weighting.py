"""How variables are grouped, and how groups are weighted."""

import numpy as np
import pytest

from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.weighting import weight_limits
from tests.algorithms.batches import batches, rough, varied
from tests.algorithms.plain import Plain


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_fixed_groups_stay_and_random_ones_change():
    assert [varied(batch) for batch in batches("ccpso", 7, 180)[1:]] == [[0, 1, 2, 3, 4], [5, 6]] * 2
    groups = [varied(batch) for batch in batches("ccpso-rg", 12, 260)[1:]]
    assert groups[:3] != groups[3:]
    assert sorted(np.concatenate(groups[:3])) == sorted(np.concatenate(groups[3:])) == list(range(12))


def test_the_even_split_puts_the_larger_groups_first(rng):
    search = Evaluator.of(Plain(rough), Box.parse([(0, 1)] * 32), 1)
    assert [len(group) for group in GROUPINGS["even"](search, rng)(5)] == [5, 5, 5, 5, 4, 4, 4]


def test_the_weight_interval_is_the_papers_example():
    lowest, highest = weight_limits(np.array([1.0, 2, -3]), Box.parse([(-10, 10)] * 3))
    assert (lowest.max(), highest.min()) == (-10 / 3, 10 / 3)


def test_the_weight_interval_ignores_zeros_stays_finite_and_fits_a_box_without_zero():
    lowest, highest = weight_limits(np.array([0, 5e-324, 4, -4]), Box.parse([(-1, 1), (-1, 1), (2, 8), (-8, 1)]))
    assert lowest.tolist() == [-1e300, -1e300, 0.5, -0.25]
    assert highest.tolist() == [1e300, 1e300, 2, 2]


def test_weighting_scales_each_group_of_one_fixed_context_by_one_factor():
    seen = batches("ccpso-aw", 10, 300)
    before = np.concatenate(seen[:3])
    weights = np.concatenate(seen[3:]) / before[rough(before).argmin()]
    assert np.ptp(weights.reshape(200, 2, 5), axis=2).max() < 1e-12
    assert np.ptp(weights[:, 0] - weights[:, 5]) > 0.5
