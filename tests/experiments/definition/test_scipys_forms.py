"""A `Problem` in any of SciPy's forms runs in an experiment as it does in `minimize`."""

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute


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


def bounds_of(entry):
    grid = {"algorithms": "pso", "functions": "mine", "function": {"mine": entry}, "dimensions": 2, "budget": 9}
    return load_experiment(grid)[0].cells[0].setting.function.bounds


def test_a_tables_bounds_that_may_be_pairs_or_vectors_are_refused_with_spellings_that_it_takes():
    with pytest.raises(
        ccpso.InputError, match=r"ambiguous.*lb = \[0, 0\], ub = \[1, 2\].*lb = \[0, 1\], ub = \[0, 2\]"
    ):
        bounds_of({"use": rosen, "bounds": [[0, 0], [1, 2]]})
    for bounds in ({"lb": [0, 1], "ub": [0, 2]}, [(0, 0), (1, 2)], Bounds([0, 1], [0, 2])):
        assert bounds_of({"use": rosen, "bounds": bounds}) == [[0, 0], [1, 2]]
    assert bounds_of(ccpso.Problem(rosen, Bounds([1, 3], [1, 3]))) == [[1, 1], [3, 3]]
