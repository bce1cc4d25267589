"""The portfolio finds the groups of interacting variables, whatever the units and the flaws of the values."""

import zlib
from functools import partial

import numpy as np
import pytest

from benchmarks.portfolio.problems import make
from experiments.functions.rotations import random_rotation
from tests.algorithms.portfolio.support import as_sets, solve

RNG = np.random.default_rng(100)
ORDER, OPTIMUM = RNG.permutation(60), RNG.uniform(-4, 4, 60)
GROUPS = np.split(ORDER[:40], [7, 18, 27])
MATRICES = [random_rotation(len(group), RNG) * np.logspace(0, 2, len(group)) for group in GROUPS]
BOX = [(-5, 5)] * 60


def grouped(x, weights=(1, 30, 0.1, 3)):
    """Four rotated groups, and twenty variables on their own."""
    z = x - OPTIMUM
    terms = (w * ((z[:, g] @ m) ** 2).sum(axis=1) for g, m, w in zip(GROUPS, MATRICES, weights, strict=True))
    return sum(terms) + (z[:, ORDER[40:]] ** 2).sum(axis=1)


def solve_grouped(function, bounds=BOX, budget=12_000):
    return solve(function, bounds, budget, rng=100)


def test_the_result_tells_the_groups_and_each_solvers_shares():
    result = solve_grouped(grouped)
    assert as_sets(result.groups) == as_sets(GROUPS) and result.fun < 1e-12
    assert {"learning", "quasi-newton", "parabolas"} <= result.optimizers.keys()
    for share in ("evaluations", "gain"):
        assert sum(each[share] for each in result.optimizers.values()) == pytest.approx(1)


@pytest.mark.parametrize(("factor", "offset"), [(1, -1e4), (1, 1e4), (1e-150, 0), (1e150, 0), (1e9, -3e9)])
def test_shifting_or_scaling_the_function_does_not_change_its_quality(factor, offset):
    result = solve_grouped(lambda x: factor * grouped(x) + offset)
    assert as_sets(result.groups) == as_sets(GROUPS) and grouped(result.x[None]) < 1e-8


def test_rescaling_moving_and_permuting_the_variables_does_not_change_its_quality():
    units, order = 10 ** np.linspace(-9, 9, 60), np.random.default_rng(1).permutation(60)
    result = solve_grouped(lambda y: grouped((y / units - 40)[:, order]), np.outer(units, [35, 45]))
    assert as_sets(result.groups) == as_sets(order[group] for group in GROUPS) and result.fun < 1e-12


def test_groups_are_found_under_a_logarithm_too():
    found = solve_grouped(lambda x: np.log1p(grouped(x, (1, 1, 1, 1))), budget=30_000).groups
    assert len(as_sets(found) & as_sets(GROUPS)) >= 3


def test_a_light_group_is_found_once_the_heavy_one_no_longer_hides_it():
    def lopsided(x):
        return grouped(x, (1e18, 1, 1, 1))

    assert as_sets(solve_grouped(lopsided).groups) == as_sets(GROUPS)


def test_learning_a_chain_is_given_up_early():
    result = solve_grouped(lambda x: (np.diff(x) ** 2).sum(axis=1), [(-5, 5)] * 400, budget=40_000)
    assert result.optimizers["learning"]["evaluations"] < 0.04 and [len(group) for group in result.groups] == [400]


# Rounding and failures


@pytest.mark.parametrize("flaw", ["exact", "float32", "six-digits", "failing"])
def test_blocks_are_found_and_solved_whatever_happens_to_the_values(flaw):
    blocks = make(f"blocks-{flaw}:40", seed=100)
    result = solve(blocks.function, blocks.bounds, 8000)
    assert as_sets(result.groups) == as_sets(blocks.groups)
    assert result.fun < 1e-6
    assert result.noise == 0


@pytest.mark.parametrize(
    "flawed",
    [
        lambda f, x: f(x).round(6),
        lambda f, x: 3.7 * f(x).astype(np.float32).astype(float),
        lambda f, x: f(x.astype(np.float32).astype(float)),
        lambda f, x: np.where([zlib.crc32(row.tobytes()) % 100 == 0 for row in x], np.nan, f(x)),
    ],
    ids=["six decimals", "float32 inside", "float32 variables", "fails again at the same point"],
)
def test_so_they_are_where_the_digits_show_nothing(flawed):
    blocks = make("blocks-exact:40", seed=101)
    result = solve(partial(flawed, blocks.function), blocks.bounds, 8000)
    assert as_sets(result.groups) == as_sets(blocks.groups)
    assert result.fun < 1e-4


def test_a_few_variables_whose_effects_a_penalty_hides_are_not_taken_for_separable():
    def penalised(x):
        return -np.exp(-np.square(np.cumsum(x - 1, axis=1)).sum(axis=1) / 50) / 1e12 + 1e6 * (x[:, 0] * x[:, 1] > 2)

    results = [solve(penalised, [(0, 10)] * 8, 1500, rng=seed, x0=np.zeros(8)) for seed in range(3)]
    assert all(list(map(len, result.groups)) == [8] for result in results)


def test_a_block_that_heavier_ones_hid_in_part_is_completed_later():
    def is_right(seed):
        blocks = make("weighted:100", seed=seed)
        return as_sets(solve(blocks.function, blocks.bounds, 10_000, rng=seed).groups) <= as_sets(blocks.groups)

    assert sum(map(is_right, range(100, 106))) >= 4  # The lightest block may still be hidden at the end.
