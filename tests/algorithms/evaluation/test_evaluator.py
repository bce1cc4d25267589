"""One point at a time, hitting times, and anchors."""

import contextlib
import copy
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.evaluation.answering.builtin import CountedBuiltin
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.ending.budget import Budget
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.problem.statement import pose_in_box
from ccpso import Evaluator, make_function, minimize
from experiments.functions import classic
from tests.algorithms.plain import Plain

BOX = [(-1, 2)] * 3


@given(
    st.lists(st.lists(st.floats(-12, 4), min_size=1, max_size=30), min_size=1, max_size=8), st.sampled_from([0, -79.5])
)
def test_a_trace_holds_the_evaluation_at_which_each_level_was_first_reached(exponents, optimum):
    batches = [10 ** np.round(np.array(batch), 1) + optimum for batch in exponents]
    ledger = Ledger(pose_in_box(sum, np.array([-1e9]), np.array([1e9])), 1000, optimal_value=optimum)
    search = Evaluator(CountedBuiltin(Plain(lambda x: x[0]), ledger), ledger, Budget(ledger))
    for batch in batches:
        search.evaluate(batch[:, None]) if len(batch) % 2 else [search([value]) for value in batch]
    errors, hits = np.concatenate(batches) - optimum, np.array(ledger.trace.hit_best)
    for level in (10 ** (k / 5) for k in range(-62, 22) if errors.min() <= 10 ** (k / 5)):
        assert ledger.trace.hit_evaluations[(hits <= level).argmax()] == (errors <= level).argmax() + 1


def test_a_point_outside_the_box_is_moved_onto_it_and_one_with_a_nan_is_counted_but_not_evaluated():
    seen, answers = [], []

    def wander(search, rng):
        assert search.bounds == BOX and copy.deepcopy(search) is search
        answers.extend(map(search, ([np.nan, 0, 0], [-9, 0, np.inf], np.ones((1, 3)))))

    result = minimize(lambda x: seen.append(x.tolist()) or x.sum(), BOX, wander)
    assert (seen, answers) == ([[-1, 0, 2], [1, 1, 1]], [np.inf, 1, 3]) and type(answers[1]) is float
    assert (result.nfev, result.x.tolist()) == (3, [-1, 0, 2])


def swallowing(search, rng):
    def safely(x):
        try:
            return search(x)
        finally:
            x[0] = 0

    while True:
        with contextlib.suppress(BaseException):
            safely(rng.random(3))


def test_an_optimiser_that_swallows_every_exception_is_stopped_at_the_budget():
    tracer = sys.gettrace()
    assert minimize(sum, BOX, swallowing, budget=50).nfev == 50 and sys.gettrace() is tracer
    assert sys.exception() is None


def test_the_functions_error_ends_the_run_although_the_optimiser_swallows_it():
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, BOX, swallowing, budget=50)


@pytest.mark.parametrize("name", [name for name in classic.NAMES if "shifted" in name])
def test_an_anchor_answers_as_whole_points_would_also_next_to_the_optimum(name):
    f, rng = make_function(name, 9), np.random.default_rng(0)
    search = Evaluator.of(f, f.box, 1000)
    anchor = ContextVector(search, f.optimum + np.eye(9)[4])
    for _ in range(3):
        variables = np.append(rng.integers(9, size=12), [0, 8, 4])
        targets = f.optimum[variables] + rng.normal(size=15) * np.append(np.ones(14), 1e-5)
        points = np.tile(anchor.x, (15, 1))
        points[np.arange(15), variables] = targets
        assert anchor.probed(variables, targets) == pytest.approx(f(points), rel=1e-8)
        anchor.move(np.array([2, 5]), rng.normal(size=2), np.inf)
    assert search.evaluations == 46 and search.best_value == pytest.approx(f(search.best_x), rel=1e-8)
