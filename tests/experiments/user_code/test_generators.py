"""A generator that a user's code holds draws differently in each run, and the problem's data stays as it was."""

import random

import numpy as np
import pytest
from scipy import stats

import ccpso
from tests.support import computed_here, fill, stored, write

GRID = {"dimensions": 2, "seeds": 4, "budget": 4}
HOLDERS = {
    "Generator": ("own = np.random.default_rng(0)", "own.random()"),
    "a method": ("draw = np.random.default_rng(0).random", "draw()"),
    "spawned": ("own = np.random.default_rng(0)", "own.spawn(1)[0].random()"),
    "RandomState": ("own = {'a': [np.random.RandomState(0)]}", "own['a'][0].rand()"),
    "Random": ("class Own:\n    rng = random.Random(0)", "Own().rng.random()"),
    "a helper's": ("import helper", "helper.own.random()"),
    "unseeded": ("own = np.random.default_rng()", "own.random()"),
    "NumPy's global": ("np.random.seed(0)", "np.random.rand()"),
    "Python's global": ("random.seed(0)", "random.random()"),
}


def best_values(experiment):
    """Of each seed, after checking that they are the same when computed again."""
    runs = computed_here(experiment)
    assert computed_here(experiment) == runs
    return [run[0] for run in runs.values()]


def in_a_file(folder, code, **keys):
    write(folder, own_py=f"import functools, random, numpy as np\n{code}")
    write(folder, helper_py="import numpy as np\nown = np.random.default_rng(0)")
    return GRID | {"algorithms": "pso", "functions": {"f": {"use": f"{folder}/own.py:cost", "bounds": [0, 1]}}} | keys


@pytest.mark.parametrize("holder", HOLDERS)
def test_an_algorithm_in_a_file_gives_another_run_for_each_seed(holder, tmp_path):
    made, drawn = HOLDERS[holder]
    code = f"{made}\ncost = sum\ndef search(search, rng):\n    search(np.full(2, {drawn}))"
    assert len(set(best_values(in_a_file(tmp_path, code, algorithms={"a": f"{tmp_path}/own.py:search"})))) == 4


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_function_in_a_file_has_other_noise_for_each_seed(holder, tmp_path):
    made, drawn = HOLDERS[holder]
    assert len(set(best_values(in_a_file(tmp_path, f"{made}\ncost = lambda x: {drawn}", budget=1)))) == 4


@pytest.mark.parametrize("form", [{"type": "ineq"}, {"lb": 0}], ids=str)
def test_a_constraint_has_other_noise_for_each_seed(form, tmp_path):
    grid = in_a_file(tmp_path, "own = np.random.default_rng(0)\ncost = sum\nlimit = lambda x: -own.random()", budget=1)
    grid["functions"]["f"]["constraints"] = form | {"fun": f"{tmp_path}/own.py:limit"}
    assert stored(fill(grid, tmp_path / "out"))["constr_violation"].nunique() == 4


@pytest.mark.parametrize(
    "code",
    [
        "own = np.random.default_rng(0)\nDATA = own.random()\ncost = lambda x: DATA",
        "own = np.random.default_rng(0)\ndata = functools.cache(own.random)\ncost = lambda x: data()",
        "import copy\nown = np.random.default_rng(0)\ncost = lambda x: copy.deepcopy(own).random()",
        "class Model:\n    def __init__(self):\n        self.own = np.random.default_rng(0)\n"
        "        self.data = self.own.random()\n    def __call__(self, x):\n        return self.data\ncost = Model()",
    ],
)
def test_data_that_is_drawn_on_import_on_first_use_or_from_a_copy_is_the_same_in_every_run(code, tmp_path):
    assert best_values(in_a_file(tmp_path, code)) == [np.random.default_rng(0).random()] * 4


def test_an_object_a_closure_and_a_distribution_give_another_run_for_each_seed():
    class Sampler:
        def __init__(self, draw):
            self.draw = draw

        def __call__(self, search, rng):
            search(np.full(2, self.draw()))

    own, uniform = random.Random(0), stats.uniform()
    uniform.random_state = 0
    for draw in (np.random.default_rng(0).random, lambda: own.random(), uniform.rvs):
        assert len(set(best_values(GRID | {"algorithms": Sampler(draw), "functions": ccpso.Problem(sum, [0, 1])}))) == 4


def test_a_family_keeps_the_instance_that_it_draws_and_has_other_noise_for_each_seed():
    own = np.random.default_rng(0)

    def family(dimension, seed):
        level = own.integers(1000)
        return ccpso.Problem(lambda x: level + own.random(), [0, 1])

    values = best_values(GRID | {"algorithms": "pso", "functions": family})
    assert len(set(values)) == 4 and set(map(int, values)) == {np.random.default_rng(0).integers(1000)}
