"""`known=`: earlier evaluations cost nothing, and must be the function's."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint, rosen

import ccpso
from ccpso import Outputs

BOX = [(-2, 2)] * 3
POINTS = np.random.default_rng(0).uniform(-2, 2, (40, 3))
VALUES = rosen(POINTS.T)


class Counted:
    def __init__(self, function=rosen):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.function(x)


def residuals(x):
    return Outputs(residuals=np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x))


@pytest.mark.parametrize("method", ["auto", "de", "cma-es", "ccpso-rg"])
def test_they_cost_nothing_and_the_result_is_no_worse(method):
    points, function = np.vstack((POINTS, [0.99] * 3)), Counted()
    result = ccpso.minimize(function, BOX, method, budget=30, rng=0, known=(points, rosen(points.T)), history=True)
    assert result.nfev == 30 == result.trace_evaluations[-1] and len(function.points) == 30 + 2
    assert result.fun <= rosen(points[-1]) and result.trace_best[0] <= rosen(points[-1])
    assert len(result.history["x"]) == 71 and not set(function.points[2:]) & set(map(tuple, points))


@pytest.mark.parametrize("form", ["history", "result", "checkpoint"])
def test_a_fit_goes_on_under_wider_bounds_with_its_residuals(form, tmp_path):
    first = ccpso.minimize(residuals, [(-2, 0.9)] * 3, "de", budget=300, rng=0, history=True, checkpoint=tmp_path / "a")
    known = {"history": first.history, "result": first, "checkpoint": tmp_path / "a"}[form]
    at_once = ccpso.minimize(residuals, BOX, budget=1, rng=0, known=known)
    assert np.array_equal(at_once.residuals, first.residuals) or at_once.fun < first.fun
    assert ccpso.minimize(residuals, BOX, budget=60, rng=0, known=known).fun < 1e-12


def test_points_that_the_problem_no_longer_allows_are_left_out():
    points, function = np.array([[1, 1, 1], [0.5, 0, 0], [0, 0, 0.0]]), Counted()
    result = ccpso.minimize(
        function, [(-2, 0.9)] * 3, budget=5, rng=0, integrality=[1, 0, 0], known=(points, rosen(points.T)), history=True
    )
    assert result.history["x"][0].tolist() == [0, 0, 0] and len(result.history["x"]) == 6
    assert np.max(function.points) <= 0.9
    with pytest.warns(UserWarning, match="none of its points"):
        ccpso.minimize(rosen, [(3, 4)] * 3, budget=5, known=(POINTS, VALUES))


def test_new_constraints_and_the_sign_apply_to_them():
    best = ccpso.minimize(rosen, BOX, "de", budget=1, rng=0, known=(POINTS, VALUES), maximize=True)
    assert best.fun >= VALUES.max()
    limit = NonlinearConstraint(lambda x: x[0], -np.inf, -1)
    held = ccpso.minimize(rosen, BOX, "de", budget=1, rng=0, known=(POINTS, VALUES), constraints=limit)
    assert held.x[0] <= -1 and held.fun <= VALUES[POINTS[:, 0] <= -1].min()


def test_failures_among_them_are_not_this_searchs():
    values = np.where(np.arange(40) < 20, np.nan, VALUES)
    assert ccpso.minimize(rosen, BOX, budget=20, rng=0, known=(POINTS, values)).nfailed == 0


def test_patience_begins_after_them():
    points = np.vstack((np.ones(3), POINTS))
    assert ccpso.minimize(rosen, BOX, "de", rng=0, patience=10, known=(points, rosen(points.T))).nfev == 10


def test_a_search_with_them_resumes_to_the_same_result(tmp_path):
    def run(function):
        return ccpso.minimize(function, BOX, budget=200, rng=0, known=(POINTS, VALUES), checkpoint=tmp_path / "b")

    whole, function = run(Counted()), Counted()
    again = run(function)
    assert (again.fun, again.nfev, again.message) == (whole.fun, 200, whole.message) and len(function.points) == 4
    assert len(ccpso.load_search(tmp_path / "b")) == 200


def test_an_optimizer_takes_them():
    with ccpso.Optimizer(BOX, budget=5, rng=0, known=(POINTS, VALUES)) as optimizer:
        assert (optimizer.result.fun, optimizer.result.nfev) == (VALUES.min(), 0)


def test_named_columns_are_read_by_their_names():
    table = pd.DataFrame(POINTS, columns=list("abc")).assign(cost=VALUES)[["cost", "c", "a", "b"]]
    result = ccpso.minimize(rosen, BOX, "de", budget=1, rng=0, names=list("abc"), known=(table, table["cost"]))
    assert result.fun <= VALUES.min()


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ((POINTS, VALUES + 1), "of another function"),
        ((POINTS, VALUES[:5]), "a value for each point"),
        ((POINTS[:, :2], VALUES), "a row of 3 numbers"),
        (POINTS, r"expected \(points, values\)"),
        ("missing", "cannot read missing"),
        ("state", "also this call's `checkpoint`"),
        ({"x": POINTS[0], "fun": 1.0, "nfev": 9}, "history=True"),
    ],
)
def test_what_does_not_fit_is_refused_with_its_cause(known, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=f"known: .*{message}"):
        ccpso.minimize(rosen, BOX, budget=10, known=known, checkpoint="state")


def test_plain_values_do_not_stand_for_a_fits_residuals():
    with pytest.raises(ValueError, match=r"known: .*residuals"):
        ccpso.minimize(
            residuals, BOX, budget=10, known=(POINTS, [np.square(residuals(x).residuals).sum() for x in POINTS])
        )
