"""Starting points, open bounds, log scales and integers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from algorithms.problem.statement import ProblemStatement, pose
from algorithms.registry import AUTO
from ccpso import make_function, minimize


def sphere(x):
    return ((x - 1) ** 2).sum()


@pytest.mark.parametrize("method", ["auto", "cma-es"])
def test_an_optimum_a_million_scales_away_is_found_to_full_precision(method):
    optimum = np.array([1e3, -3e2, 2.5e-3, 1e-6])
    result = minimize(
        lambda x: ((x - optimum) ** 2).sum(), method=method, x0=np.zeros(4), x_scale=1e-3, budget=6000, rng=0
    )
    assert result.x == pytest.approx(optimum, rel=1e-14, abs=1e-12)


def test_an_unbounded_problem_is_said_to_be_one():
    assert "may be unbounded" in minimize(sum, x0=[0.0, 0.0], budget=500, rng=0).message
    assert "unbounded" not in minimize(sphere, x0=[0.0, 0.0], budget=500, rng=0).message


@pytest.mark.parametrize("method", ["auto", "cma-es", "ccpso-rg"])
def test_decay_rates_are_fitted_as_well_with_log_scale_as_with_logarithms_by_hand(method):
    times = np.logspace(-3, 6, 40)

    def curve(rates):
        return np.exp(-np.outer(times, rates)) @ [1.0, 2.0, 3.0]

    data = curve([1e-5, 1e-2, 30.0])

    def misfit(rates):
        return ((curve(rates) - data) ** 2).sum()

    for seed in range(2):
        options = {"method": method, "budget": 2000, "rng": seed}
        by_keyword = minimize(misfit, [(1e-8, 1e4)] * 3, log_scale=[True] * 3, **options)
        by_hand = minimize(lambda u: misfit(np.exp(u)), [np.log([1e-8, 1e4])] * 3, **options)
        assert by_keyword.fun == pytest.approx(by_hand.fun, rel=1e-6, abs=1e-12)


ends = st.sampled_from([1e-290, 1e-8, 0.3, 1.0, 7.0, 1e5, 1e290])


@given(st.lists(ends, min_size=3, max_size=3), *[st.booleans()] * 5, st.sampled_from([None, 1e-200, 0.01, 1e200]))
def test_the_box_decodes_into_the_bounds_in_order_and_hits_the_start_exactly(
    numbers, is_log, is_integer, is_negative, is_open_below, is_open_above, scale
):
    lower, start, upper = np.sort(np.array(np.ceil(numbers) if is_integer else numbers) * (-1 if is_negative else 1))
    if is_open_below and (is_negative or not is_log):
        lower = -np.inf
    if is_open_above and not (is_negative and is_log):
        upper = np.inf
    keywords = {"x0": [start], "x_scale": scale, "log_scale": is_log, "integrality": is_integer}
    space = pose(ProblemStatement(sum, [(lower, upper)], **keywords)).space
    assert space.box_lower <= space.sample_lower <= space.encoded_starts <= space.sample_upper <= space.box_upper
    x = space.decode(np.linspace(space.box_lower, space.box_upper, 50)).ravel()
    assert np.isfinite(x).all() and (np.diff(x) >= 0).all() and lower <= x[0] and x[-1] <= upper
    assert space.decode(space.encoded_starts).item() == start


def test_each_value_of_an_integer_gets_an_equal_share():
    def uniform(search, rng):
        search.evaluate(search.sample(search.budget, rng))

    result = minimize(sum, [(0, 3)], uniform, integrality=True, history=True, budget=4000, rng=0)
    assert np.bincount(result.history["x"].ravel().astype(int)) == pytest.approx([1000] * 4, rel=0.1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"log_scale": True}, r"log_scale: .* variable 0 are \(-5, 5\).* zero"),
        ({"log_scale": [0, 1, 0], "bounds": [(0, 5)] * 3}, "log_scale: .* variable 1"),
        ({"log_scale": True, "bounds": None, "x0": [1, 0, 1]}, "log_scale: .* variable 1"),
        ({"integrality": [0, 0, 1], "bounds": [(0.2, 0.8)] * 3}, "variable 2 .* hold no integer"),
        ({"bounds": [(0, None)] * 3}, "open bounds need .*`x0`"),
        ({"bounds": [(np.nan, 1)] * 3, "x0": [0, 0, 0]}, "expected finite"),
        ({"bounds": None, "x0": [0, np.inf]}, r"x0\[1\] is inf"),
        ({"x0": [[0, 0, 0], [0, 9, 0]]}, r"x0\[1, 1\] is 9"),
        ({"integrality": [True, False]}, "each of the 3 variables.* got 2 entries"),
        ({"integrality": [1]}, "For indices"),
        ({"integrality": [0, 1, 2]}, "For indices"),
        ({"integrality": {0, 1}}, "integrality: expected True or False"),
        ({"log_scale": "yes"}, "log_scale: expected True or False"),
        ({"x_scale": 1}, "needs `x0`"),
        ({"x_scale": [1, 2], "x0": [0, 0, 0]}, "x_scale has shape"),
        ({"x_scale": 0, "x0": [0, 0, 0]}, "x_scale: expected positive"),
        ({"maximize": "no"}, "maximize: expected true or false"),
        ({"on_error": "ignore"}, "on_error: .*choose from raise, skip"),
        ({"timeout": 0}, "timeout: expected a number above 0"),
        ({"timeout": 1, "workers": map}, "timeout: .* cannot be ended"),
        ({"patience": 0}, "patience: expected a whole number"),
        ({"history": True, "budget": 10**14}, "history: .* GB"),
    ],
)
def test_contradictory_input_is_refused_before_any_evaluation(keywords, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: pytest.fail("evaluated"), **{"bounds": [(-5, 5)] * 3} | keywords)


def test_it_all_works_through_scipy():
    options = {"budget": 1500, "rng": 0, "integrality": [1, 0], "maximize": True}
    seen = []
    result = optimize.minimize(
        lambda x: 3 - ((x - [40.2, -7]) ** 2).sum(),
        [0, 0],
        method=minimize,
        bounds=[(0, None), (None, None)],
        constraints={"type": "ineq", "fun": lambda x, least: x[1] - least, "args": (-6,)},
        callback=lambda intermediate_result: seen.append(intermediate_result),
        options=options,
    )
    assert result.x == pytest.approx([40, -6], abs=1e-3) and result.method == AUTO
    assert (seen[-1].fun, seen[-1].x.tolist()) == (result.fun, result.x.tolist())
    assert optimize.minimize(sphere, [5, 5], method=minimize, options={"budget": 500, "rng": 0}).fun < 1e-12


def test_a_built_in_function_takes_the_keywords_too():
    f = make_function("rastrigin-shifted", 4)
    result = minimize(f, f.bounds, maximize=True, integrality=True, budget=300, rng=0, history=True)
    assert (result.x % 1 == 0).all() and result.fun == result.history["fun"].max() == pytest.approx(f(result.x))
