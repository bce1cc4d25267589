"""`--dry-run --pilot`. How close it comes on real work is measured in the benchmarks."""

import re

import numpy as np
import pytest

from experiments.definition.resolving import load_experiment
from experiments.grid import demands
from runner.execution.jobs import timing
from runner.planning import pilot
from tests.support import ccpso, fill, own_algorithm, write


@pytest.mark.parametrize(("setup", "each"), [(0, 1e-6), (0.2, 1e-5), (40, 1e-3), (0, 0.3), (0, 3600)])
def test_a_timing_tells_the_setup_from_the_evaluations_and_stays_short(setup, each, monkeypatch):
    budgets = []

    def run(_, budget, *__):
        budgets.append(budget)
        return timing._ShortRun(budget, setup + each * budget, {"evaluations": budget})

    monkeypatch.setattr(timing.Timing, "_run", run)
    cell = load_experiment("paper-30d", {"budget": 10**7})[0].cells[0]
    record = timing.Timing(cell.setting, 0).perform({}, "", lambda spent: None)
    assert record[timing.SECONDS] == pytest.approx(setup + each * 10**7)
    assert each * sum(budgets) <= max(3, 6 * each)


def test_a_method_that_needs_a_whole_population_is_timed_and_a_broken_one_raises(tmp_path):
    def timed(body):
        experiment, bundles = load_experiment(own_algorithm(tmp_path, body, seeds=1))
        return timing.Timing(experiment.cells[0].setting, 0).perform(bundles, "", lambda spent: None)

    assert timed("assert search.budget >= 20")[timing.RECORDS][0]["evaluations"] == 27
    with pytest.raises(ZeroDivisionError):
        timed("1 / 0")


def test_a_few_cells_give_the_factors_of_all_algorithms_functions_and_dimensions():
    cells, rng = load_experiment("rivals")[0].cells, np.random.default_rng(0)
    rough = np.array([demands.work(cell.setting) for cell in cells])
    factors = {trait: np.exp(rng.normal()) for cell in cells for trait in pilot._traits(cell)}
    true = rough * [np.prod([factors[trait] for trait in pilot._traits(cell)]) for cell in cells]
    chosen = pilot._sample(cells, rough)
    assert len(chosen) == 40 and {trait for index in chosen for trait in pilot._traits(cells[index])} == set(factors)
    fitted = pilot._fitted(cells, rough, {index: true[index] for index in chosen})
    assert fitted.sum() == pytest.approx(true.sum(), rel=0.15) and rough.sum() != pytest.approx(true.sum(), rel=0.15)


def test_a_pilot_gives_the_size_of_the_missing_runs_and_writes_nothing(tmp_path):
    file = write(
        tmp_path,
        mine_toml="""
            algorithms = "pso"
            functions = ["ackley", "own"]
            dimensions = 400
            seeds = 30
            budget = 60
            function.own = { use = "problem.py:cost", bounds = [-1, 1] }
            """,
        problem_py="def cost(x):\n    return float(x @ x)\n",
    )
    printed = ccpso("run", file, "--dry-run", "--pilot", "--workers", 1, cwd=tmp_path).stdout
    hours, megabytes = re.search(r"the 60 runs to do will take about (\S+) CPU hours and (\S+) MB", printed).groups()
    assert float(hours) > 0 and not (tmp_path / "results").exists()
    size = sum(path.stat().st_size for path in fill(file, tmp_path / "out").glob("runs/*"))
    assert 0.5 < float(megabytes) * 1e6 / size < 2
