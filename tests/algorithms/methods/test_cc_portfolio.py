"""What cc-portfolio learns, and what must make no difference to it."""

import tracemalloc

import numpy as np
import pytest

from algorithms.methods.cc_portfolio import COMPONENTS
from ccpso import minimize
from experiments.functions.rotations import random_rotation
from tests.releases.landscapes import portfolio_cases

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


def solve(function, bounds=BOX, budget=12_000, **options):
    return minimize(function, bounds, "cc-portfolio", budget=budget, rng=100, vectorized=True, **options)


def as_sets(groups):
    return {frozenset(group.tolist()) for group in groups}


def test_the_result_tells_the_groups_and_each_solvers_shares():
    result = solve(grouped)
    assert as_sets(result.groups) == as_sets(GROUPS) and result.fun < 1e-12
    assert {"learning", "quasi-newton", "parabolas"} <= result.optimizers.keys()
    for share in ("evaluations", "gain"):
        assert sum(each[share] for each in result.optimizers.values()) == pytest.approx(1)


@pytest.mark.parametrize(("factor", "offset"), [(1, -1e4), (1, 1e4), (1e-150, 0), (1e150, 0), (1e9, -3e9)])
def test_shifting_or_scaling_the_function_does_not_change_its_quality(factor, offset):
    result = solve(lambda x: factor * grouped(x) + offset)
    assert as_sets(result.groups) == as_sets(GROUPS) and grouped(result.x[None]) < 1e-8


def test_rescaling_moving_and_permuting_the_variables_does_not_change_its_quality():
    units, order = 10 ** np.linspace(-9, 9, 60), np.random.default_rng(1).permutation(60)
    result = solve(lambda y: grouped((y / units - 40)[:, order]), np.outer(units, [35, 45]))
    assert as_sets(result.groups) == as_sets(order[group] for group in GROUPS) and result.fun < 1e-12


def test_groups_are_found_under_a_logarithm_too():
    found = solve(lambda x: np.log1p(grouped(x, (1, 1, 1, 1))), budget=30_000).groups
    assert len(as_sets(found) & as_sets(GROUPS)) >= 3


def test_a_light_group_is_found_once_the_heavy_one_no_longer_hides_it():
    def lopsided(x):
        return grouped(x, (1e18, 1, 1, 1))

    assert as_sets(solve(lopsided).groups) == as_sets(GROUPS) != as_sets(solve(lopsided, without="retesting").groups)


def test_under_noise_the_budget_goes_to_a_population():
    noise = np.random.default_rng(0)
    result = solve(lambda x: ((x - OPTIMUM) ** 2).sum(axis=1) * noise.lognormal(0, 0.05, len(x)))
    assert result.optimizers["exploring-es"]["evaluations"] > 0.99 and ((result.x - OPTIMUM) ** 2).sum() < 1e-3


def test_plateaus_are_crossed():
    assert solve(lambda x: (np.floor(x - OPTIMUM) ** 2).sum(axis=1)).fun == 0


def test_learning_a_chain_is_given_up_early():
    result = solve(lambda x: (np.diff(x) ** 2).sum(axis=1), [(-5, 5)] * 400, budget=40_000)
    assert result.optimizers["learning"]["evaluations"] < 0.04 and [len(group) for group in result.groups] == [400]


def share_of(name, result):
    return result.optimizers.get(name, {"evaluations": 0})["evaluations"]


SIGNS_OF_A_COMPONENT = {
    "learning": lambda result: len(result.groups) > 0,
    "order-test": lambda result: len(result.groups) > 1,
    "retesting": lambda result: len(result.groups) == 4,
    "giving-up": lambda result: share_of("learning", result) < 0.06,
    "ruggedness": lambda result: share_of("global-lines", result) > 0.3,
    "noise-test": lambda result: share_of("exploring-es", result) > 0.95,
    "earnings": lambda result: share_of("exploring-es", result) < 0.05,  # It gains least on convex blocks.
}
"""What shows that a component was at work. For a solver, that is a share of the evaluations."""


@pytest.mark.parametrize("component", COMPONENTS)
def test_any_component_can_be_left_out(component):
    def solved(without):
        case = portfolio_cases()[f"without {component}"]
        result = solve(case.function, case.bounds, case.budget, without=without)
        assert result.nfev == case.budget and result.fun < result.trace_best[0]
        return result

    shows = SIGNS_OF_A_COMPONENT.get(component, lambda result: share_of(component, result) > 0)
    assert [shows(solved("nothing")), shows(solved(component))] == [True, False]


def test_ten_thousand_variables_take_far_less_memory_than_a_matrix():
    tracemalloc.start()
    solve(lambda x: x[:, ::100].sum(axis=1) ** 2 + x[:, 1] ** 2, [(-5, 6)] * 10_000, budget=12_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000**2 / 8
