"""Every way of evaluating a built-in function, held to the textbook formula."""

import math
from functools import cache
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms import kernels
from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.weighting import weight_limits
from ccpso import make_function
from experiments.functions.classic import LIMITS, NAMES
from experiments.functions.rotations import random_rotation, rotation_of
from experiments.grid.seeds import stream

mpmath.mp.dps = 120

TEXTBOOK = {
    "rosenbrock": lambda z, m: sum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in pairwise(z)),
    "quadric": lambda z, m: sum(total**2 for total in np.cumsum(z)),
    "ackley": lambda z, m: (
        -20 * m.exp(-m.sqrt(sum(a**2 for a in z) / len(z)) / 5)
        - m.exp(sum(m.cos(2 * m.pi * a) for a in z) / len(z))
        + 20
        + m.e
    ),
    "rastrigin": lambda z, m: sum(a**2 - 10 * m.cos(2 * m.pi * a) + 10 for a in z),
    "griewank": lambda z, m: (
        sum(a**2 for a in z) / 4000 - math.prod(m.cos(a / m.sqrt(i)) for i, a in enumerate(z, 1)) + 1
    ),
}


@cache
def instance(name, n):
    """The function, and Table I of the paper in 120 digits: in 16 it is all rounding next to the optimum."""
    f, base = make_function(name, n, seed=1), name.partition("-")[0]
    shift = f.optimum if "shifted" in name else np.zeros(n)
    rotation = random_rotation(n, stream("rotation", base, n, 1)) if "rotated" in name else np.eye(n)

    def textbook(x):
        z = [mpmath.mpf(a) + (base == "rosenbrock" and "shifted" in name) for a in ((x - shift) @ rotation).tolist()]
        return float(TEXTBOOK[base](z, mpmath))

    return f, textbook


def agrees(name, textbook, points, values):
    expected = np.array([textbook(point) for point in points])
    # Rosenbrock's minimum is at 1, where a coordinate is only known to 1e-16.
    slack = 1e-12 * np.sqrt(np.abs(expected)) + 1e-24 if "rosenbrock" in name else 1e-110
    assert (np.abs(values - expected) <= 1e-9 * np.abs(expected) + slack).all(), (values, expected)


def around(f, distance, rng, count):
    limit = f.bounds[0][1]
    return (f.optimum + distance * limit * rng.uniform(-1, 1, (count, f.dimension))).clip(-limit, limit)


@pytest.fixture(params=[kernels.POLYNOMIAL, kernels.TANGENT, kernels.SINE])
def each_arithmetic(request, monkeypatch):
    monkeypatch.setattr(kernels, "MIN_POLYNOMIAL_SIZE", 0)
    with kernels.using(request.param):
        yield


RIPPLED = [name for name in NAMES if name.startswith(("ackley", "rastrigin", "griewank"))]
distances = st.sampled_from([2.0, 0.01, 1e-6, 1e-12, 1e-30])
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("name", NAMES)
@given(n=st.sampled_from([1, 2, 3, 11]), distance=distances, seed=seeds)
def test_whole_points_follow_the_textbook(name, n, distance, seed):
    f, textbook = instance(name, n)
    points = around(f, distance, np.random.default_rng(seed), 2)
    agrees(name, textbook, points, f(points))


@pytest.mark.parametrize("name", NAMES)
@given(n=st.sampled_from([1, 2, 11]), steps=st.lists(distances, min_size=1, max_size=4), start=distances, seed=seeds)
def test_blocks_in_a_moving_context_follow_the_textbook(name, n, steps, start, seed):
    (f, textbook), rng = instance(name, n), np.random.default_rng(seed)
    x = around(f, start, rng, 1)[0]
    context = f.context(x)
    for distance in steps:
        group = rng.permutation(n)[: rng.integers(1, n + 1)]
        points = np.tile(x, (2, 1))
        points[:, group] = blocks = np.asarray(around(f, distance, rng, 2)[:, group], order=rng.choice(["C", "F"]))
        agrees(name, textbook, points, context.replaced(group, blocks))
        context.adopt(group, blocks[1], 1)
        x = points[1]


@pytest.mark.parametrize("name", RIPPLED)
@settings(max_examples=10)
@given(n=st.sampled_from([1, 11, 37]), distance=distances, seed=seeds)
def test_each_arithmetic_follows_the_textbook(each_arithmetic, name, n, distance, seed):
    test_whole_points_follow_the_textbook.hypothesis.inner_test(name, n, distance, seed)
    test_blocks_in_a_moving_context_follow_the_textbook.hypothesis.inner_test(name, n, [distance] * 2, 1e-6, seed)


