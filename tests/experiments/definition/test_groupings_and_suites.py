"""A user's grouping rule, and a user's suite, in an experiment."""

import json

import numpy as np
import pytest

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.grid import Experiment, Job
from runner.execution.jobs.computing.worker import execute
from tests.support import computed_here, fill, write

GRID = 'algorithms = "mine"\nfunctions = "rastrigin"\ndimensions = 4\nseeds = 1\nbudget = 600\n'
CODE = """
    import ccpso, numpy as np
    def shuffled(search, rng, *, mark=0):
        search.log(mark=mark)
        def groups(size):
            order = rng.permutation(search.dimension)
            return [order[first : first + size] for first in range(0, search.dimension, size)]
        return groups
    def whole(search, rng):
        return [range(search.dimension)]
    def clashing(search, rng, swarm_size=3): ...
    def sized(size): ...
    def problem(dimension, seed, number, scale=1):
        return ccpso.Problem(lambda x: scale * number, [0, 1])
    def declaring(dimension, seed, number, suite): ...
    """


def file(folder, table, grid=GRID, heading='[algorithm.mine]\nuse = "ccpso2"'):
    return write(folder, mine_toml=f"{grid}{heading}\n{table}", own_py=CODE)


def suite(folder, table, functions='"own"'):
    grid = f'algorithms = "pso"\nfunctions = {functions}\ndimensions = 2\nseeds = 1\nbudget = 20\n'
    return file(folder, table, grid, '[function.own]\nmake = "own.py:problem"')


def records(definition, kind="algorithm", **options):
    experiment, bundles = load_experiment(definition, options)
    stored = Experiment.from_json(json.loads(json.dumps(experiment.to_json())))
    assert [cell.setting.id for cell in stored.cells] == [cell.setting.id for cell in experiment.cells]
    return {getattr(cell, kind): execute(Job(cell.setting, 0), bundles) for cell in stored.cells}


def test_groupings_and_a_rules_parameters_are_swept_and_a_copy_of_a_built_in_rule_gives_its_runs(tmp_path):
    table = 'grouping = ["random", "own.py:shuffled", "own.py:whole", [[0, 1, 2, 3]]]\nmark = [1, 2]\nswarm_size = 9'
    runs = records(file(tmp_path, table))
    texts = ["random", "shuffled,mark=1", "shuffled,mark=2", "whole", "listed"]
    assert list(runs) == [f"mine[grouping={text}]" for text in texts]
    built_in, first, second, whole, listed = (run["best_x"].tolist() for run in runs.values())
    assert built_in == first == second != whole == listed
    assert runs["mine[grouping=shuffled,mark=2]"]["log_values"][0].tolist() == [2]
    assert runs["mine[grouping=shuffled,mark=2]"]["log_evaluations"][0].tolist() == [9]


def test_a_rule_from_python_gets_its_parameters_as_they_were_given():
    def rule(search, rng, *, cuts=(1,)):
        search.log(groups=len(cuts) + 1)
        return np.split(np.arange(search.dimension), cuts)

    mine = {"use": "ccde", "grouping": rule, "cuts": (1, 3), "population_size": np.array([5, 6])}
    runs = records({"algorithms": {"mine": mine}, "functions": "sphere", "dimensions": 4, "budget": 99})
    assert list(runs) == ["mine[population_size=5]", "mine[population_size=6]"]
    assert all(run["log_values"][0].tolist() == [3] for run in runs.values())


def test_a_runs_id_follows_the_rule_its_parameters_and_the_method_and_not_a_default_that_is_spelled_out(tmp_path):
    def run_id(table="", method="ccpso-rg", more_code=""):
        path = file(tmp_path, f'grouping = "own.py:shuffled"\n{table}', heading=f'[algorithm.mine]\nuse = "{method}"')
        write(tmp_path, own_py=CODE + more_code)
        return next(iter(computed_here(path, budget=1)))

    assert run_id() == run_id("mark = 0\nlog = false")
    assert (
        len({run_id(), run_id("mark = 1"), run_id("log = true"), run_id(method="ccpso"), run_id(more_code="a = 1")})
        == 5
    )
    assert run_id('revision = "1"') == run_id('revision = "1"', more_code="a = 1")


