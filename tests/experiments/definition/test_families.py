"""Families, parameters of functions, known optima, budgets by dimension, patterns and restarts."""

import json

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.definition.resolving import load_experiment
from tests.support import fill, stored, write

GRID = {"algorithms": ["pso", "cso"], "functions": "ackley", "dimensions": [3], "seeds": 2, "budget": 40}


def cells(**changes):
    return load_experiment(GRID | changes)[0].cells


def test_a_family_is_made_in_the_run_with_its_swept_parameters_and_gives_all_algorithms_one_instance(tmp_path):
    problems = """
        import threading, ccpso, numpy as np
        def control(dimension, seed, *, stiffness=1.0, other="a"):
            lock, level = threading.Lock(), np.random.random()
            return ccpso.Problem(lambda x: lock and stiffness * 1000 + 100 * dimension + seed + level, [0, 1])
        """
    text = 'functions = "control"\nfunction.control = { make = "problems.py:control", stiffness = [1, 2] }'
    out = fill(write(tmp_path, mine_toml=text, problems_py=problems), tmp_path / "out", **GRID | {"functions": None})
    values = ccpso.load_results(out).pivot(index=["function", "seed"], columns="algorithm", values="best_value")
    assert values["pso"].equals(values["cso"]) and values["pso"].astype(int).tolist() == [1300, 1301, 2300, 2301]
    assert values.index[-1][0] == "control[stiffness=2]"
    assert json.loads(ccpso.load_results(out)["function_parameters"].iloc[-1]) == {"stiffness": 2, "other": "a"}


def test_spelling_out_a_functions_default_names_the_same_runs():
    def ids(**table):
        own = {"use": lambda x, scale=2: scale, "bounds": [0, 1], **table}
        return cells(functions="f", function={"f": own})[0].setting.id

    assert ids() == ids(scale=2) != ids(scale=3)
    assert ids() != ids(optimal_value=0)


def test_errors_are_stored_while_algorithms_see_the_function_and_a_negative_one_is_shown(tmp_path):
    def look(search, rng):
        assert search(search.lower) == -7

    problems = {name: ccpso.Problem(lambda x: -7, [0, 1], optimal_value=best) for name, best in (("a", -9), ("b", -5))}
    runs = stored(out := fill(GRID | {"algorithms": look, "functions": problems, "seeds": 1}, tmp_path))
    assert runs[["best_value", "optimal_value"]].to_numpy().tolist() == [[2, -9], [-2, -5]]
    assert runs["trace_best"][0].tolist() == [2] == runs["trace_hit_best"][0].tolist()
    table = " ".join(ccpso.table(out).split())
    assert "-2.00e+00" in table and "Errors are negative in 1 run on b" in table


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: 1 / 0, "the family broken raised ZeroDivisionError"),
        (lambda: (sum, [0, 1]), "the family broken returned a tuple; expected ccpso.Problem"),
        (
            lambda: ccpso.Problem(sum, [(0, 1)] * 5),
            "the family broken returned a problem of 5 variables for dimension 3",
        ),
        (lambda: ccpso.Problem(sum, [1, 0]), "the family broken raised InputError: bounds"),
    ],
)
def test_a_faulty_family_is_named_and_the_other_runs_go_on(result, message, tmp_path):
    def broken(dimension, seed):
        return result()

    out = fill(GRID | {"functions": [broken, "ackley"]}, tmp_path)
    assert len(stored(out)) == 4 and all(message in error for error in pd.read_parquet(out / "failures")["error"])


@pytest.mark.parametrize(
    ("formula", "budget"),
    [("5000*D", 15_000), ("d * 1e3", 3000), ("2,000 D", 6000), ("100 + 10*D^2", 190), ("0.5*D", 2), ("1e+3×n", 3000)],
)
def test_a_budget_may_be_a_formula_in_the_dimension(formula, budget):
    assert cells(budget=formula)[0].setting.budget == budget


@pytest.mark.parametrize(
    "formula", ["__import__('os').getpid()", "D**D", "5000*", "5.000*D", "0*D", "D-1", "1e99*D", "inf*D"]
)
def test_any_other_formula_is_refused(formula):
    with pytest.raises(ccpso.InputError, match="budget"):
        cells(budget=formula)


def test_a_star_matches_built_in_names():
    assert {cell.algorithm for cell in cells(algorithms="DECC-*")} == {"decc-i", "decc-g"}
    assert len({cell.function for cell in cells(functions="*-shifted")}) == 6
    assert {cell.algorithm for cell in cells(algorithms="de*")} == {"de", "decc-i", "decc-g"}
    with pytest.raises(ccpso.InputError, match=r'no function "cec2099-\*"'):
        cells(functions="cec2099-*")


def test_a_users_label_wins_over_a_built_in_name_that_came_later():
    (cell,) = cells(algorithms="l-bfgs-b", algorithm={"L-BFGS-B": {"use": "pso"}})
    assert cell.setting.algorithm.use == "pso"


def test_restart_calls_again_until_the_budget_is_spent_or_nothing_is_evaluated(tmp_path):
    def brief(search, rng):
        search.evaluate(search.sample(7, rng))

    def tiring(search, rng):
        return search.evaluations < 3 and search(np.zeros(3))

    def own(search, rng, restart=False):
        search.evaluate(search.sample(1 + restart, rng))

    tables = {"once": brief} | {f.__name__: {"use": f, "restart": True} for f in (brief, tiring, own)}
    out = fill(GRID | {"algorithms": tables, "seeds": 1}, tmp_path)
    assert ccpso.load_results(out)["evaluations"].tolist() == [7, 40, 3, 2]
    assert "once returned early in 1 run, after 7 evaluations" in " ".join(ccpso.table(out).split())