@given(st.lists(st.floats(-1e300, 1e300) | st.floats(-3, 3) | st.floats(-1e-100, 1e-100), min_size=1, max_size=20))
def test_the_polynomial_keeps_its_relative_accuracy_for_tiny_and_huge_arguments(numbers):
    z = np.resize([*numbers, 0.5, 2.0**51 + 0.5, 1e9 + 1e-6], (40, 23))
    exact = np.resize([float(mpmath.sinpi(each) ** 2) for each in z.flat[: len(numbers) + 3]], z.shape)
    with kernels.using(kernels.POLYNOMIAL):
        assert kernels.sin2_pi(z) == pytest.approx(exact, rel=2e-15, abs=1e-290)
        assert kernels.row_sums_of_sin2_pi(z) == pytest.approx(exact.sum(axis=1), rel=2e-15, abs=1e-290)


def test_a_rotation_from_the_scratch_folder_is_the_one_that_would_be_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.functions.rotations._CACHE_BYTES", 1_300_000)
    for seed in (0, 0, 1, 2, 3, 4, 5, 5):
        assert (rotation_of("ackley", 200, seed, str(tmp_path)) == rotation_of("ackley", 200, seed)).all()
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("name", NAMES)
def test_mending_the_one_far_group_loses_no_digits(name):
    (f, textbook), rng, group = instance(name, 11), np.random.default_rng(0), np.array([7, 2, 3])
    near = around(f, 1e-13, rng, 1)
    far = near[0].copy()
    far[group] = f.bounds[0][1]
    agrees(name, textbook, near, f.context(far).replaced(group, near[:, group]))


@pytest.mark.parametrize("name", NAMES)
@given(count=st.integers(1, 6), distance=distances, spread=st.sampled_from([None, 1e-3, 1e-11]), seed=seeds)
def test_weighted_groups_follow_the_textbook(name, count, distance, spread, seed):
    (f, textbook), rng = instance(name, 16), np.random.default_rng(seed)
    x, box = around(f, distance, rng, 1)[0], Box.parse(f.bounds)
    groups = np.array_split(rng.permutation(16)[: rng.choice([13, 16])], count)
    lowest, highest = weight_limits(x, box)
    weights = (
        rng.uniform(lowest.max(), highest.min(), (2, count)) if spread is None else 1 - spread * rng.random((2, count))
    )
    points = np.tile(x, (2, 1))
    for number, group in enumerate(groups):
        points[:, group] *= weights[:, [number]]
    agrees(name, textbook, points, Evaluator.of(f, box, 2).weighting(groups, around=x)(weights))


@pytest.mark.parametrize("name", NAMES)
def test_at_the_papers_size_the_fast_path_follows_the_textbook(name):
    (f, textbook), rng = instance(name, 500), np.random.default_rng(0)
    x, *others = around(f, 2, rng, 101)
    group, points = rng.permutation(500)[:100], np.tile(x, (100, 1))
    points[:, group] = np.array(others)[:, group]
    fast = f.context(x).replaced(group, points[:, group])
    agrees(name, textbook, points[-1:], fast[-1:])
    assert fast == pytest.approx(f(points), rel=1e-11)


@pytest.mark.parametrize("name", NAMES)
def test_the_minimum_is_zero_at_the_optimum(name):
    f = make_function(name, 30, seed=2)
    limit = LIMITS[name.partition("-")[0]]
    assert 0 <= f(f.optimum) < 1e-24
    assert f.bounds == [(-limit, limit)] * 30
    assert (0.4 * limit < np.abs(f.optimum).max() <= 0.8 * limit) == ("shifted" in name)


def test_rotations_are_orthogonal_and_uniform():
    rng = np.random.default_rng(0)
    rotations = np.array([random_rotation(3, rng) for _ in range(1500)])
    assert rotations[0] @ rotations[0].T == pytest.approx(np.eye(3), abs=1e-14)
    assert np.abs(rotations.mean(axis=0)).max() < 0.06  # Without the correction of signs the diagonal averages 0.5.


def test_an_instance_depends_on_the_seed():
    first, again, other = (make_function("Ackley_Shifted_Rotated", 5, seed)(np.ones(5)) for seed in (0, 0, 1))
    assert first == again != other


def test_a_nan_coordinate_never_looks_like_a_good_point():
    assert all(math.isnan(make_function(name, 3)([0, np.nan, 0])) for name in NAMES)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_function("rastrign", 3), 'did you mean "rastrigin"'),
        (lambda: make_function("rastrigin", 0), "dimension: expected a whole number"),
        (lambda: make_function("rastrigin-rotated", 10_001), "at most 10,000 dimensions"),
        (lambda: make_function("rastrigin", 3)([1, 2]), r"expected \(3,\) or \(points, 3\)"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
