"""The ledger keeps one best point, whichever way the evaluations reach it."""

import inspect
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.evaluation.ledger.ledger import Ledger, Recommendation
from algorithms.interface.call import KEYWORDS
from algorithms.problem.statement import pose_in_box
from ccpso import Outputs, make_function, minimize

BOX = [(-5, 5)] * 2
VALUES = st.one_of(st.integers(-3, 9).map(float), st.sampled_from([math.nan, math.inf, -math.inf, 1e-9]))


@given(st.lists(st.lists(VALUES, min_size=1, max_size=9), min_size=1, max_size=6))
def test_arrays_and_single_outcomes_leave_the_same_record(batches):
    def record(is_by_arrays):
        leaders, seen = [], []
        ledger = Ledger(pose_in_box(sum, np.zeros(1), np.full(1, 99.0)), 54, on_new_leader=[leaders.append])
        for batch in batches:
            points = ledger.evaluations + np.arange(len(batch), dtype=float)[:, None]
            if is_by_arrays:
                seen += ledger.add_values(np.array(batch), points.__getitem__).tolist()
            else:
                seen += [ledger.value_of(ledger.add(x, x, value)) for x, value in zip(points, batch, strict=True)]
        trace = ledger.trace.evaluations, ledger.trace.best, ledger.trace.hit_evaluations, ledger.trace.hit_best
        leaders = [(leader.evaluation, leader.point.item(), leader.outputs.cost) for leader in leaders]
        return ledger.best_point.item(), ledger.best_value, ledger.failed_evaluations, seen, trace, leaders

    values = np.concatenate(batches)
    usable = np.where(np.isfinite(values), values, np.inf)
    assert record(True) == record(False)
    assert record(True)[:4] == (usable.argmin(), usable.min(), np.isnan(values).sum(), usable.tolist())


@pytest.mark.parametrize(
    ("function", "keywords"),
    [(lambda x: x @ x, {}), (lambda x: (x * x).sum(axis=1), {"vectorized": True}), (make_function("ackley", 2), {})],
)
def test_a_method_can_read_the_problem_and_the_best_outputs_of_a_plain_function(function, keywords):
    def method(search, rng):
        ledger = search.ledger
        assert ledger.best is None and not ledger.has_seen_a_value and search.problem.space.dimension == 2
        search.evaluate([[3, 3]])
        outputs = search.outputs([[2, 2], [1, 1], [0, 0]])
        assert ledger.best.cost == outputs.cost[1] and ledger.best_point.tolist() == [1, 1]
        assert ledger.is_feasible(ledger.best) and outputs.violation.tolist() == [0, 0, np.inf]
        ledger.findings["is_checked"] = True

    assert minimize(function, BOX, method, budget=3, **keywords).is_checked


@pytest.mark.parametrize(("recommended", "reported"), [([1, 1e-7], [1, 1e-7]), ([0, 1], [0.5, 0]), ([2, 0], [0.5, 0])])
def test_under_constraints_a_recommendation_counts_if_it_was_seen_to_be_feasible(recommended, reported, monkeypatch):
    def method(search, rng):
        search.outputs([[0, 1], [0.5, 0], [1, 1e-7], [3, -1]])
        search.ledger.findings["noise"] = 1.0
        search.ledger.recommendation = Recommendation(np.array(recommended, float), 1.0, repeats=5)

    monkeypatch.setattr("algorithms.evaluation.search.run_in_stages", lambda method, search, rng: method(search, rng))
    result = minimize(lambda x: Outputs(x[0], inequalities=x[1]), BOX, method, budget=9)
    assert (result.x.tolist(), result.fun, result.constr_violation) == (reported, *reported)
    assert result.trace_best[-1] == result.fun and result.success


def test_the_signature_of_minimize_has_the_keywords_of_the_tables():
    parameters = inspect.signature(minimize).parameters.values()
    assert sorted(each.name for each in parameters if each.kind is each.KEYWORD_ONLY) == sorted(KEYWORDS)
