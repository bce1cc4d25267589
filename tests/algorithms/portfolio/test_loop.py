"""Whole runs of the portfolio on functions that return a number."""

import tracemalloc

import numpy as np
import pytest

import ccpso
from benchmarks.portfolio.problems import make
from tests.algorithms.portfolio.support import as_sets, quadratic, solve
from tests.algorithms.watched import Watched

# Kinds of landscape


def test_a_small_quadratic_is_solved_in_a_hundred_evaluations():
    assert solve(quadratic(5), [(-5, 5)] * 5, 100).fun < 1e-12


def test_the_bottom_of_a_rippled_funnel_is_found():
    ackley = ccpso.make_function("ackley-shifted-rotated", 60, seed=100)
    assert solve(ackley, ackley.bounds, 7000).fun < 1e-3


def test_a_total_that_a_steep_penalty_holds_is_shared_out():
    prices = np.linspace(1, 2, 30)

    def cost(x):
        return np.abs(x - 3) @ prices + 1000 * np.abs(x.sum(axis=1) - 95)

    values = [solve(cost, [(0, 10)] * 30, 10_000, rng=seed).fun for seed in range(5)]
    assert np.median(values) < 5.75  # It is 5 if all five go to the cheapest, and 7.5 if they are spread evenly.


def test_plateaus_are_crossed():
    optimum = np.random.default_rng(100).uniform(-4, 4, 60)
    assert solve(lambda x: (np.floor(x - optimum) ** 2).sum(axis=1), [(-5, 5)] * 60, 12_000).fun == 0


def test_a_region_without_values_is_hardly_ever_tried_twice():
    watched = Watched(lambda x: np.where(x[:, 0] > 0, np.nan, np.square(x - 1).sum(axis=1)))
    result = solve(watched, [(-5, 5)] * 20, 4000)
    failed = watched.points[watched.points[:, 0] > 0]
    assert result.nfailed > 100
    assert len(failed) - len(np.unique(failed.astype(np.float32), axis=0)) < 0.3 * len(failed)


def test_the_first_points_do_not_gather_at_the_centre():
    watched = Watched(lambda x: np.square(x).sum(axis=1))
    solve(watched, [(-1, 1)] * 200, 30)
    assert np.square(watched.points).mean(axis=1).min() > 0.25  # A uniform point has a third.


# Pinned variables, open bounds and integers


def test_pinned_variables_change_nothing():
    blocks = make("blocks-exact:20", seed=100)
    free = np.arange(1, 60, 3)
    bounds = np.full((60, 2), 7.0)
    bounds[free] = blocks.bounds
    plain = solve(blocks.function, blocks.bounds, 2000, x0=np.ones(20))
    padded = solve(lambda x: blocks.function(x[:, free]), bounds, 2000, x0=np.where(bounds[:, 0] == 7, 7, 1.0))
    assert plain.groups
    assert as_sets(padded.groups) == as_sets(free[group] for group in plain.groups)
    assert padded.fun == pytest.approx(plain.fun, rel=1e-3, abs=1e-12)


def test_it_descends_from_the_users_point_before_it_looks_for_groups():
    result = solve(quadratic(30), None, 1200, x0=np.zeros(30))
    assert result.optimizers["quasi-newton"]["evaluations"] > 0.75
    assert result.fun < 1e-4


def test_a_start_on_a_wide_plateau_is_left():
    result = solve(lambda x: np.minimum(np.square(x - 60).sum(axis=1), 40.0**2), None, 3000, x0=np.zeros(2))
    assert result.x == pytest.approx([60, 60])


def test_no_point_of_integers_is_paid_for_twice():
    watched = Watched(quadratic(12))
    solve(watched, [(-20, 20)] * 12, 3000, integrality=[True] * 12)
    assert len(np.unique(watched.points, axis=0)) >= 3000 - 12  # A few repeats show that there is no noise.


def test_it_ends_when_a_few_points_of_integers_are_exhausted():
    result = solve(lambda x: np.square(x - 1).sum(axis=1), [(0, 1)] * 3, 300, integrality=[True] * 3)
    assert result.success and result.fun == 0 and 8 <= result.nfev <= 12
    assert "every point" in result.message


def test_it_looks_further_when_the_integers_near_its_start_are_exhausted():
    result = solve(lambda x: np.abs(x - 1).sum(axis=1), None, 400, x0=[0], integrality=[True])
    assert (result.fun, result.nfev) == (0, 400)


def test_a_minimum_far_from_the_start_within_huge_bounds_leaves_every_point_finite():
    watched = Watched(lambda x: ccpso.Outputs(residuals=np.abs(x / 1e100 - 2) ** 0.5))
    solve(watched, [(-5e100, 5e100)] * 3, 400, x0=np.zeros(3))
    assert np.isfinite(watched.points).all()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_values_does_not_upset_a_surrogate(unit):
    noise = np.random.default_rng(0)
    result = solve(lambda x: unit * np.square(x - 1).sum(axis=1) * noise.lognormal(0, 0.1, len(x)), [(-5, 5)] * 4, 400)
    assert result.x == pytest.approx(np.ones(4), abs=0.05)


# Memory


def test_ten_thousand_variables_take_far_less_memory_than_a_matrix():
    tracemalloc.start()
    solve(lambda x: x[:, ::100].sum(axis=1) ** 2 + x[:, 1] ** 2, [(-5, 6)] * 10_000, budget=12_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 8
