from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize

from ccpso import make_function, minimize

BOX = [(-5, 5)] * 4


def sphere(x, centre=0.0):
    return ((x - centre) ** 2).sum(axis=-1)


def test_bounds_may_be_pairs_an_array_a_bounds_object_or_a_keyword():
    results = [
        minimize(sphere, BOX, budget=500, rng=1),
        minimize(sphere, np.array(BOX), budget=5e2, rng=np.random.default_rng(1)),
        minimize(sphere, optimize.Bounds([-5] * 4, [5] * 4), budget=500, rng=1),
        minimize(sphere, zip([-5] * 4, [5] * 4, strict=True), budget=500, rng=1),
        minimize(fun=sphere, bounds=BOX, budget=500, rng=1),
    ]
    assert isinstance(results[0], optimize.OptimizeResult)
    assert len({result.fun for result in results}) == 1


def test_args_reach_the_function():
    assert minimize(sphere, BOX, "pso", args=(2.0,), budget=4000, rng=0).x == pytest.approx([2] * 4, abs=1e-3)


@pytest.mark.parametrize("convert", [np.float32, np.atleast_1d, np.atleast_2d, lambda y: [y], Fraction, round])
def test_any_single_real_number_will_do_as_a_value(convert):
    result = minimize(lambda x: convert(sphere(x)), BOX, budget=300, rng=0)
    assert type(result.fun) is float
    assert result.fun == np.ravel(convert(sphere(result.x)))[0]


@pytest.mark.parametrize(
    ("function", "vectorized", "message"),
    [
        (lambda x: x, False, r"returned shape \(4,\): expected one real number"),
        (lambda x: None, False, "returned None"),
        (lambda x: 1j, False, "returned 1j"),
        (lambda x: "1.0", False, "returned '1.0'"),
        (lambda x: x.sum(), True, r"returned shape \(\): .* takes shape \(20, 4\).* returns shape \(20,\)"),
        (lambda x: x.sum(axis=0), True, r"returned shape \(4,\)"),
        (lambda x: x[:5], True, r"returned shape \(5, 4\)"),
    ],
)
def test_a_wrong_return_value_says_what_was_expected(function, vectorized, message):
    with pytest.raises(ValueError, match=message):
        minimize(function, BOX, "ccpso", vectorized=vectorized)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"variable 1 are \(3, 2\): they are reversed"),
        ({"bounds": [(0, np.inf)]}, "expected finite numbers"),
        ({"bounds": [(None, 1)]}, "expected finite numbers"),
        ({"bounds": (-5, 5)}, "pair of finite numbers for each variable"),
        ({"bounds": []}, "pair of finite numbers for each variable"),
        ({}, "bounds are required"),
        ({"bounds": BOX, "x0": [0, 0, 0, 9]}, r"x0\[3\] is 9"),
        ({"bounds": BOX, "x0": [0, 0]}, "4 pairs of bounds for 2 variables"),
        ({"bounds": BOX, "budget": 0}, "budget: expected a whole number"),
        ({"bounds": BOX, "budget": 10**400}, "budget: expected a whole number"),
        ({"bounds": BOX, "method": "ccpso-gr"}, 'did you mean "ccpso-'),
        ({"bounds": BOX, "method": "ccpso", "groupsize": 2}, 'did you mean "group_size"'),
        ({"bounds": BOX, "method": "ccpso", "group_size": 0}, "group_size: expected a whole number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(sphere, **arguments)


def test_a_function_that_takes_a_point_per_column_is_caught_on_square_batches_too():
    with pytest.raises(ValueError, match="a point per row"):
        minimize(optimize.rosen, [(-5, 5)] * 20, "pso", budget=4000, vectorized=True)
    results = [minimize(sphere, [(-5, 5)] * 20, "pso", budget=400, rng=0, vectorized=each) for each in (True, False)]
    assert results[0].fun == results[1].fun


def test_bounds_must_fit_a_built_in_function():
    with pytest.raises(ValueError, match="4 pairs of bounds for a function of 9 variables"):
        minimize(make_function("ackley", 9), BOX)


def test_a_callback_gets_the_best_point_and_can_end_the_run():
    seen = []

    def callback(x):
        seen.append(sphere(x))
        if len(seen) == 3:
            raise StopIteration

    result = minimize(sphere, BOX, "pso", rng=0, callback=callback)
    assert (result.nfev, result.nit, result.status, result.fun) == (60, 3, 99, seen[-1])
    assert result.trace_evaluations[-1] == 60


def test_it_serves_as_a_method_of_scipy():
    x0, seen = np.array([1.0, 2, 3]), []
    result = optimize.minimize(
        sphere,
        x0,
        args=(0.5,),
        method=minimize,
        bounds=optimize.Bounds(-5, 5),
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"method": "ccpso", "budget": 5000, "rng": 0, "group_size": 1},
    )
    assert result.x == pytest.approx([0.5] * 3, abs=1e-2)
    assert (result.nfev, seen[-1], x0.tolist()) == (5000, result.fun, [1, 2, 3])


