"""The built-in problems that return residuals."""

import cloudpickle
import numpy as np
import pytest

import ccpso
from experiments.functions.applied import FIT_DIMENSIONS
from tests.support import fill


@pytest.mark.parametrize("name", FIT_DIMENSIONS)
def test_a_calibration_comes_from_its_seed_and_vanishes_at_its_hidden_point(name):
    f, other = (ccpso.make_function(name, seed=seed) for seed in (1, 2))
    points = f.box.sample(3, np.random.default_rng(0))
    residuals = np.array([f(point).residuals for point in points])
    assert f.values(points) == pytest.approx(np.square(residuals).sum(axis=1))
    assert cloudpickle.loads(cloudpickle.dumps(f))(points).residuals == pytest.approx(residuals)
    assert not np.allclose(other(points).residuals, residuals)
    assert not f(f.optimum).residuals.any() and (f.box.clip(f.optimum.copy()) == f.optimum).all()


def test_a_run_gets_the_residuals_and_the_first_guess(tmp_path):
    grid = {"algorithms": ["auto", "pso"], "functions": "fit-reactions", "seeds": 1, "budget": 500}
    best = ccpso.load_results(fill(grid, tmp_path)).set_index("algorithm")["best_value"]
    f = ccpso.make_function("fit-reactions")
    assert best["cc-portfolio"] < 1e-6 < best["pso"] <= f.values(f.keywords["x0"][None])[0]
