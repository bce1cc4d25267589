import shutil
import sys
from pathlib import Path

import pytest

from ccpso import InputError
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from runner.execution.jobs.computing.worker import execute
from tests.support import fill, write

FILE = """
    algorithms = "{algorithm}"
    functions = "cost"
    dimensions = 2
    seeds = 1
    budget = 30
    [function.cost]
    use = "{use}"
    bounds = {bounds}
    {more}
    """


def experiment(folder, use="problem.py:cost", bounds="[0, 1]", algorithm="pso", more="", **files):
    return write(folder, mine_toml=FILE.format(use=use, bounds=bounds, algorithm=algorithm, more=more), **files)


def job(file):
    resolved, bundles = load_experiment(file)
    return Job(resolved.cells[0].setting, 0), bundles


def test_code_and_declared_data_work_where_the_folder_does_not_exist(tmp_path):
    problem = """
        import pathlib
        from package.inner import TWO
        import loose.module
        def cost(x):
            return TWO + loose.module.TEN + float((pathlib.Path(__file__).parent / "data" / "a.txt").read_text())
        """
    file = experiment(tmp_path / "mine", more='files = "data"', problem_py=problem)
    write(file.parent / "package", __init___py="", inner_py="from .deeper import TWO", deeper_py="TWO = 2")
    write(file.parent / "loose", module_py="TEN = 10")
    write(file.parent / "data", a_txt="0.5")
    prepared = job(file)
    shutil.rmtree(file.parent)
    assert execute(*prepared)["best_value"] == 12.5
    assert not {"package", "loose", "package.inner"} & sys.modules.keys()


@pytest.mark.parametrize("use", ["problem.py:cost", "problem:cost"])
def test_editing_the_file_or_what_it_imports_makes_new_runs_and_nothing_else_does(use, tmp_path):
    file = experiment(tmp_path / "a", use, problem_py="from helper import cost", helper_py="cost = lambda x: 1")
    first = job(file)
    write(file.parent, plot_py="unrelated = True")
    assert job(shutil.copytree(file.parent, tmp_path / "moved") / file.name)[0].id == first[0].id
    write(file.parent, helper_py="cost = lambda x: 2")
    second = job(file)
    assert second[0].id != first[0].id
    assert [execute(*each)["best_value"] for each in (first, second)] == [1, 2]


@pytest.mark.parametrize("place", ["lib", "../lib"])
def test_a_script_may_change_folder_and_extend_the_path_and_edits_there_still_count(place, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    problem = f"""
        import os, sys
        os.chdir(os.path.dirname(__file__))
        sys.path.insert(0, "{place}")
        from reached import cost
        """
    file, before, seen = experiment(tmp_path / "mine", problem_py=problem), (Path.cwd(), sys.path.copy()), {}
    for value in (1, 2):
        write(file.parent / place, reached_py=f"cost = lambda x: {value}")
        prepared = job(file)
        seen[prepared[0].id] = execute(*prepared)["best_value"]
    assert list(seen.values()) == [1, 2]
    assert (Path.cwd(), sys.path) == before


def test_a_pattern_that_reaches_the_results_does_not_make_every_run_new(tmp_path):
    file = experiment(tmp_path, more='files = "**/*.json"', problem_py="cost = sum", data_json="{}")
    before = job(file)[0].id
    fill(file, tmp_path / "results" / "mine")
    assert job(file)[0].id == before


def test_an_installed_function_and_a_pair_of_bounds_per_variable(tmp_path):
    file = experiment(tmp_path, "scipy.optimize:rosen", "{ lb = [1, 3], ub = [1, 3] }")
    assert execute(*job(file))["best_value"] == 400


def test_no_state_passes_from_one_run_to_the_next(tmp_path):
    problem = "import random\ncalls = []\ndef cost(x):\n    calls.append(0)\n    return random.random() - len(calls)"
    prepared = job(experiment(tmp_path, problem_py=problem))
    assert execute(*prepared)["best_value"] == execute(*prepared)["best_value"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem_py": "\nimport no_such_module"}, r"ModuleNotFoundError: .*no_such_module.*\(problem.py, line 2\)"),
        ({"problem_py": "def cost(x)"}, "problem.py, line 1: SyntaxError"),
        ({"problem_py": "raise SystemExit(1)"}, "raised SystemExit"),
        ({"problem_py": "def costs(x): ..."}, 'did you mean "costs"'),
        ({"problem_py": "def Cost(x): ..."}, 'did you mean "Cost"'),
        ({"problem_py": "cost = 3"}, "is a int; expected a function"),
        ({"problem_py": "def cost(x, y): ..."}, "must take one argument.*missing a required argument: 'y'"),
        ({"problem_py": "import statistics", "statistics_py": ""}, "imports statistics.*rename yours"),
        ({"use": "other.py:cost"}, "there is no file .*other.py"),
        ({"use": "problem.py"}, 'expected "file.py:name"'),
        ({"use": "no_such_module:cost"}, "No module named 'no_such_module'"),
        ({"bounds": "[1, 0]"}, "function.cost: bounds: .*reversed"),
        ({"bounds": "[0, inf]"}, "expected finite numbers"),
        ({"bounds": "[[0, 1], [0, 1], [0, 1]]"}, "cost has 3 variables, not 2"),
        ({"more": "vectorised = true"}, 'function.cost: no key "vectorised"; did you mean "vectorized"'),
        ({"more": 'files = "../secret"'}, "must name files in or below"),
        ({"algorithm": "a", "more": "[algorithm.a]\nuse = 'problem.py:cost'"}, r"called as f\(search, rng"),
        ({"algorithm": "a", "more": "[algorithm.a]\nuse = 'problem.py:search'"}, "missing a required .*'step'"),
        ({"algorithm": "a", "more": "[algorithm.a]\nuse = 'problem.py:search'\nstpe = 1"}, 'did you mean "step"'),
    ],
)
def test_mistakes_in_own_code_are_reported_before_the_grid_starts(changes, message, tmp_path):
    file = experiment(tmp_path, **{"problem_py": "cost = lambda x: 0\ndef search(s, r, *, step): ..."} | changes)
    with pytest.raises(InputError, match=message):
        load_experiment(file)


def test_two_different_helpers_of_one_name_are_refused(tmp_path):
    more = "[algorithm.a]\nuse = 'sub/search.py:search'"
    file = experiment(tmp_path, algorithm="a", more=more, problem_py="from helper import cost", helper_py="cost = sum")
    write(tmp_path / "sub", search_py="from helper import search", helper_py="search = lambda search, rng: None")
    with pytest.raises(InputError, match=r"each have a different helper\.py"):
        load_experiment(file)


def test_table_status_report_and_export_never_run_the_code(tmp_path, command, undrawn):
    file = experiment(tmp_path, problem_py=f"open({str(tmp_path / 'ran')!r}, 'w').close()\ncost = lambda x: x[0]")
    out = fill(file, tmp_path / "out")
    (tmp_path / "ran").unlink()
    for arguments in (("table", out), ("status", out), ("report", out), ("export", out, "ioh")):
        command(*arguments)
    assert not (tmp_path / "ran").exists()