def test_through_scipy_maxfev_is_the_budget_and_an_unknown_option_is_refused():
    def search(function=sphere, jac=None, **options):
        return optimize.minimize(function, [1] * 4, method=minimize, bounds=BOX, jac=jac, options=options)

    assert search(maxfev=37).nfev == 37
    for options, advice in [({"maximise": True}, "`maximize=True`"), ({"maxfev": 3, "budget": 4}, "given twice")]:
        with pytest.raises(ValueError, match=advice):
            search(**options)
    with pytest.raises(ValueError, match="jac=True does not go with vectorized"):
        search(lambda x: (sphere(x), 2 * x), jac=True, vectorized=True)


def test_an_algorithm_of_ones_own_is_ended_by_the_budget_even_if_it_never_looks():
    def endless(search, rng, *, batch):
        while True:
            try:
                search.evaluate(search.sample(batch, rng))
            except Exception:
                continue

    assert minimize(sphere, BOX, endless, budget=100, batch=7).nfev == 100


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda search: search.evaluate([[0, 0, 0, 6]]), "variable 3 to 6.0, outside its bounds"),
        (lambda search: search.evaluate([[0, 0, 0, np.nan]]), "variable 3 to nan"),
        (lambda search: search.evaluate([0, 0, 0, 0]), r"expected \(candidates, 4\)"),
        (lambda search: search.in_context([2], [[-7]]), "variable 2 to -7.0"),
        (lambda search: search.in_context([1, 1], [[0, 0]]), "listed twice"),
        (lambda search: search.weighting([[0], [1]], around=np.ones(4))([[1, 8]]), "variable 1 to 8.0"),
    ],
)
def test_an_algorithm_of_ones_own_cannot_leave_the_box_or_misshape_a_batch(step, message):
    with pytest.raises(ValueError, match=message):
        minimize(sphere, BOX, lambda search, rng: step(search))


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("popsize", 'did you mean "swarm_size"'),
        ("n_particles", 'did you mean "swarm_size"'),
        ("seed", "`rng`"),
        ("maxiter", "`budget`"),
        ("maximise", "`maximize=True`"),
        ("mutation", "choose from grouping, group_size"),
    ],
)
def test_another_librarys_keyword_gets_ours_and_no_far_fetched_guess(keyword, advice):
    with pytest.raises(ValueError, match=advice):
        minimize(sphere, BOX, "ccpso-rg", **{keyword: 5})


def test_a_callbacks_answer_that_would_be_ignored_gives_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="StopIteration") as caught:
        assert minimize(sphere, BOX, budget=99, callback=lambda x: True).nfev == 99
    assert len(caught) == 1


def test_a_start_that_scipy_or_rounding_put_outside_the_box_is_clipped():
    assert minimize(sphere, [(0, 0.1)] * 2, x0=np.full(2, 0.1, np.float32), budget=1).x.tolist() == [0.1, 0.1]
    local = {"method": minimize, "bounds": [(0, 0.1)] * 2, "options": {"budget": 50, "rng": 0}}
    assert optimize.basinhopping(sphere, [0.1, 0.1], niter=3, minimizer_kwargs=local, rng=0).x.max() <= 0.1
