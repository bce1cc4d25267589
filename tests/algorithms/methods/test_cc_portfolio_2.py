"""cc-portfolio on functions that return a number, with the flaws and the features of real ones."""

import threading
import zlib
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from algorithms.methods.cc_portfolio_2 import SETTINGS, cc_portfolio_2

import ccpso
from benchmarks.portfolio.problems import make
from experiments.functions.rotations import random_rotation
from tests.algorithms.watched import Watched


def solve(function, bounds, budget, **keywords):
    keywords = {"method": "auto", "rng": 0} | keywords
    return ccpso.minimize(function, bounds, budget=budget, vectorized=True, **keywords)


def quadratic(n, condition=100.0):
    rng = np.random.default_rng(n)
    matrix, optimum = random_rotation(n, rng) * np.geomspace(1, condition**0.5, n), rng.uniform(-4, 4, n)
    return lambda x: np.square((x - optimum) @ matrix).sum(axis=1)


def as_sets(groups):
    return {frozenset(group.tolist()) for group in groups}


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


def test_a_block_that_heavier_ones_hid_in_part_is_completed_later():
    blocks = make("weighted:100", seed=104)
    assert as_sets(solve(blocks.function, blocks.bounds, 10_000, rng=104).groups) <= as_sets(blocks.groups)


def test_a_region_without_values_is_hardly_ever_tried_twice():
    watched = Watched(lambda x: np.where(x[:, 0] > 0, np.nan, np.square(x - 1).sum(axis=1)))
    result = solve(watched, [(-5, 5)] * 20, 4000)
    failed = watched.points[watched.points[:, 0] > 0]
    assert result.nfailed > 300
    assert len(failed) - len(np.unique(failed.astype(np.float32), axis=0)) < 0.3 * len(failed)


# The kinds of landscape that the new solvers are for


def test_a_small_quadratic_is_solved_in_a_hundred_evaluations():
    assert solve(quadratic(5), [(-5, 5)] * 5, 100).fun < 1e-12


def test_the_bottom_of_a_rippled_funnel_is_found():
    ackley = ccpso.make_function("ackley-shifted-rotated", 60, seed=100)
    assert solve(ackley, ackley.bounds, 7000).fun < 1e-3


def test_a_total_that_a_steep_penalty_holds_is_shared_out():
    prices = np.linspace(1, 2, 30)

    def cost(x):
        return np.abs(x - 3) @ prices + 1000 * np.abs(x.sum(axis=1) - 95)

    assert solve(cost, [(0, 10)] * 30, 10_000).fun == pytest.approx(5.0, rel=0.05)  # All five go to the cheapest.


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
    assert len(np.unique(watched.points, axis=0)) >= 3000 - 1  # One repeat shows that there is no noise.


def test_a_few_points_of_integers_do_not_trap_it():
    result = solve(lambda x: np.square(x - 1).sum(axis=1), [(0, 1)] * 3, 300, integrality=[True] * 3)
    assert (result.fun, result.nfev) == (0, 300)


# Noise


@pytest.mark.parametrize("deviation", [1e-3, 1.0])
@pytest.mark.parametrize("sign", [1, -1])
def test_under_noise_the_value_is_an_honest_estimate(deviation, sign):
    exact, rng = quadratic(6, condition=4), np.random.default_rng(1)

    def noisy(x):
        return sign * (exact(x) + deviation * rng.standard_normal(len(x)))

    result = solve(noisy, [(-5, 5)] * 6, 5000, maximize=sign < 0)
    truth = exact(result.x[None]).item()
    assert result.nfev == 5000
    assert truth < deviation / 2
    assert abs(sign * result.fun - truth) < deviation / 2  # The luckiest value is over three deviations off.
    assert result.noise == pytest.approx(deviation, rel=0.4)
    assert result.trace_best[-1] == result.fun
    assert "noisy" in result.message
    assert "the mean of" in result.message


def test_a_noisy_search_that_is_stopped_early_still_reports_a_mean():
    exact, rng = quadratic(6, condition=4), np.random.default_rng(1)

    def stop(intermediate_result):
        if intermediate_result.nfev > 3000:
            raise StopIteration

    result = solve(lambda x: exact(x) + rng.standard_normal(len(x)), [(-5, 5)] * 6, 100_000, callback=stop)
    assert abs(result.fun - exact(result.x[None]).item()) < 2
    assert "the mean of" in result.message


