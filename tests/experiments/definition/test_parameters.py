"""The keys of a table reach the user's code as they were given, or reach ccpso, or are refused by name."""

import collections
import enum
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.definition.resolving import load_experiment
from experiments.grid import Experiment, Job
from runner.execution.jobs.computing.worker import execute
from tests.support import write

GRID = {"algorithms": "pso", "functions": "sphere", "dimensions": 2, "seeds": 1, "budget": 4}


def of_function(function, **keys):
    return GRID | {"functions": {"f": {"use": function, "bounds": [0, 1], **keys}}}


def of_algorithm(algorithm, **keys):
    return GRID | {"algorithms": {"a": {"use": algorithm, **keys}}}


def settings(grid):
    return [cell.setting for cell in load_experiment(grid)[0].cells]


def received(grid):
    """What the code says it got, in each cell of the experiment as a results folder gives it back."""
    experiment, bundles = load_experiment(grid)
    said = []
    for cell in Experiment.from_json(json.loads(json.dumps(experiment.to_json()))).cells:
        with pytest.raises(Exception, match="got <") as raised:
            execute(Job(cell.setting, 0), bundles)
        said.append(str(raised.value).partition("got <")[2].partition(">")[0])
    return said


def cost(x, value=None):
    raise LookupError(f"got <{value!r}>")


def search(search, rng, value=None):
    raise LookupError(f"got <{value!r}>")


@pytest.mark.parametrize(
    "value",
    [
        *({0: 3.0}, {(0, 1): [True, None], "0": 1}, {"$tuple": [1]}, {"a": (1, (2, "b"))}, {1, 2}, frozenset("a")),
        *((1.0, 2.0), np.eye(2, dtype="float32"), np.zeros((0, 3), int), Path("data/a.csv"), "0.1", {"use": "a:b"}),
    ],
    ids=repr,
)
def test_a_parameter_arrives_as_it_was_given(value):
    assert received(of_function(cost, value=[value])) == received(of_algorithm(search, value=[value])) == [repr(value)]


@pytest.mark.parametrize(
    "value",
    [
        *(pd.Series([1.0]), collections.Counter("a"), enum.IntEnum("Kind", "ONE").ONE, 1j, len, {"a": np.nan}),
        *(np.ma.masked_less([1, 2], 2), collections.namedtuple("Pair", "a b")(1, 2), (1, 2), np.ones(2)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_parameter_that_cannot_be_stored_or_may_be_a_sweep_is_refused_by_name(value):
    with pytest.raises(ccpso.InputError, match=r"function\.f: value: "):
        load_experiment(of_function(cost, value=value))


def test_the_default_says_whether_an_array_is_a_sweep_and_whether_text_is_a_number():
    def function(x, step=1.0, centre=(0, 0), fast=True):
        raise LookupError(f"got <{step!r} {centre!r} {fast!r}>")

    got = received(of_function(function, step=np.array([0.5, 2]), centre=(1, 2), fast="false"))
    assert got == ["0.5 (1, 2) False", "2.0 (1, 2) False"]


def test_any_keywords_capture_none_of_ours():
    def function(x, **options):
        raise LookupError(f"got <{options}>")

    def algorithm(search, rng, **options):
        raise LookupError(f"got <{options}>")

    grid = of_function(function, maximize=True, x0=0.5, revision="2", step=1)
    assert received(grid) == ["{'step': 1}"] and settings(grid)[0].function.keywords == {"maximize": True, "x0": 0.5}
    grid = of_algorithm(algorithm, restart=True, revision="2", step=1)
    assert received(grid) == ["{'step': 1}"] and settings(grid)[0].algorithm.label == "python:a@2+restart"
    for grid in (of_function(function, budget=9), of_algorithm(algorithm, budget=9)):
        with pytest.raises(ccpso.InputError, match=r"budget: .*move it above.*name it in the code's signature"):
            load_experiment(grid)


@pytest.mark.parametrize("key", ["maximize", "files", "revision", "restart", "budget", "timeout"])
def test_code_that_declares_one_of_our_keys_gets_it(key, tmp_path):
    body = f"{key}, **more):\n    raise LookupError(f'got <{{{key}}}>')\n"
    file = write(tmp_path, own_py=f"def cost(x, {body}def two(first, second, {body}")
    family = GRID | {"functions": {"f": {"make": f"{file}:two", key: 7}}}
    for grid in (of_function(f"{file}:cost", **{key: 7}), of_algorithm(f"{file}:two", **{key: 7}), family):
        assert received(grid) == ["7"]


def test_a_function_that_declares_the_bounds_gets_those_of_its_table():
    def function(x, bounds):
        raise LookupError(f"got <{bounds}>")

    assert received(of_function(function)) == ["[0, 1]"]


def test_numbers_and_flags_in_quotes_are_read():
    plain = {"constraint_tolerance": 0.001, "timeout": 2, "optimal_value": -1.5, "x0": [0.5, 1], "x_scale": 2}
    plain |= {"maximize": True, "vectorized": True, "integrality": [False, True], "bounds": [0, 1e3]}
    quoted = {key: list(map(str, value)) if isinstance(value, list) else str(value) for key, value in plain.items()}
    assert settings(of_function(cost, **quoted))[0].id == settings(of_function(cost, **plain))[0].id


def test_a_formula_past_the_limit_is_refused_and_not_cut():
    assert settings(GRID | {"budget": "+".join(["D"] * 100)})[0].budget == 200
    with pytest.raises(ccpso.InputError, match=r"budget: a formula has at most 200 characters"):
        load_experiment(GRID | {"budget": "D" + " " * 200 + "+ 5"})


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "a = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"a" . '])
def test_a_key_of_very_many_parts_is_refused(line, part, tmp_path):
    with pytest.raises(ccpso.InputError, match=r"line 2: a key has at most 32 parts"):
        load_experiment(write(tmp_path, mine_toml="seeds = 1\n" + line.format(part * 100_000 + "a")))


def test_hard_spaces_and_full_width_letters_in_names_are_read_as_plain_ones():
    typed = {"name": "my\u00a0study", "algorithms": "\uff30\uff33\uff2f", "test": "\uff57elch"}
    assert load_experiment(GRID | typed)[0] == load_experiment(GRID | {"name": "my study", "test": "welch"})[0]
