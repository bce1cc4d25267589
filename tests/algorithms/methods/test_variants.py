"""What a researcher changes in a cooperative method, and logs about it."""

import runpy
from functools import partial

import numpy as np
import pandas as pd
import pytest

from algorithms.evaluation.ledger.quantities import MOST_POINTS
from algorithms.parts.grouping import GROUPINGS
from algorithms.registry import ALGORITHMS
from ccpso import Outputs, minimize
from tests.algorithms.watched import Watched
from tests.examples import examples
from tests.support import ROOT

COOPERATIVE = [
    name for name in ALGORITHMS if name.startswith(("cc", "cpso", "decc", "fepcc")) and name != "cc-portfolio"
]
BOX = [(-5, 5)] * 6


def points(method, bounds=BOX, budget=700, **options):
    minimize(watched := Watched(), bounds, method, budget=budget, rng=1, vectorized=True, **options)
    return watched.points


def log_of(method, function=np.linalg.norm, budget=500, **options):
    return pd.DataFrame(minimize(function, BOX, method, budget=budget, rng=0, **options).log)


@pytest.mark.parametrize("method", COOPERATIVE)
def test_a_rule_that_does_what_a_built_in_one_does_gives_its_points(method):
    def rule(search, rng):
        regroup = GROUPINGS["random"](search, rng)
        return lambda size: (tuple(group.tolist()) for group in regroup(size))

    assert np.array_equal(points(method, grouping=rule), points(method, grouping="random"))


@pytest.mark.parametrize("method", COOPERATIVE)
def test_listed_groups_are_the_variables_that_change_together(method):
    minimize(watched := Watched(), BOX, method, budget=900, rng=1, vectorized=True, grouping=[[4, 0], range(1, 4), {5}])
    varied = {tuple(np.flatnonzero(np.ptp(batch, axis=0))) for batch in watched.batches if len(batch) > 1}
    assert (0, 4) in varied and varied <= {(0, 4), (1, 2, 3), (5,), (), tuple(range(6))}


@pytest.mark.parametrize(
    ("groups", "cause"),
    [
        ([[0, 1, 2], [3, 4]], "variable 5 is in no group"),
        ([[0, 1, 2], [2, 3, 4, 5]], "variable 2 is listed 2 times"),
        ([[1, 2, 3], [4, 5, 6]], "no variable 6; the 6 variables are 0 to 5"),
        ([[0, 1, 2], [3, 4, -1]], "no variable -1"),
        ([0, 0, 0, 1, 1, 1], "indices for each group"),
        ([[0.0, 1, 2], [3, 4, 5]], "indices for each group"),
        ([np.arange(6) < 3, np.arange(6) >= 3], "indices for each group"),
        ([[0, [1, 2]], [3, 4, 5]], "indices for each group"),
        ([], "variable 0 is in no group"),
        (None, "got None"),
    ],
)
def test_groups_that_are_no_partition_are_refused_at_once_or_in_the_cycle_that_gives_them(groups, cause):
    with pytest.raises(ValueError, match=f"grouping: .*{cause}"):
        minimize(watched := Watched(), BOX, "ccpso2", vectorized=True, grouping=groups)
    assert not watched.batches
    cycles = iter([[range(6)], groups])
    with pytest.raises(ValueError, match=f"grouping: .*{cause}"):
        points("ccpso2", grouping=lambda search, rng: lambda size: next(cycles))


def test_a_rule_of_another_form_or_one_that_leaves_the_box_is_refused():
    with pytest.raises(ValueError, match=r"called as f\(search, rng\)"):
        points("ccpso", grouping=lambda size: [range(6)])
    with pytest.raises(ValueError, match="outside its bounds"):
        points("ccpso", grouping=lambda search, rng: search.evaluate(np.full((1, 6), 9.0)))