def test_scatter_in_the_last_digits_is_not_called_noise():
    exact, rng = quadratic(6), np.random.default_rng(1)
    result = solve(lambda x: (1 + exact(x)) * (1 + 1e-14 * rng.standard_normal(len(x))), [(-5, 5)] * 6, 2000)
    assert (result.noise, result.fun) == (0, pytest.approx(1, abs=1e-10))


# Batches


@pytest.mark.parametrize(("n", "batch_size"), [(20, 4), (40, 32), (100, 128)])
def test_batches_are_full_and_the_groups_are_still_solved(n, batch_size):
    blocks = make(f"blocks-exact:{n}", seed=100)
    watched, threads = Watched(blocks.function), threading.active_count()
    result = solve(watched, blocks.bounds, 400 * n, batch_size=batch_size)
    slots = sum(-(-len(batch) // batch_size) * batch_size for batch in watched.batches)
    assert result.nfev / slots > 0.9
    assert as_sets(result.groups) == as_sets(blocks.groups)
    assert result.fun < 1e-6
    assert sum(solver["evaluations"] for solver in result.optimizers.values()) == pytest.approx(1)
    assert threading.active_count() == threads


def test_a_search_in_batches_repeats_and_leaves_no_thread_after_an_error():
    first, second = (solve(quadratic(20), [(-5, 5)] * 20, 2000, batch_size=8) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes()

    def breaking(x):
        if len(watched.batches) > 100:
            raise KeyboardInterrupt
        return quadratic(20)(x)

    watched, threads = Watched(breaking), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solve(watched, [(-5, 5)] * 20, 2000, batch_size=8)
    assert threading.active_count() == threads


def test_auto_takes_the_number_of_workers_and_a_checkpoint_keeps_it(tmp_path):
    def bowl(x):
        return float(np.square(x - 1).sum())

    run = partial(ccpso.minimize, bowl, [(-5, 5)] * 20, budget=200, rng=0)
    with_workers = run("auto", workers=2, checkpoint=tmp_path / "state")
    assert with_workers.fun == run("cc-portfolio", batch_size=2).fun != run("auto").fun
    assert run("auto", checkpoint=tmp_path / "state").fun == with_workers.fun


# A raised budget


@pytest.mark.parametrize("kind", ["plain", "batches", "integers", "noise", "residuals", "constraints"])
def test_a_checkpoint_goes_on_under_raised_budgets_and_repeats_no_evaluation(tmp_path, kind):
    exact = quadratic(20, condition=1e4)

    def function(x):
        calls.append(len(x))
        if kind == "residuals":
            return ccpso.Outputs(residuals=np.sin(3 * x) + x)
        if kind == "constraints":
            return ccpso.Outputs(exact(x), inequalities=1 - x[:, :2])
        return exact(x) + (1e3 * noise.random(len(x)) if kind == "noise" else 0)

    keywords = {"batches": {"batch_size": 8}, "integers": {"integrality": np.arange(20) < 5}}.get(kind, {})
    results = []
    for budget, new in ((300, 300), (701, 401), (701, 0), (1500, 799), (701, 0)):
        calls, noise = [], np.random.default_rng(budget)
        results.append(solve(function, [(-5, 5)] * 20, budget, checkpoint=tmp_path / "state", **keywords))
        assert results[-1].nfev == budget
        assert new <= sum(calls) <= new + 40  # A batch that the old budget cut is evaluated whole.
    assert results[1].fun == results[2].fun == results[4].fun
    assert results[3].fun <= results[1].fun or kind == "noise"


# Every component can be left out, as the benchmark does


def test_without_retries_failures_cost_the_groups():
    blocks = make("blocks-failing:100", seed=100)

    def without_retries(search, rng):
        cc_portfolio_2(search, rng, batch_size=1, settings=replace(SETTINGS, max_retries=0))

    assert len(solve(blocks.function, blocks.bounds, 8000, method=without_retries).groups) == 1
