"""What `minimize` makes of constraints and of `Outputs`, whichever method searches."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from algorithms.registry import AUTO
from ccpso import Outputs, minimize

BOX = [(-5, 5)] * 3
both_ways = pytest.mark.parametrize("method", ["auto", "cma-es"])


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


def bits(result):
    return result.fun, result.nfev, result.x.tobytes(), result.trace_best.tobytes(), result.constr_violation


@both_ways
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [2, -np.inf, 3], [4, 0, 3]),
        LinearConstraint(sparse.eye_array(3), [2, -np.inf, 3], [4, 0, 3]),
        NonlinearConstraint(lambda x: x**3 + x, [10, -np.inf, 30], [68, 0, 30]),
        ({"type": "ineq", "fun": lambda x: [x[0] - 2, -x[1]]}, {"type": "EQ", "fun": lambda x, c: x[2] - c, "args": 3}),
    ],
)
def test_each_of_scipys_forms_means_what_it_does_there(constraint, method):
    result = minimize(sphere, BOX, method, constraints=constraint, budget=3000, rng=0)
    assert result.success and result.x == pytest.approx([2, 0, 3], abs=0.02)


@both_ways
def test_without_a_feasible_point_the_least_infeasible_is_returned_and_its_constraint_named(method):
    given = [LinearConstraint([1, 0, 0], ub=4), NonlinearConstraint(lambda x: x[1:], [-9, 7], np.inf)]
    result = minimize(sphere, BOX, method, constraints=given, budget=1000, rng=0, history=True, target=1e9)
    assert not result.success and result.status == 6 and "row 1 of constraints[1] is violated by 2" in result.message
    assert result.constr_violation == result.history["violation"].min() and result.fun == sphere(result.x)
    assert np.isinf(result.trace_best).all()


@both_ways
def test_a_point_whose_constraint_is_nan_is_never_feasible(method):
    result = minimize(
        lambda x: Outputs(sphere(x), inequalities=[-1, np.nan if x[0] > 0 else -1]), BOX, method, budget=900, rng=0
    )
    assert result.status == 0 and result.x[0] <= 0
    nowhere = minimize(lambda x: Outputs(sphere(x), equalities=[0, np.nan]), BOX, method, budget=200, rng=0)
    assert not nowhere.success and "equalities[1] is not finite" in nowhere.message


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("later", "message"),
    [
        (Outputs(inequalities=[1, 2, 3]), "2 inequalities at first, and now 3"),
        (5.0, "2 inequalities at first, and now 0"),
    ],
)
def test_outputs_that_change_their_length_are_an_error_that_is_never_skipped(later, message, on_error):
    answers = iter([Outputs(inequalities=[1, 2])] * 3)
    with pytest.raises(ValueError, match=message) as caught:
        minimize(lambda x: next(answers, later), BOX, on_error=on_error)
    assert caught.value.ccpso_result.nfev == 3


@both_ways
def test_with_keep_feasible_the_function_is_never_called_outside(method):
    def guarded(x):
        assert x[0] + x[1] <= 1 and x[1] + x[2] == pytest.approx(3, abs=1e-12) and np.abs(x).max() <= 5
        return sphere(x)

    kept = LinearConstraint([[1, 1, 0], [0, 1, 1]], [-np.inf, 3], [1, 3], keep_feasible=True)
    result = minimize(guarded, BOX, method, constraints=kept, x0=[4, 4, 4], budget=3000, rng=0)
    assert result.success and result.x == pytest.approx([0, 1, 2], abs=1e-2)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": sum}, r"constraints\[0\] is a builtin_function"),
        ({"constraints": [{"type": "leq", "fun": sum}]}, '"eq" or "ineq"'),
        ({"constraints": {"type": "eq"}}, 'a function under "fun"'),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "2 columns, for 3 variables"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "no value lies within"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "cannot be promised"),
        ({"constraints": LinearConstraint([1, 1, 1], 99, keep_feasible=True)}, "no point within the bounds"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, keep_feasible=True), "integrality": True}, "integer"),
        ({"constraint_tolerance": -1}, "constraint_tolerance: expected a number"),
    ],
)
def test_a_wrong_constraint_is_refused_before_any_evaluation(keywords, message):
    with pytest.raises(ValueError, match=message):
        minimize(lambda x: pytest.fail("evaluated"), BOX, **keywords)


@both_ways
def test_workers_a_checkpoint_and_a_vectorized_function_change_no_bit(method, tmp_path):
    def simulate(x):
        return Outputs(value=x[..., 0] * 1.0, residuals=x - 1, inequalities=2 - x[..., 1:] * x[..., :1])

    def interrupt(intermediate_result):
        if intermediate_result.nfev > 150:
            raise KeyboardInterrupt

    options = {"bounds": [(0.1, 5), (0, 9), (None, 9)], "x0": [1, 1, 1], "method": method, "budget": 400, "rng": 0}
    options |= {"integrality": [0, 1, 0], "log_scale": [1, 0, 0], "constraints": {"type": "ineq", "fun": sum}}
    options |= {"batch_size": 4} if method == "auto" else {}
    whole = minimize(simulate, **options)
    with pytest.raises(KeyboardInterrupt):
        minimize(simulate, checkpoint=tmp_path / "state", callback=interrupt, workers=2, **options)
    assert whole.success and bits(minimize(simulate, checkpoint=tmp_path / "state", **options)) == bits(whole)
    assert bits(minimize(simulate, vectorized=True, **options)) == bits(whole)


def test_a_fit_that_names_no_method_gets_auto(tmp_path):
    def fit(x):
        calls.append(x)
        return Outputs(residuals=x**3 - 2)

    calls = []
    unnamed = minimize(fit, BOX, budget=300, rng=0, checkpoint=tmp_path / "state")
    assert unnamed.method == AUTO and len(calls) == unnamed.nfev
    assert bits(unnamed) == bits(minimize(fit, BOX, "auto", budget=300, rng=0))
    assert bits(unnamed) == bits(minimize(fit, BOX, budget=300, rng=0, checkpoint=tmp_path / "state"))


def test_a_plain_vector_gets_an_error_that_names_outputs_and_residuals_are_not_maximised():
    with pytest.raises(ValueError, match=r"ccpso.Outputs\(residuals=r\)"):
        minimize(lambda x: x, BOX)
    with pytest.raises(ValueError, match="does not go with residuals"):
        minimize(lambda x: Outputs(residuals=x), BOX, maximize=True)


@pytest.mark.parametrize("method", ["cso", "de", "pso"])
def test_constraints_among_the_outputs_give_the_same_search_with_and_without_vectorized(method):
    def outputs(x):
        return Outputs(np.square(x).sum(axis=-1), inequalities=1 - x[..., :1])

    one, other = (
        minimize(outputs, [(-5, 5)] * 3, method, budget=600, rng=0, vectorized=each) for each in (False, True)
    )
    assert one.x.tobytes() == other.x.tobytes() and one.nit == other.nit > 0