def test_a_rule_pays_for_its_evaluations_and_may_change_its_number_of_groups_beside_cached_values():
    def rule(search, rng, *, probes):
        search.evaluate(search.sample(probes, rng))
        search.log(spent=search.evaluations)
        return lambda size: np.array_split(np.arange(6), rng.integers(1, 9))

    options = {"grouping": partial(rule, probes=7), "rescore_bests": False}
    assert log_of("ccpso", **options)["value"].tolist() == [20 + 7]
    assert len(points("cpso-h", budget=2000, **options)) == 2000


@pytest.mark.parametrize(
    ("bounds", "sizes"), [(BOX, {}), ([(0, 1 + i) for i in range(200)], {"group_size": 70, "swarm_size": 50})]
)
def test_the_manuals_ccpso_asks_for_the_points_of_the_built_in_one(bounds, sizes, tmp_path):
    (text,) = (text for _, name, text in examples(ROOT / "docs/experiment/variants.md") if name == "swarm.py")
    (tmp_path / "swarm.py").write_text(text)
    own = runpy.run_path(tmp_path / "swarm.py")["my_ccpso"]
    assert np.array_equal(points(own, bounds, 4000, **sizes), points("ccpso-rg", bounds, 4000, **sizes))


@pytest.mark.parametrize("method", ["ccpso-rg-aw", "ccpso2"])
def test_a_swarm_logs_its_diversity_and_group_size_only_when_asked_and_keeps_its_points(method):
    bounds = [(0, 10**i) for i in range(6)]
    asked = points(method, bounds)
    assert np.array_equal(asked, points(method, bounds, log=True)) and "log" not in minimize(
        sum, BOX, method, budget=99
    )
    result = minimize(
        Watched(), bounds, method, budget=700, rng=1, vectorized=True, log=True, grouping=[[0], range(1, 6)]
    )
    log = pd.DataFrame(result.log).set_index("name")
    first = asked[: log["evaluations"].iloc[0]] / 10 ** np.arange(6)
    expected = np.linalg.norm(first - first.mean(axis=0), axis=1).mean() / np.sqrt(6)
    assert log.loc["diversity", "value"].iloc[0] == pytest.approx(expected) and set(log.loc["group_size", "value"]) == {
        5
    }


@pytest.mark.parametrize("calls", [MOST_POINTS, MOST_POINTS + 1, 2 * MOST_POINTS, 4321])
def test_a_long_log_is_thinned_evenly_and_keeps_its_ends(calls):
    def method(search, rng):
        while not search.spent:
            search(search.lower)
            search.log(count=-1)
            search.log(count=search.evaluations, **({"rare": True} if search.evaluations % 400 == 0 else {}))

    log = log_of(method, budget=calls)
    counts = log.query("name == 'count'")
    assert counts["value"].tolist() == counts["evaluations"].tolist()
    assert counts["value"].iloc[[0, -1]].tolist() == [1, calls] and len(set(np.diff(counts["value"])[:-1])) == 1
    assert MOST_POINTS // 2 < len(counts) <= MOST_POINTS and (len(counts) == calls) == (calls == MOST_POINTS)
    assert log.query("name == 'rare'")["evaluations"].tolist() == list(range(400, calls + 1, 400))


@pytest.mark.parametrize("values", [{"x": [1, 2]}, {"x": "3"}, {"x": None}, {f"x{i}": i for i in range(101)}])
def test_a_log_takes_only_numbers_under_a_limited_count_of_names(values):
    with pytest.raises((TypeError, ValueError), match=r"search\.log takes"):
        log_of(lambda search, rng: search.log(**values))


def test_under_constraints_a_log_counts_the_evaluations_of_all_stages():
    log = log_of("ccpso2", lambda x: Outputs(value=x.sum(), inequalities=[x @ x - 1]), budget=3000, log=True)
    counts = log.query("name == 'diversity'")["evaluations"]
    assert counts.is_monotonic_increasing and counts.is_unique and counts.max() > 2500
