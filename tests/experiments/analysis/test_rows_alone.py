"""Rows carry what a table needs to judge them: their cell's planned runs, their problem and their study's settings."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import ccpso
from ccpso import InputError, analysis
from experiments.definition.resolving import load_experiment
from tests.experiments.analysis.test_for_a_paper import on_one_line, texts
from tests.support import ROOT, fill

GRID = {"functions": "sphere", "dimensions": 2, "seeds": 6, "budget": 120}
SETTINGS = {"test": "welch", "tolerance": 50.0, "correction": "none", "compare": ["cso", "de"]}


def rows(samples, planned=None, study=None, **columns):
    """Made-up runs from each algorithm's values by seed. NaN stands for a run that failed."""
    runs = pd.DataFrame(
        {"algorithm": name, "function": "f", "dimension": 2, "seed": seed, "best_value": float(value)}
        for name, values in samples.items()
        for seed, value in enumerate(values)
    ).dropna()
    runs = runs.assign(
        trace_evaluations=[np.array([1, 10, 20])] * len(runs),
        trace_best=[np.array([value + 2, value + 1, value]) for value in runs["best_value"]],
    )
    context = {"planned_runs": planned, "study": None if study is None else json.dumps(study)}
    return runs.assign(budget=20, evaluations=20, **context | columns)