def test_a_run_with_a_rule_is_replayed_from_its_folder_and_is_not_taken_for_the_published_method(
    tmp_path, command, undrawn
):
    table = 'grouping = ["fixed", "own.py:shuffled"]\nmark = [1, 2]'
    out = fill(file(tmp_path / "code", table), tmp_path / "out")
    (tmp_path / "code" / "own.py").unlink()
    run = ccpso.load_results(out).iloc[-1]
    assert (
        run["algorithm_source"].startswith("ccpso2@1+own.py:shuffled@") and json.loads(run["parameters"])["mark"] == 2
    )
    assert command("replay", out, run["run_id"]).out.endswith("identical\n")
    assert "figures/log-mark-4d" in ccpso.report(out).read_text()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("grouping = [[0, 1], [2]]", "mine: grouping: variable 3 is in no group"),
        ("grouping = [0, 1, 2, 3]", "grouping: expected a list of the variables' indices for each group"),
        ("grouping = []", "variable 0 is in no group"),
        ('grouping = "own.py:shufled"', 'did you mean "shuffled"'),
        ('grouping = "own.py"', 'expected "file.py:name"'),
        ('grouping = "own.py::whole"', 'write "own.py:whole"'),
        ('grouping = "own.py:sized"', r"called as f\(search, rng\)"),
        ('grouping = "own.py:clashing"', "swarm_size is a parameter both of the rule and of ccpso2"),
        ('grouping = "own.py:shuffled"\nmarks = 1', 'did you mean "mark"'),
        ('grouping = "own.py:whole"\nswarm_sise = 1', 'did you mean "swarm_size"'),
        ('grouping = "own.py:whole"\nseeds = 1', "move it above"),
        ('grouping = "random"\nmark = 1', 'no parameter "mark"'),
    ],
)
def test_a_mistake_in_a_grouping_is_named_before_any_run(table, message, tmp_path):
    with pytest.raises(ccpso.InputError, match=message):
        load_experiment(file(tmp_path, table))


def test_a_suites_values_are_functions_of_their_own_with_the_runs_of_the_sweep(tmp_path):
    table = "number = [1, 2, 10]\nscale = [1, 3]"
    swept = computed_here(suite(tmp_path, table))
    path = suite(tmp_path, f'{table}\nsuite = "number"')
    values = {label: run["best_value"] for label, run in records(path, "function").items()}
    assert values == {f"own-{number}[scale={scale}]": number * scale for number in (1, 2, 10) for scale in (1, 3)}
    assert computed_here(path) == swept
    assert list(records(path, "function", functions="own-1")) == ["own-1[scale=1]", "own-1[scale=3]"]


def test_a_suites_table_has_a_row_for_each_function_and_no_best_setting(tmp_path):
    path = suite(tmp_path, 'number = [1, 2, 3]\nsuite = "number"', '["own-3", "own-*"]')
    table = ccpso.table(fill(path, tmp_path / "out"))
    assert [line.split()[0] for line in table.splitlines() if line.startswith("own")] == ["own-3", "own-1", "own-2"]
    assert "setting" not in table


@pytest.mark.parametrize(
    ("table", "functions", "message"),
    [
        ('number = [1]\nsuite = "numbr"', '"own"', 'suite: .*did you mean "number"'),
        ("number = [1]\nsuite = true", '"own"', "suite: expected the name of a parameter"),
        ('number = []\nsuite = "number"', '"own"', "empty list"),
        ('number = [[1], [2]]\nsuite = "number"', '"own"', "a number or a text"),
        ('number = [1, "1"]\nsuite = "number"', '"own"', "the same label"),
        ('number = [1]\nsuite = "number"', '"own-2"', 'no function "own-2"'),
        (
            'number = [1]\nsuite = "number"\n[function.own-1]\nuse = "sphere"',
            '["own", "own-1"]',
            "two different functions",
        ),
    ],
)
def test_a_mistake_in_a_suite_is_named(table, functions, message, tmp_path):
    with pytest.raises(ccpso.InputError, match=message):
        load_experiment(suite(tmp_path, table, functions))


def test_a_family_that_declares_suite_gets_that_key(tmp_path):
    path = suite(tmp_path, 'number = 1\nsuite = "number"')
    path.write_text(path.read_text().replace(":problem", ":declaring"))
    (cell,) = load_experiment(path)[0].cells
    assert (cell.function, cell.setting.function.parameters["suite"]) == ("own", "number")
