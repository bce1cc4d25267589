import numpy as np
import pytest

from algorithms.evaluation.box import Box
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import GROUPINGS
from algorithms.parts.rdg import learn_structure
from ccpso import make_function
from experiments.functions.cec.cec2013_data import read_data
from tests.algorithms.plain import Plain
from tests.support import SHARED, needs_cec2013_data


def chained(budget):
    """0 and 5 interact only through 3; 1 and 7 are a pair; the rest are separable."""

    def f(x):
        return (x[0] - x[3]) ** 2 + (x[3] + x[5]) ** 2 + x[1] * x[7] + (x**2).sum()

    return Evaluator.of(Plain(f), Box.parse([(-1, 2)] * 9), budget)


def test_indirect_interactions_join_one_group():
    found = learn_structure(chained(1000), cap=None, allowance=1000)
    assert [sorted(group) for group in found.groups] == [[0, 3, 5], [1, 7]]
    assert (found.separable, found.unexamined) == ([2, 4, 6, 8], [])


@pytest.mark.parametrize("budget", [1, 7, 8, 30, 60, 90, 400])
def test_with_any_budget_learning_takes_at_most_half_and_every_variable_gets_a_group(budget):
    search = chained(budget)
    groups = GROUPINGS["rdg2"](search, np.random.default_rng(0))(2)
    assert search.evaluations <= budget // 2
    assert sorted(np.concatenate(groups)) == list(range(9))


@needs_cec2013_data
@pytest.mark.parametrize(
    ("number", "cap", "evaluations", "separable", "sizes"),
    [
        (1, None, 2998, 1000, []),
        (4, None, 9832, 700, [25, 25, 25, 25, 50, 50, 100]),
        (15, None, 5992, 0, [1000]),
        (12, 50, 49891, 0, [50] * 20),
    ],
)
def test_the_cec2013_structures_are_found_at_the_known_cost(number, cap, evaluations, separable, sizes):
    f = make_function(f"cec2013-f{number}", cec2013_data=SHARED / "cec2013")
    search = Evaluator.of(f, Box.parse(f.bounds), 10**6)
    found = learn_structure(search, cap=cap, allowance=10**6)
    assert (search.evaluations, len(found.separable)) == (evaluations, separable)
    assert sorted(map(len, found.groups)) == sizes
    if number == 4:
        data = read_data(f.name, SHARED / "cec2013")
        true = np.split(data["p"][:300] - 1, data["s"].cumsum().astype(int)[:-1])
        assert set(map(frozenset, found.groups)) == set(map(frozenset, true))
