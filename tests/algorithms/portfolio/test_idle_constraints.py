"""A constraint that cannot bind changes no evaluated point."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from ccpso import Outputs, minimize

N = 6
SETTINGS = {
    "plain": {},
    "integers": {"integrality": np.arange(N) < 2},
    "x0": {"x0": np.linspace(-2, 3, N)},
    "batches": {"batch_size": 8},
    "log scale": {"log_scale": np.arange(N) == 0, "bounds": [(0.01, 5)] + [(-5, 5)] * (N - 1)},
}
SETTINGS["all at once"] = SETTINGS["integers"] | SETTINGS["x0"] | SETTINGS["batches"]
CONSTRAINTS = {
    "dict": {"type": "ineq", "fun": lambda x: 1000 - x @ x},
    "LinearConstraint": LinearConstraint(np.ones(N), -100, 100),
}


@cache
def evaluated_points(function, setting, constraint):
    points, rng = [], np.random.default_rng(0)

    def simulate(x):
        points.append(x.copy())
        residuals = np.append(x[1:] - x[:-1] ** 2 / 3, np.sin(2 * x) + x - 1)
        if "noisy" in function:
            residuals += rng.normal(0, 0.01, len(residuals))
        if function == "failing" and rng.random() < 0.05:
            residuals *= np.nan
        fields = {"residuals": residuals} if "residuals" in function else {"value": residuals @ residuals}
        if constraint == "Outputs":
            return Outputs(**fields, inequalities=[x @ x - 1000])
        return Outputs(**fields) if "residuals" in function else fields["value"]

    keywords = {"bounds": [(-5, 5)] * N, "constraints": CONSTRAINTS.get(constraint, ())} | SETTINGS[setting]
    minimize(simulate, method="auto", budget=800, rng=0, **keywords)
    return np.array(points)


@pytest.mark.filterwarnings("ignore:the function failed")
@pytest.mark.parametrize("constraint", [*CONSTRAINTS, "Outputs"])
@pytest.mark.parametrize(
    ("function", "setting"),
    [
        *(("value", setting) for setting in SETTINGS),
        *(
            (function, setting)
            for function in ("residuals", "noisy value", "noisy residuals", "failing")
            for setting in ("plain", "all at once")
        ),
    ],
)
def test_a_constraint_that_cannot_bind_changes_no_point(function, setting, constraint):
    without, with_it = evaluated_points(function, setting, None), evaluated_points(function, setting, constraint)
    assert len(without) == 800 and np.flatnonzero((without != with_it).any(axis=1))[:1].tolist() == []
