"""One descent of Levenberg-Marquardt, where SciPy's needs many steps since it uses no curvature."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.least_squares.descent import FitDescent
from algorithms.parts.least_squares.fit import Fit
from algorithms.parts.least_squares.residuals import Residuals
from algorithms.portfolio.batches import run_alone
from ccpso import Outputs
from tests.algorithms.portfolio.support import inside_a_search


def evaluations_to_reach(target, residuals, x0):
    """Return those of one descent, and those of `least_squares`."""

    def first_below(costs):
        return 1 + np.flatnonzero(np.array(costs) < target)[0]

    def watched(x):
        costs.append(np.square(residuals(x)).sum())
        return residuals(x)

    def body(function):
        fit = Fit(function.search)
        work = fit.descend_near(fit.function.best().x, np.random.default_rng(0), lambda: True, scales_by_columns=False)
        run_alone(function, work)

    costs = []
    inside_a_search(body, lambda x: Outputs(residuals=watched(x)), None, x0=x0, vectorized=False)
    ours, costs = first_below(costs), []
    least_squares(watched, x0, gtol=None, ftol=None, xtol=1e-15, max_nfev=5000)
    return ours, first_below(costs)


@pytest.mark.parametrize("steepness", [100, 1000])
def test_corrected_steps_follow_a_narrow_curved_valley_in_fewer_evaluations(steepness):
    ours, scipys = evaluations_to_reach(1e-10, lambda x: [steepness * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    assert ours < scipys / 2


def test_extended_steps_reach_a_double_root_in_far_fewer_evaluations():
    ours, scipys = evaluations_to_reach(1e-16, lambda x: np.square(x - 1), [1.5, 0.7, 1.2])
    assert ours < scipys / 3


def test_the_descent_goes_on_from_an_extended_step():
    def body(function):
        fit, only_once = Residuals(function.search), iter([True])
        estimator = JacobianEstimator(fit, fit.steps, outputs=3, rng=np.random.default_rng(0))
        descent = FitDescent(fit, estimator, fit.best(), scales_by_columns=False)
        run_alone(function, descent.run(lambda: next(only_once, False)))
        return descent.point.x, fit.time

    x, evaluations = inside_a_search(body, lambda x: Outputs(residuals=np.square(x - 1)), None, x0=[1.5, 0.7, 1.2])
    assert x == pytest.approx(1, abs=1e-5) and evaluations < 15
