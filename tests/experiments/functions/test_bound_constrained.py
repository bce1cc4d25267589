"""CEC 2017 and CEC 2022."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ccpso import InputError, load_results, make_function
from experiments.definition.resolving import load_experiment
from experiments.functions.cec.bound_constrained import SUITES
from tests.support import SHARED, fill

pytest.importorskip("minionpy")


@pytest.mark.parametrize("suite", SUITES, ids=lambda suite: str(suite.year))
def test_every_function_gives_the_values_of_the_organisers_code(suite):
    if not (file := SHARED / f"cec{suite.year}-values.csv").exists():
        pytest.skip(f"needs ../shared/{file.name}")
    rows = pd.read_csv(file)
    assert set(rows["function"]) == set(suite.numbers)
    for number, dimension, point, value in rows.itertuples(index=False):
        x = 80 * np.sin(np.arange(1, dimension + 1)) * (point == "sine")
        assert make_function(f"cec{suite.year}-f{number}", dimension)(x) == pytest.approx(value, rel=1e-12)


def test_functions_of_both_years_that_share_a_number_do_not_disturb_each_other():
    points = np.random.default_rng(0).uniform(-100, 100, (3, 10))
    for number in (1, *range(3, 13)):
        names = [f"cec{year}-f{number}" for year in (2017, 2022)]
        alone = [make_function(name, 10)(points).tolist() for name in names]
        together = [pickle.loads(pickle.dumps(make_function(name, 10))) for name in names]
        assert [f(points).tolist() for f in together * 2] == alone * 2


def test_a_run_stores_its_error_and_a_good_method_brings_that_to_zero(tmp_path):
    grid = {"algorithms": "cma-es", "functions": ["cec2022-f1", "cec2017-f3"], "dimensions": 10, "budget": 7000}
    runs = load_results(fill(grid, tmp_path, seeds=1))
    assert runs["optimal_value"].tolist() == [300, 300] and runs["best_value"].between(0, 1e-8).all()


def test_what_the_competitions_lack_is_refused(monkeypatch):
    for name, dimension, message in [("cec2017-f2", 10, "no function"), ("cec2017-f11", 20, "10, 30, 50, 100 dim")]:
        with pytest.raises(ValueError, match=message):
            make_function(name, dimension)
    with pytest.raises(ValueError, match="got shape"):
        make_function("cec2022-f1", 10)(np.zeros(9))
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"\.\[cec\]"):
        load_experiment("cec2022")


@pytest.mark.parametrize(
    ("name", "functions", "runs", "budgets"),
    [
        ("cec2017", 29, 51, {10: 100_000, 30: 300_000, 50: 500_000, 100: 1_000_000}),
        ("cec2022", 12, 30, {10: 200_000, 20: 1_000_000}),
        ("bbob", 24, 15, {dimension: 1000 * dimension for dimension in (2, 3, 5, 10, 20, 40)}),
    ],
)
def test_the_built_in_experiments_follow_their_competitions(name, functions, runs, budgets):
    cells = load_experiment(name)[0].cells
    assert len({cell.function for cell in cells}) == functions and {len(cell.seeds) for cell in cells} == {runs}
    assert {cell.setting.dimension: cell.setting.budget for cell in cells} == budgets
