"""Differential evolution, and the cooperative methods built on it."""

import numpy as np
import pytest
from scipy import optimize, stats

from algorithms.evaluation.box import Box
from algorithms.parts.evolution.de import AdaptiveChoice, CrossoverRates, distinct_others, donors, sansde
from ccpso import make_function, minimize
from tests.algorithms.batches import batches, varied


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_choice_follows_the_success_rates_and_then_forgets_them():
    choice = AdaptiveChoice()
    choice.record(np.array([True] * 8 + [False] * 8), np.array([True] * 8 + [True] * 2 + [False] * 6))
    choice.adapt()
    assert choice.probability == pytest.approx(0.9 / (0.9 + 0.3))
    choice.adapt()
    assert choice.probability == 0.5


def test_the_mean_crossover_rate_is_weighted_by_improvement(rng):
    rates = CrossoverRates()
    rates.record(np.array([0.2, 0.8, 0.1, 0.3]), np.array([5, 5, 5, np.inf]), np.array([4.0, 2, 6, 0]))
    rates.adapt()
    assert rates.mean == pytest.approx((0.2 * 1 + 0.8 * 3) / 4)
    rates.record(np.array([0.9]), np.ones(1), np.ones(1))
    rates.adapt()
    assert rates.mean == pytest.approx(0.65)
    rates.mean = 0.98
    assert rates.draw(500, rng).max() < 1


def test_sansde_learns_a_high_crossover_rate_where_variables_interact_and_not_before_generation_24(rng):
    def learned(name, generations):
        f, rates = make_function(name, 20), CrossoverRates()
        box = Box.parse(f.bounds)
        sansde(f, box.sample(50, rng), box, rates, generations, rng)
        return rates.mean

    assert learned("quadric-rotated", 24) == 0.5
    assert learned("rastrigin", 400) < 0.5 < learned("quadric-rotated", 400)


def test_donors_of_a_row_differ_from_each_other(rng):
    drawn = np.hstack(donors(np.arange(5.0)[:, None], 4, rng))
    assert all(len(set(row)) == 4 for row in drawn)


def test_the_repair_of_de_folds_the_overshoot_back():
    assert Box.parse([(0, 10)] * 4).fold(np.array([[13.0, -2, 34, 5]])).tolist() == [[7, 2, 6, 5]]


def test_a_cycle_of_decc_costs_what_its_authors_code_does_and_decc_i_keeps_its_partition():
    small = {"population_size": 6, "generations": 3, "weight_generations": 2, "group_size": 6}
    per_cycle = 2 * 4 + 1 + 3 * 3
    for method, keeps in (("decc-i", True), ("decc-g", False)):
        seen = batches(method, 12, 6 * (2 + per_cycle), **small)
        assert [len(varied(batch)) for batch in seen[1:]] == [6] * 8 + [12] * 10 + [6]
        assert (varied(seen[1]) == varied(seen[-1])) == keeps


def test_plain_de_draws_three_other_members_in_every_order_equally_often(rng):
    drawn = np.array([distinct_others(5, 3, rng) for _ in range(1000)])
    for member in range(5):
        triples, counts = np.unique(drawn[:, :, member], axis=0, return_counts=True)
        assert len(triples) == 4 * 3 * 2 and all(len({member, *triple}) == 4 for triple in triples)
        assert stats.chisquare(counts).pvalue > 0.001


def test_plain_de_converges_as_fast_as_scipys_rand1bin():
    f = make_function("sphere-shifted", 6)
    same = {"mutation": 0.5, "recombination": 0.9, "updating": "deferred", "init": "random", "polish": False, "tol": 0}
    ours = [minimize(f, f.bounds, "de", budget=60 * 81, rng=seed, population_size=60).fun for seed in range(4)]
    theirs = [
        optimize.differential_evolution(f, f.bounds, strategy="rand1bin", popsize=10, maxiter=80, rng=seed, **same).fun
        for seed in range(4)
    ]
    assert abs(np.log10(ours).mean() - np.log10(theirs).mean()) < 0.6
