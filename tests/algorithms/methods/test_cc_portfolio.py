"""cc-portfolio as a method: its names, its parameters and its checkpoints."""

from functools import cache

import numpy as np
import pytest

import ccpso
from algorithms.methods.cc_portfolio import SOLVER_NAMES
from experiments.functions.rotations import random_rotation
from tests.algorithms.portfolio.support import quadratic, solve


def rippled(x):
    """Has many minima, and couples its variables."""
    z = (x - 1) @ random_rotation(x.shape[1], np.random.default_rng(0))
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def with_noise():
    rng = np.random.default_rng(0)
    return lambda x: np.square(x - 1).sum(axis=1) + rng.standard_normal(len(x))


SIZES = {"funnel": (31, 6000), "shrinking-de": (2, 3200)}
"""The dimension and the budget, for the solvers that need more than the others."""
MAKERS = {
    "plain": lambda: rippled,
    "noise": with_noise,
    "steps": lambda: lambda x: rippled(x.round()),
    "float32": lambda: lambda x: rippled(x).astype(np.float32),
    "residuals": lambda: lambda x: ccpso.Outputs(residuals=np.sin(3 * x) + x - 1),
    "constraints": lambda: lambda x: ccpso.Outputs(rippled(x), inequalities=9 - x.sum(axis=1, keepdims=True)),
}
KIND_OF_PROBLEM = {
    "noisy-es": "noise",
    "least-squares": "residuals",
    "gaussian-process": "steps",
    "trust-region": "float32",
} | dict.fromkeys(("sqp", "coarse-sqp", "restarts", "repaired-de"), "constraints")


@cache
def solved(kind, n, budget, without):
    return solve(MAKERS[kind](), [(-5, 5)] * n, budget, without=without)


@pytest.mark.parametrize("name", SOLVER_NAMES)
def test_any_solver_can_be_left_out(name):
    kind, (n, budget) = KIND_OF_PROBLEM.get(name, "plain"), SIZES.get(name, (4, 2500))
    whole, reduced = solved(kind, n, budget, "nothing"), solved(kind, n, budget, name)
    assert name in whole.optimizers and name not in reduced.optimizers
    assert reduced.nfev == budget and reduced.status == 0 and reduced.fun < 8 * n


def test_a_component_that_is_no_solver_cannot_be_left_out():
    with pytest.raises(ValueError, match="without"):
        solved("plain", 4, 2500, "learning")


@pytest.mark.parametrize("name", ["cc-portfolio-2", "CC_Portfolio_2"])
def test_the_second_portfolios_name_is_refused_with_the_step_to_take(name):
    with pytest.raises(ValueError, match='write "auto" or "cc-portfolio"'):
        ccpso.minimize(sum, [(0, 1)], name)
    with pytest.raises(ValueError, match='write "auto" or "cc-portfolio"'):
        ccpso.Optimizer([(0, 1)], name, budget=10)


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
