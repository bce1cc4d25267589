"""Under noise the result is an estimate, and whatever ends the search says nothing that contradicts it."""

import numpy as np
import pytest

import ccpso
from tests.algorithms.portfolio.support import quadratic, solve

BOX = [(-5, 5)] * 3


def noisy_bowl(seed, scale=1.0):
    noise = np.random.default_rng(seed)
    return lambda x: scale * (10 + np.square(x - 1).sum() + 0.1 * noise.normal())


@pytest.mark.parametrize("seed", range(20))
def test_a_target_counts_as_reached_only_if_the_result_reaches_it(seed):
    result = ccpso.minimize(noisy_bowl(seed), BOX, budget=2000, rng=seed, target=10)
    assert (result.status == 2) == (result.fun <= 10) == result.success
    assert np.square(result.x - 1).sum() < 0.5


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_ends_early_returns_no_point_far_worse_than_one_that_it_has_seen(seed):
    result = ccpso.minimize(noisy_bowl(seed), BOX, budget=5000, rng=seed, patience=150, history=True)
    true_errors = np.square(result.history["x"] - 1).sum(axis=1)
    assert np.square(result.x - 1).sum() < true_errors.min() + 1


@pytest.mark.filterwarnings("error")
def test_huge_values_give_a_finite_noise_and_no_warning():
    result = ccpso.minimize(noisy_bowl(0, scale=1e200), BOX, budget=1000, rng=0)
    assert result.noise == pytest.approx(1e199, rel=0.6) and result.fun == pytest.approx(1e201, rel=0.05)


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


def test_under_noise_the_budget_goes_to_a_population():
    noise, optimum = np.random.default_rng(0), np.random.default_rng(100).uniform(-4, 4, 60)
    result = solve(
        lambda x: ((x - optimum) ** 2).sum(axis=1) * noise.lognormal(0, 0.05, len(x)), [(-5, 5)] * 60, 12_000
    )
    assert result.optimizers["noisy-es"]["evaluations"] > 0.8 and ((result.x - optimum) ** 2).sum() < 1e-3


def bowl(x):
    return np.square(x - 2).sum()


def with_noise(function, deviation, seed):
    noise = np.random.default_rng(seed)
    return lambda x: function(x) + deviation * noise.normal()


@pytest.mark.parametrize(
    ("n", "budget", "keywords"),
    [(8, 300, {}), (8, 320, {"batch_size": 16}), (8, 300, {"bounds": None, "x0": np.zeros(8)}), (2, 100, {})],
    ids=["box", "batches", "open bounds", "two variables"],
)
def test_a_few_hundred_evaluations_end_far_below_the_noise(n, budget, keywords):
    keywords = {"bounds": [(-5, 5)] * n, "budget": budget} | keywords
    results = [ccpso.minimize(with_noise(bowl, 0.1, seed), rng=seed, **keywords) for seed in range(3)]
    assert np.median([bowl(result.x) for result in results]) < 0.02
    assert all(result.fun == pytest.approx(bowl(result.x), abs=0.15) for result in results)


def test_noise_in_proportion_to_the_value_does_not_stop_the_descent():
    noise = np.random.default_rng(0)
    result = ccpso.minimize(lambda x: bowl(x) * noise.lognormal(0, 0.1), [(-5, 5)] * 4, budget=600, rng=0)
    assert bowl(result.x) < 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("of_cost", "of_constraint"), [(0.1, 0.1), (0.1, 0), (0, 0.1)])
def test_under_noise_a_constrained_result_is_truly_feasible_and_its_value_is_honest(of_cost, of_constraint, seed):
    cost, excess = with_noise(bowl, of_cost, seed), with_noise(lambda x: x @ x - 8, of_constraint, seed + 10)
    result = ccpso.minimize(
        lambda x: ccpso.Outputs(cost(x), inequalities=[excess(x)]), [(-5, 5)] * 8, budget=300, rng=seed
    )
    assert result.success and result.x @ result.x <= 8 + 1e-6 and bowl(result.x) < 8.6
    assert result.fun == pytest.approx(bowl(result.x), abs=of_cost + 1e-12)
    assert result.noise == pytest.approx(of_cost, rel=0.6)


def test_a_constraint_that_is_met_only_by_luck_is_reported_as_violated():
    excess = with_noise(lambda x: 0.15, 0.1, 0)
    result = ccpso.minimize(
        lambda x: ccpso.Outputs(bowl(x), inequalities=[excess(x)]), BOX, budget=400, rng=0, history=True
    )
    assert (result.history["violation"] == 0).any()
    assert not result.success and "no point was feasible" in result.message


def test_a_first_repeat_that_ties_does_not_hide_the_noise():
    seen, noisy = [], with_noise(bowl, 2.0, 0)

    def count(x):
        seen.append(x)
        return float(np.round(bowl(x) if len(seen) <= 20 else noisy(x)))

    result = ccpso.minimize(count, BOX, budget=400, rng=0)
    assert result.noise == pytest.approx(2, rel=0.6) and result.fun == pytest.approx(bowl(result.x), abs=2.5)


def test_a_search_that_a_callback_ends_under_slight_noise_reports_a_mean():
    function = with_noise(bowl, 1e-4, 0)
    result = ccpso.minimize(function, BOX, budget=5000, rng=0, callback=stop_after_600)
    assert "mean of" in result.message and result.fun == pytest.approx(bowl(result.x), abs=2e-4)


def stop_after_600(intermediate_result):
    if intermediate_result.nfev > 600:
        raise StopIteration
