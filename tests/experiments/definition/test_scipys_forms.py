"""A `Problem` in any of SciPy's forms runs in an experiment as it does in `minimize`."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.worker import execute


@pytest.mark.parametrize(
    "keywords",
    [
        {"constraints": Bounds([1, 2], np.inf)},
        {"constraints": {"type": "ineq", "fun": lambda x, a, b: x - [a, b], "args": np.array([1, 2]), "name": "gap"}},
        {"constraints": Bounds([0.5, 1.5], np.inf), "integrality": 1},
    ],
)
def test_a_run_finds_the_constrained_minimum(keywords):
    problem = ccpso.Problem(lambda x: x @ x, [-5, 5], **keywords)
    experiment, bundles = load_experiment(
        {"algorithms": "auto", "functions": [problem], "dimensions": 2, "budget": 200}
    )
    assert execute(Job(experiment.cells[0].setting, 0), bundles)["best_x"] == pytest.approx([1, 2], abs=1e-5)
