"""`converged`, `tol`, and a search that ends by itself."""

from functools import cache

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen

import ccpso
from ccpso import Outputs

BOX = [(-5, 5)] * 4
TIMES = np.linspace(0, 5, 30)
DATA = 2 * np.exp(-0.7 * TIMES) + 0.01 * np.random.default_rng(0).standard_normal(30)
PROBLEMS = {
    "a number": (rosen, {"bounds": BOX, "x0": [2, 2, 2, 2]}),
    "a fit": (lambda p: Outputs(residuals=p[0] * np.exp(-p[1] * TIMES) - DATA), {"x0": [30, 4]}),
    "a constraint": (lambda x: Outputs(np.exp(x).sum(), inequalities=[9 - x @ [1, 2, 3, 4]]), {"bounds": BOX}),
    "many variables": (lambda x: np.square(np.cumsum(x - 1)).sum() + 3, {"bounds": [(-5, 5)] * 40}),
}


def search(name, **keywords):
    function, stated = PROBLEMS[name]
    return ccpso.minimize(function, rng=0, **stated, **keywords)


@cache
def long_search(name):
    return search(name, budget=8000)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_search_that_is_cut_short_is_no_success_and_says_what_to_do(name):
    early, late = search(name, budget=12), long_search(name)
    assert (early.converged, early.success, late.converged, late.success) == (False, False, True, True)
    assert "not converged" in early.message and "`budget`" in early.message and early.fun > late.fun


@pytest.mark.parametrize("name", PROBLEMS)
def test_tol_ends_at_the_first_minimum_and_no_budget_after_a_few_more_runs(name):
    best, loose, tight, alone = long_search(name), search(name, tol=1e-2), search(name, tol=1e-9), search(name)
    assert loose.nfev <= tight.nfev < alone.nfev < 20_000
    assert all(result.converged and result.success for result in (loose, tight, alone))
    assert [tight.fun, alone.fun] == pytest.approx([best.fun] * 2, rel=1e-6, abs=1e-10)
    assert "`tol`" in tight.message and "agree" in alone.message


def test_a_loose_tol_saves_evaluations_in_any_units():
    def counts(unit):
        return [
            ccpso.minimize(lambda x: unit * (1 + rosen(x)), x0=[2, 2, 2], tol=tol, rng=0).nfev for tol in (1e-2, 1e-10)
        ]

    assert counts(1)[0] < 0.9 * counts(1)[1]
    assert counts(2.0**-80) == pytest.approx(counts(1), abs=5)


def test_scipys_tol_reaches_it():
    result = scipy.optimize.minimize(rosen, [-1.2, 1], method=ccpso.minimize, tol=1e-8, options={"rng": 0})
    assert result.fun < 1e-12 and result.nfev < 2 * scipy.optimize.minimize(rosen, [-1.2, 1], tol=1e-8).nfev


def test_runs_that_disagree_do_not_end_it_before_the_lowest_minimum_is_found():
    def wells(x):
        return float(np.square(x - 1).sum() / 10 + np.square(np.sin(2 * np.cumsum(x - 1))).sum())

    results = [ccpso.minimize(wells, [(-5, 5)] * 2, rng=seed) for seed in range(3)]
    assert all(result.fun < 1e-10 and result.nfev < 200_000 for result in results)


@pytest.mark.parametrize("keywords", [{"budget": 500}, {"tol": 1e-6, "budget": 500}, {}])
@pytest.mark.parametrize("function", [lambda x: 3.0, lambda x: Outputs(residuals=[1.0, 2.0, 3.0])])
def test_a_flat_function_has_not_converged(function, keywords):
    result = ccpso.minimize(function, [(0, 1)] * 2, rng=0, **keywords)
    assert (result.converged, result.success) == (False, False) and "same value" in result.message
    assert result.nfev < 20_000


def test_a_reached_target_is_a_success_and_a_target_keeps_it_from_ending_by_itself():
    reached = search("a number", target=1.0)
    assert reached.success and not reached.converged
    assert search("a fit", target=0.0, patience=3000).nfev > 3000


def test_what_cannot_tell_says_none_and_refuses_tol():
    noise = np.random.default_rng(0)
    noisy = ccpso.minimize(lambda x: x @ x + noise.normal(), BOX, budget=300, rng=0)
    swarm = search("a number", method="pso", budget=12)
    assert (noisy.converged, noisy.success, swarm.converged, swarm.success) == (None, True, None, True)
    with pytest.raises(ValueError, match=r"tol: pso cannot tell.*patience"):
        search("a number", method="pso", tol=1e-6)


def test_an_optimizer_and_a_checkpoint_end_where_minimize_does(tmp_path):
    whole = search("a number", checkpoint=tmp_path / "state")
    assert search("a number", checkpoint=tmp_path / "state").nfev == whole.nfev
    with ccpso.Optimizer(BOX, x0=[2, 2, 2, 2], rng=0) as optimizer:
        while not optimizer.done:
            points = optimizer.ask()
            optimizer.tell(points, [rosen(x) for x in points])
    assert (optimizer.result.nfev, optimizer.result.converged) == (whole.nfev, True)
    assert search("a number", checkpoint=tmp_path / "state", budget=whole.nfev + 500).nfev == whole.nfev + 500


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2] - DATA


LEAST = 2 * scipy.optimize.least_squares(decay, [2, 1, 0]).cost
STALLS = {
    "a valley in a wide box": (rosen, {"bounds": [(-1000, 1000)] * 2, "tol": 1e-6}, 1e-4),
    "the same, loosely": (rosen, {"bounds": [(-100, 100)] * 2, "tol": 1e-4}, 1e-2),
    "variables far from zero": (lambda x: rosen(x - 1e5), {"x0": [1e5 - 1.2, 1e5 + 1], "tol": 1e-12}, 1e-3),
    "SI units": (
        lambda p: np.square(1e-12 * decay([p[0] * 1e12, 1e-9 / p[1], p[2] * 1e12])).sum(),
        {"x0": [1e-12, 1e-9, 1e-13]},
        1.001e-24 * LEAST,
    ),
    "a start that stands for zero": (rosen, {"x0": [1e-10] * 3, "budget": 400}, 1e-10),
    "a region without values": (lambda x: np.nan if x[0] > 0.5 else rosen(x), {"bounds": BOX[:2], "tol": 1e-8}, 0.26),
    "a plateau of a fit": (
        lambda p: Outputs(residuals=decay(p)),
        {"bounds": [(0, 100), (0, 1000), (-5, 5)]},
        1.001 * LEAST,
    ),
    "a kink": (
        lambda x: abs(x[0] - x[1]) * 30 + abs(x[0] + x[1] - 1) + abs(x[2] - x[0]),
        {"bounds": BOX[:3], "tol": 1e-8},
        1e-5,
    ),
}


@pytest.mark.parametrize("name", STALLS)
def test_a_descent_that_stalls_short_of_a_minimum_does_not_end_the_search(name):
    function, keywords, good = STALLS[name]
    results = [ccpso.minimize(function, rng=seed, **keywords) for seed in range(5)]
    assert all(result.converged and result.fun < good for result in results), [result.fun for result in results]
