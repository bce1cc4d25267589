"""Small searches of every kind, which each release can make. `probe.py` breaks them off to get stored checkpoints."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import LinearConstraint

import ccpso

BUDGET = 400
BROKEN_OFF_AFTER = 150
BOUNDS = [(-5, 5), (-4, 6), (-3, 7), (-2, 8)]
CALLS = []
"""The points that the functions below were called with."""


def _called_at(x):
    if _called_at.is_limited and len(CALLS) == BROKEN_OFF_AFTER:
        raise KeyboardInterrupt
    CALLS.append(x.tolist())


_called_at.is_limited = False


def cost(x):
    _called_at(x)
    return float(abs(x[0] - 0.3) + (x[1] - x[2] * x[2]) * (x[1] - x[2] * x[2]) + abs(x[2] - 1) + abs(x[3] - 2))


def fit(x):
    _called_at(x)
    return ccpso.Outputs(residuals=[10 * (x[1] - x[0] * x[0]), 1 - x[0], abs(x[2] - x[3]) + 1, x[3] - 2])


def fragile(x):
    value = cost(x)
    if x[0] > 2:
        raise ArithmeticError("the solver diverged")
    return np.nan if x[1] > 4 else value


def inside_a_ball(x):
    return 4 - x[0] * x[0] - x[3] * x[3]


def climb(search, rng, *, step=0.5):
    search.evaluate(search.sample(5, rng))
    while not search.spent:
        search.evaluate(np.clip(search.best_x + step * (rng.random((4, 4)) - 0.5), search.lower, search.upper))


def backwards(function, tasks):
    return map(function, reversed(tasks))


@dataclass(frozen=True)
class Search:
    function: object
    method: object
    keywords: dict = field(default_factory=dict)
    earlier_budget: int | None = None

    def run(self, checkpoint, *, breaks_off=False):
        """Return the result, or None if the search was broken off."""
        keywords = {"bounds": BOUNDS, "method": self.method, "rng": 7, "checkpoint": checkpoint} | self.keywords
        CALLS.clear()
        _called_at.is_limited = breaks_off
        try:
            if breaks_off and self.earlier_budget:
                ccpso.minimize(self.function, budget=self.earlier_budget, **keywords)
            return ccpso.minimize(self.function, budget=BUDGET, **keywords)
        except KeyboardInterrupt:
            return None
        finally:
            _called_at.is_limited = False


CONSTRAINTS = [{"type": "ineq", "fun": inside_a_ball}, LinearConstraint([[0, 1, 1, 0]], -1, 1)]
OF_VERSION_1 = {
    "first-portfolio": Search(cost, "cc-portfolio"),
    "published": Search(cost, "ccpso-rg-aw", {"group_size": 2, "swarm_size": 6}),
    "cma-es": Search(cost, "cma-es", {"x0": [1, 1, 1, 1], "start": "centre"}),
    "own-method": Search(cost, climb, {"step": 0.4}),
}
OF_VERSION_2 = OF_VERSION_1 | {
    "second-portfolio": Search(cost, "auto"),
    "constraints": Search(cost, "auto", {"constraints": CONSTRAINTS}),
    "constraints-in-stages": Search(cost, "pso", {"constraints": CONSTRAINTS}),
    "residuals": Search(fit, "auto"),
    "failures": Search(fragile, "de", {"on_error": "skip", "population_size": 12}),
    "out-of-order": Search(cost, "pso", {"workers": backwards}),
    "raised-budget": Search(cost, "auto", earlier_budget=90),
    "no-method": Search(cost, None),
    "no-method-with-outputs": Search(fit, None),
    "transformed": Search(
        cost,
        "ccpso2",
        {
            "bounds": [(None, None), (1e-3, 1e3), (-3, 7), (0, None)],
            "x0": [1, 1, 1, 1],
            "log_scale": [0, 1, 0, 0],
            "integrality": [0, 0, 1, 0],
            "rng": None,
        },
    ),
}