def verdicts(runs, **options):
    return analysis.summarize(runs, **options)["verdict"].tolist()


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Two folders with the same settings. In the first, cso lacks a run."""
    first = GRID | SETTINGS | {"algorithms": ["de", "cso", "pso"]}
    return (
        fill(first, tmp_path_factory.mktemp("a"), lambda cell, seed: (cell.algorithm, seed) != ("cso", 2)),
        fill(GRID | {"algorithms": "cma-es"} | SETTINGS | {"compare": None}, tmp_path_factory.mktemp("b")),
    )


def test_a_folders_rows_give_its_table_however_they_were_read(folders):
    folder = folders[0]
    expected = ccpso.table(folder)
    assert "[n=5]" in expected and "Welch" in expected
    plain = pd.read_parquet(folder / "runs")
    for runs in (ccpso.load_results(folder), analysis.select(plain, ["de", "cso", "pso"])):
        assert ccpso.table(runs) == expected
    printed = pd.read_csv(io.StringIO(ccpso.table(folder, format="csv")), keep_default_na=False)
    assert verdicts(ccpso.load_results(folder, ["best_value"])) == printed["verdict"].tolist() == ["", "N/A", "same"]


def test_the_settings_hold_after_joining_two_folders(folders):
    runs = pd.concat(map(ccpso.load_results, folders))
    table = analysis.summarize(runs)
    assert table.attrs == {"reference": "de", "test": "welch", "correction": "none", "statistic": "mean"}
    assert table["verdict"].tolist() == ["", "N/A", "same", "same"] and set(table["tolerance"]) == {50}
    assert "worse than de, by Welch's" in on_one_line(ccpso.table(runs))
    assert analysis.centre_bias(runs).attrs == {"test": "welch", "correction": "none", "tolerance": 50}


@pytest.mark.parametrize(
    ("key", "first", "second", "keyword"),
    [
        ("test", "welch", None, {"test": "welch"}),
        ("correction", "table", "none", {"correction": "row"}),
        ("tolerance", 1e-3, 1e-5, {"tolerance": 0}),
        ("tolerance", 1e-8, None, {"tolerance": 0}),
        ("compare", ["a", "b"], ["b", "a"], {"reference": "b"}),
    ],
)
def test_settings_that_disagree_are_refused_unless_the_caller_chooses(key, first, second, keyword):
    runs = pd.concat([rows({"a": range(1, 9)}, study={key: first}), rows({"b": range(20, 28)}, study={key: second})])
    for function in (analysis.summarize, ccpso.table):
        with pytest.raises(InputError, match=f"{key}: these runs come from experiments that disagree"):
            function(runs)
    assert verdicts(runs, **keyword) == verdicts(runs.assign(study=runs["study"].iloc[0])) == ["better", ""]


def test_a_default_agrees_with_the_same_value_written_out():
    written = {"name": "x", "test": "ranksum", "correction": "row", "tolerance": 1e-8}
    runs = pd.concat([rows({"a": range(1, 9)}, study=written), rows({"b": range(20, 28)}, study={"name": "y"})])
    assert verdicts(runs.assign(optimal_value=0.0)) == ["better", ""]


def test_a_column_of_the_users_own_called_study_changes_nothing():
    assert verdicts(rows({"a": range(8), "b": range(20, 28)}).assign(study="pilot")) == ["better", ""]


def test_the_papers_experiments_and_a_folder_of_an_earlier_version_keep_their_statistics():
    for name in ("paper", "paper-30d", "paper-500d", "paper-1000d"):
        experiment = load_experiment(name)[0]
        assert (experiment.test, experiment.correction, experiment.tolerance) == ("welch", "table", 0)
    table = analysis.summarize(ccpso.load_results(ROOT / "tests" / "fixtures" / "format-1" / "results"))
    assert (table.attrs["test"], table.attrs["correction"], table["tolerance"].max()) == ("welch", "table", 0)


def test_the_survivors_of_an_algorithm_that_fails_on_its_bad_runs_win_nothing():
    values = np.random.default_rng(0).permutation(40)
    runs = rows({"picky": np.where(values < 12, values, np.nan), "plain": values}, planned=40)
    assert verdicts(runs.drop(columns="planned_runs")) == ["better", ""]
    table = analysis.summarize(runs)
    assert table["verdict"].tolist() == ["N/A", ""] and not table["is_best"].any() and analysis.mean_ranks(table).empty
    times = ccpso.table(runs, target=11)
    assert "12/12 unfinished" in times and "*" not in times
    for plot in (analysis.plot_convergence, analysis.plot_distributions, analysis.plot_ecdf, analysis.plot_scaling):
        assert any("unfinished: picky\N{NO-BREAK SPACE}12/40" in text for text in texts(plot(runs)))


def test_a_heat_map_does_not_crown_an_unfinished_setting():
    samples = {f"s[a={a},b={b}]": np.arange(4.0) + 10 * a + 100 * b for a in (1, 2) for b in (1, 2)}
    samples["s[a=1,b=1]"][1:] = np.nan
    shades = analysis.plot_sweep(rows(samples, planned=4)).axes[0].images[0].get_array()
    assert shades.tolist() == [[None, 0], [0.5, 1]]


def test_seeds_that_were_filtered_from_every_cell_are_not_missed():
    runs = rows({"a": range(10), "failing": [0, 1, np.nan, *range(7)], "b": range(20, 30)}, planned=10)
    assert verdicts(runs.query("seed < 6")) == ["better", "N/A", ""]
    assert verdicts(runs.query("seed > 3")) == ["better", "better", ""]
    assert "Of the experiment's 10 seeds, only 6 are here." in on_one_line(ccpso.table(runs.query("seed > 3")))


def test_cells_that_all_failed_on_the_same_seeds_are_unfinished():
    runs = rows({"a": range(10), "b": range(20, 30)}, planned=10)
    assert verdicts(runs[~runs["seed"].isin([2, 7])]) == ["N/A", ""]


def test_an_algorithm_keeps_its_colour_in_a_figure_of_some_of_a_folders_rows(folders):
    def colours(runs):
        legend = analysis.plot_convergence(runs).legends[0]
        return {text.get_text(): line.get_color() for text, line in zip(legend.texts, legend.get_lines(), strict=True)}

    runs = ccpso.load_results(folders[0])
    assert colours(runs.query("algorithm != 'de'")).items() < colours(runs).items()


def test_a_cell_from_two_folders_needs_the_runs_of_both():
    first = rows({"a": range(5), "b": range(20, 25)}, planned=5)
    both = pd.concat([first, first.assign(seed=first["seed"] + 5)], ignore_index=True)
    assert verdicts(both) == ["better", ""] and verdicts(both.drop(index=12)) == ["N/A", ""]


def test_algorithms_that_met_different_problems_are_never_compared(tmp_path):
    def runs_on(offset, algorithm):
        functions = {"cost": ccpso.Problem(lambda x: x @ x + offset, [(-1, 1)] * 2)}
        grid = GRID | {"algorithms": algorithm, "functions": functions}
        return ccpso.load_results(fill(grid, tmp_path / f"{algorithm}{offset}"))

    ours, same, other = runs_on(0, "de"), runs_on(0, "pso"), runs_on(10, "pso")
    assert len(verdicts(pd.concat([ours, same]))) == 2
    mixed = pd.concat([ours, other])
    for function in (
        *(ccpso.table, analysis.summarize, analysis.centre_bias, lambda runs: analysis.running_times(runs, 1)),
        *(analysis.plot_convergence, analysis.plot_distributions, analysis.plot_ecdf, analysis.plot_runtime_ecdf),
        *(analysis.plot_scaling, lambda runs: ccpso.report(runs, out=tmp_path)),
    ):
        with pytest.raises(InputError, match="de and pso met different problems under the name cost, 2-D"):
            function(mixed)
    assert verdicts(mixed.drop(columns="problem_id")) == ["better", ""]


def lucky(noise):
    """a's traces lie 3 below b's, but measured afresh its runs end 1 above them."""
    runs = rows({"a": np.linspace(7, 7.5, 8), "b": np.linspace(10, 10.5, 8)}, noise=noise)
    return runs.assign(best_value=runs["best_value"] + 4 * (runs["algorithm"] == "a"))


def test_a_noisy_run_keeps_its_fresh_value_at_the_whole_budget_and_luck_wins_nothing_before():
    assert verdicts(lucky(1.0)) == verdicts(analysis.at_budget(lucky(1.0), 20)) == ["worse", ""]
    early = analysis.summarize(analysis.at_budget(lucky(1.0), 10))
    assert early["verdict"].tolist() == ["N/A", ""] and not early["is_best"].any()
    assert "luckiest draw" in on_one_line(ccpso.table(lucky(1.0), at=10))
    assert verdicts(analysis.at_budget(lucky(1e-9), 10)) == ["better", ""]


def test_a_lucky_draw_reaches_no_target():
    assert analysis.running_times(lucky(1.0), 10.6)["successes"].tolist() == [0, 8]


def test_an_infeasible_runs_cost_never_stands_at_an_earlier_budget():
    runs = rows({"a": [np.inf] * 5}, feasible=False, constr_violation=0.5, value_at_best_x=1.0)
    early, whole = analysis.at_budget(runs, 10), analysis.at_budget(runs, 20)
    assert "value_at_best_x" not in early and set(early["best_value"]) == set(whole["best_value"]) == {np.inf}
    assert (set(early["constr_violation"]), set(whole["constr_violation"])) == ({np.inf}, {0.5})
