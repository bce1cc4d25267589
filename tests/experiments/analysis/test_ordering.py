"""Maximised functions, infeasible runs and failed evaluations, wherever runs are compared or drawn."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccpso
from ccpso import analysis
from experiments.analysis.figures.picture import render
from tests.support import fill, write

TESTS = ["welch", "ranksum", "signed-rank"]
GRID = {"algorithms": ["pso", "cso", "cma-es"], "dimensions": 4, "seeds": 5, "budget": 400}


def made_up(cells, function="f"):
    """Runs from each algorithm's list of values. A pair is an infeasible run's value and violation."""
    rows = []
    for algorithm, outcomes in cells.items():
        for seed, outcome in enumerate(outcomes):
            value, violation = outcome if isinstance(outcome, tuple) else (outcome, 0.0)
            rows.append((function, 2, algorithm, seed, float(value), violation, violation == 0))
    columns = ["function", "dimension", "algorithm", "seed", "best_value", "constr_violation", "feasible"]
    return pd.DataFrame(rows, columns=columns)


def random_runs(seed):
    rng = np.random.default_rng(seed)
    runs = pd.concat(
        made_up({name: rng.exponential(3.0**number, 7).round(1) for number, name in enumerate("abc")}, function)
        for function in "fghi"
    ).reset_index(drop=True)
    is_infeasible = (rng.random(len(runs)) < 0.3) & runs["function"].isin(["h", "i"])
    return runs.assign(feasible=~is_infeasible, constr_violation=is_infeasible * rng.integers(1, 4, len(runs)) / 10)


def families(problems):
    return {name: family(problem) for name, problem in problems.items()}


def family(problem):
    return lambda dimension, seed: problem


def flat(text):
    return " ".join(text.split())


def csv(*arguments, **options):
    return pd.read_csv(io.StringIO(ccpso.table(*arguments, format="csv", **options)))


@pytest.fixture(scope="module")
def mirrored(tmp_path_factory):
    """A study that minimises, and one that maximises the negatives."""
    folders = []
    for sign in (1, -1):
        options = {"bounds": [-5, 5], "maximize": sign < 0}
        functions = {
            "known": ccpso.Problem(lambda x, s=sign: s * (x @ x + 3), optimal_value=3 * sign, **options),
            "unknown": ccpso.Problem(lambda x, s=sign: s * (x @ x - 50), **options),
        }
        folders.append(
            fill(GRID | {"functions": families(functions), "tolerance": 0.01}, tmp_path_factory.mktemp("mirrored"))
        )
    return folders


def nowhere(search, rng):
    search.evaluate(np.tile(search.lower, (search.remaining, 1)))


def sometimes(search, rng):
    search.evaluate(np.tile(search.lower, (search.remaining - 1, 1)))
    search(np.full(4, rng.choice([-1, 1]) * rng.uniform(1, 2)))


def beyond_a_wall(x):
    return ccpso.Outputs(value=x.sum(), inequalities=[1 - x[0]])


def crashing(x):
    if x[0] > 3:
        raise ArithmeticError
    return 100 - x @ x


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    functions = {
        "wall": ccpso.Problem(beyond_a_wall, [-5, 5]),
        "profit": ccpso.Problem(crashing, [-5, 5], maximize=True, on_error="skip"),
    }
    grid = GRID | {"algorithms": [nowhere, sometimes, "pso"], "functions": families(functions), "seeds": 8}
    with pytest.MonkeyPatch.context() as patch:  # The outer loop would find feasible points for any method.
        patch.setattr("algorithms.evaluation.search.run_in_stages", lambda method, search, rng: method(search, rng))
        return fill(grid, tmp_path_factory.mktemp("mixed"))


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(("statistic", "tolerance"), [("mean", None), ("median", 1.0)])
def test_maximising_the_negative_of_some_functions_changes_only_their_sign(test, statistic, tolerance):
    runs = random_runs(0)
    maximize = runs["function"].isin(["f", "h"])
    flipped = runs.assign(maximize=maximize, best_value=runs["best_value"].mask(maximize, -runs["best_value"]))
    low, high = (
        analysis.summarize(each, test=test, statistic=statistic, tolerance=tolerance) for each in (runs, flipped)
    )
    same = ["p_value", "p_holm", "verdict", "a12", "is_best", "std", "feasible_runs", "violation"]
    pd.testing.assert_frame_equal(low[same], high[same])
    pd.testing.assert_frame_equal(analysis.mean_ranks(low), analysis.mean_ranks(high))
    rows = high["maximize"]
    assert rows.sum() == 6 and low["is_best"].sum() >= 4
    mirror = high.loc[rows, ["mean", "median", "best", "worst", "q3", "q1"]]
    np.testing.assert_array_equal(-mirror, low.loc[rows, ["mean", "median", "best", "worst", "q1", "q3"]])


@pytest.mark.parametrize("test", TESTS)
def test_neither_an_infeasible_value_nor_the_unit_of_violations_matters(test):
    runs = random_runs(1)
    changed = runs.assign(
        best_value=runs["best_value"].where(runs["feasible"], -1e9), constr_violation=runs["constr_violation"] * 2**20
    )
    tables = [analysis.summarize(each, test=test, tolerance=0.5).drop(columns="violation") for each in (runs, changed)]
    pd.testing.assert_frame_equal(*tables)


def test_cells_are_ranked_by_feasible_share_then_value_then_violation():
    cells = {
        "far": [(-9, 5.0)] * 3,
        "near": [(9, 0.1)] * 3,
        "lucky": [1, 2, (0, 3.0)],
        "less lucky": [3, 4, (0, 0.1)],
        "sure": [100, 200, 300],
    }
    table = analysis.summarize(made_up(cells))
    assert analysis.mean_ranks(table)["mean_rank"].tolist() == [5, 4, 2, 3, 1]
    assert table["is_best"].tolist() == [False] * 4 + [True] and table["feasible_runs"].tolist() == [0, 0, 2, 2, 3]
    np.testing.assert_allclose(table["mean"], [np.nan, np.nan, 1.5, 3.5, 200])
    assert not analysis.summarize(made_up({name: cells[name] for name in ("far", "near")}))["is_best"].any()


@pytest.mark.parametrize("test", ["welch", "ranksum"])
def test_a_pair_with_infeasible_runs_is_tested_by_their_order(test):
    runs = made_up({"a": [5, (0, 0.3), (0, 0.4), (0, 0.5), (0, 0.6)], "b": [1, 2, 3, 6, (-1, 0.1)]})
    row = analysis.summarize(runs, test=test).iloc[0]
    expected = stats.mannwhitneyu([4, 7, 8, 9, 10], [1, 2, 3, 5, 6])
    assert (row["p_value"], row["a12"], row["verdict"]) == (
        pytest.approx(expected.pvalue),
        pytest.approx(2 / 25),
        "worse",
    )


def test_a_run_that_never_saw_the_constraints_is_not_feasible():
    runs = made_up({"a": [np.inf] * 2, "b": [(1, 0.5)] * 2})
    runs.loc[:1, "constr_violation"] = np.nan
    table = analysis.summarize(runs)
    assert table["feasible_runs"].tolist() == [0, 0] and analysis.mean_ranks(table)["mean_rank"].tolist() == [2, 1]


def test_runs_that_leave_their_order_in_doubt_are_refused():
    runs = made_up({"a": [1, (2, 0.1)], "b": [1, 2]})
    with pytest.raises(ccpso.InputError, match="lack the column feasible"):
        analysis.summarize(runs.drop(columns="feasible"))
    with pytest.raises(ccpso.InputError, match="some runs maximise f"):
        analysis.summarize(runs.assign(maximize=runs["algorithm"] == "a"))


def test_a_maximised_study_has_the_verdicts_times_and_mirrored_figures_of_the_minimised_one(mirrored):
    low = ccpso.load_results(mirrored[0])
    negated = {name: low[name].map(np.negative) for name in ("best_value", "trace_best", "trace_hit_best")}
    high = low.assign(maximize=True, **negated)
    for function, target, mirror in (("known", 0.1, 0.1), ("known", 0.1, -0.1), ("unknown", -49.9, 49.9)):
        times = analysis.running_times(analysis.select(low, functions=function), target)
        flipped = analysis.running_times(analysis.select(high, functions=function), mirror)
        pd.testing.assert_frame_equal(times, flipped.drop(columns="maximize"))
        assert times["successes"].sum() > 0
    plots = {
        "plot_convergence": -1,
        "plot_distributions": -1,
        "plot_scaling": -1,
        "plot_ecdf": 1,
        "plot_runtime_ecdf": 1,
    }
    for name, sign in plots.items():
        for ours, theirs in zip(getattr(analysis, name)(low).axes, getattr(analysis, name)(high).axes, strict=True):
            for line, other in zip(ours.lines, theirs.lines, strict=True):
                np.testing.assert_allclose(sign * np.array(line.get_ydata()), other.get_ydata())


def test_a_stored_maximised_study_marks_the_highest_and_is_exported_as_such(mirrored, command, tmp_path):
    out = mirrored[1]
    text = flat(ccpso.table(out, function="unknown"))
    (marked,) = re.findall(r"(\S+e\S+)\*", text)
    means = csv(out, function="unknown")["mean"]
    assert (means - float(marked)).abs().idxmin() == means.idxmax()
    assert "unknown (max)" in text and "marks the highest mean" in text and "negative" not in ccpso.table(out)
    runs = ccpso.load_results(out, ["best_value"]).query("function == 'known'")
    assert runs["maximize"].all() and "maximize" not in ccpso.load_results(mirrored[0], ["best_value"])
    reached = (runs["best_value"] >= -0.1).groupby(runs["algorithm"], sort=False).sum()
    assert csv(out, function="known", target=0.1)["successes"].tolist() == reached.tolist() and reached.any()
    command("export", out, "ioh")
    description = json.loads(next(tmp_path.glob("ioh/pso/*_known.json")).read_text())
    assert description["maximization"] is True
    assert [run["best"]["y"] for run in description["scenarios"][0]["runs"]] == runs["best_value"][:5].tolist()


def test_quoted_results_are_tested_in_the_functions_direction_and_never_against_infeasible_runs(mixed, tmp_path):
    file = write(tmp_path, theirs_csv="algorithm,function,mean,std,runs\nX,profit,1000,1,30\nX,wall,1000,1,30\n")
    for reference, verdicts in (("pso", ["better", "worse"]), ("sometimes", ["better", "untested"])):
        table = csv(mixed, beside=file, compare=["nowhere", reference])
        assert table.loc[table["quoted"], "verdict"].fillna("untested").tolist() == verdicts


def test_a_mixed_table_says_which_is_which_and_what_was_feasible_or_failed(mixed):
    runs = ccpso.load_results(mixed)
    feasible = runs.query("function == 'wall' and algorithm == 'sometimes' and feasible")["best_value"]
    text = flat(ccpso.table(mixed))
    assert 1 < len(feasible) < 8
    assert f"{feasible.mean():.2e} ({feasible.std():.2e}) {len(feasible)}/8 feasible" in text
    assert "0/8 feasible (violation 6.00e+00) -" in text and f"feasible runs 0/8 {len(feasible)}/8 8/8" in text
    assert "profit (max)" in text and "the others are minimised" in text
    assert f"{runs['nfailed'].sum():,.0f} evaluations failed in" in text
    table = csv(mixed)
    assert " ".join(table).endswith("verdict maximize feasible_runs violation")


def test_a_run_is_infeasible_until_its_first_feasible_point(mixed):
    assert csv(mixed, function="wall", at=200)["feasible_runs"].tolist() == [0, 0, 8]
    pd.testing.assert_frame_equal(csv(mixed, at=400), csv(mixed))
    assert csv(mixed, function="wall", target=-1)["successes"].tolist()[:2] == [0, 0]


def test_figures_and_the_report_count_feasible_runs_and_draw_no_infeasible_value(mixed, undrawn):
    runs = analysis.select(ccpso.load_results(mixed), functions="wall")
    figure = analysis.plot_distributions(runs)
    (axes,) = figure.axes
    heights = {marker: [] for marker in (True, False)}
    for line in (line for line in axes.lines if line.get_linestyle() == "None"):
        heights[line.get_marker() == "x"] += [y for y in line.get_ydata() if np.isfinite(y)]
    assert len(heights[True]) == (~runs["feasible"]).sum() and len(heights[False]) == runs["feasible"].sum()
    assert min(heights[True]) > max(heights[False]) and render(figure, "png")
    for each in (axes, *analysis.plot_convergence(runs).axes):
        assert "nowhere 0/8" in flat(each.get_xlabel()) and not each.texts
    page = ccpso.report(mixed).read_text()
    assert "0 of 8 for nowhere" in page and "evaluations failed" in page and "Failed runs" not in page


def test_no_infeasible_value_is_exported(mixed, command, tmp_path):
    assert "infeasible runs" in command("export", mixed, "ioh").err
    description = json.loads(next(tmp_path.glob("ioh/nowhere/*_wall.json")).read_text())
    assert {run["best"]["y"] for run in description["scenarios"][0]["runs"]} == {None}
    manager = pytest.importorskip("iohinspector").DataManager()
    manager.add_folder(str(tmp_path / "ioh"))
    assert len(manager.load(monotonic=False)) > 0


def test_the_best_setting_of_a_sweep_is_feasible_and_follows_the_direction():
    cells = {"a[x=1,y=1]": [1, 2], "a[x=1,y=2]": [5, 6], "a[x=2,y=1]": [9, (9, 1.0)], "a[x=2,y=2]": [(99, 1.0)] * 2}
    runs = made_up(cells).assign(maximize=True)
    assert analysis.best_settings(analysis.summarize(runs)) == {"a": ["a[x=1,y=2]"]}
    axes = analysis.plot_sweep(runs).axes[0]
    assert np.argsort(axes.images[0].get_array(), axis=None).tolist() == [2, 0, 1, 3]
    assert [text.get_text() for text in axes.texts] == ["1.5e+00", "5.5e+00", "9.0e+00\n1/2", "0/2"]


def test_tables_and_figures_are_the_same_whether_an_infeasible_run_has_an_infinite_value_or_its_cost(mixed):
    stored = analysis.select(ccpso.load_results(mixed), functions="wall")
    stored["algorithm"] = stored["algorithm"].map({"nowhere": "a[n=1]", "sometimes": "a[n=2]", "pso": "a[n=3]"})
    assert (np.isinf(stored["best_value"]) == ~stored["feasible"]).all()
    with_costs = stored.assign(best_value=stored["value_at_best_x"])
    for options in ({}, {"statistic": "median"}, {"test": "signed-rank"}, {"at": 200}, {"target": 0}):
        text = ccpso.table(stored, **options)
        assert text == ccpso.table(with_costs, **options) and not re.search(r"\b(inf|nan)\b", text)
    for name in ("convergence", "distributions", "ecdf", "scaling", "sweep", "critical_difference"):
        (ours,), (theirs,) = (getattr(analysis, f"plot_{name}")(runs).axes for runs in (stored, with_costs))
        assert ours.lines and ours.get_xlabel() == theirs.get_xlabel()
        np.testing.assert_equal(*([line.get_ydata() for line in axes.lines] for axes in (ours, theirs)))
