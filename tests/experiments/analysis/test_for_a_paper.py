"""Findings, tables and figures that go into a paper without editing."""

import html
import io
import itertools
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ccpso
from ccpso import InputError, analysis
from experiments.analysis.figures.palette import colour_distance, styles_for
from experiments.analysis.figures.picture import MissingGlyphWarning, render
from experiments.analysis.findings import findings
from experiments.analysis.study import Choices, Study
from tests.support import fill, write

NOISE = np.linspace(-0.1, 0.1, 8)


def made_up(seeds=8, functions=("f", "g"), **means):
    """Runs in which each algorithm has the same mean on every function."""
    return pd.DataFrame(
        {"algorithm": name, "function": function, "dimension": 2, "seed": seed, "best_value": mean + NOISE[seed]}
        for function in functions
        for name, mean in means.items()
        for seed in range(seeds)
    )


def found(runs, **choices):
    setting = {"budget": 100, "parameters": "{}", "algorithm_source": "mine@1", "function_source": "mine@1"}
    study = Study.of_runs(runs.assign(**setting), Choices(**choices))
    return [line for finding in findings(study, study.table(), 0) for line in (finding.text, *finding.details)]


def on_one_line(text):
    return " ".join(text.split())


def texts(figure):
    return {artist.get_text() for artist in figure.findobj(lambda artist: hasattr(artist, "get_text"))}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("paper")
    text = """
        algorithms = ["de", "pso", "cma-es"]
        functions = ["sphere", "sphere-shifted"]
        dimensions = 3
        seeds = 4
        budget = 600
        test = "ranksum"
        tolerance = 1e-3
    """
    return fill(write(place, mine_toml=text), place / "out")


def test_the_findings_say_how_the_reference_did_against_each_rival():
    lines = found(made_up(good=1, bad=9, close=5.01, mine=5))
    no_ties = "with no significant difference on 0."
    assert lines[1:4] == [
        f"mine is significantly better than good on 0 of 2 functions and worse on 2, {no_ties}",
        f"mine is significantly better than bad on 2 of 2 functions and worse on 0, {no_ties}",
        "mine ranks ahead of close on 2 of 2 functions and behind it on 0, but no difference is significant.",
    ]


@pytest.mark.parametrize(("test", "too_few", "enough"), [("ranksum", 3, 4), ("signed-rank", 5, 6)])
def test_a_caption_says_when_the_runs_are_too_few_for_the_test_to_find_anything(test, too_few, enough):
    def gap(seeds):
        return made_up(seeds, good=1, mine=5)

    table = on_one_line(ccpso.table(gap(too_few), test=test))
    assert f"it needs at least {enough}." in table and "0/0/0" in table and ") =" not in table
    assert (
        "mine ranks ahead of good on 0 of 2 functions and behind it on 2, but the test cannot say"
        in found(gap(too_few), test=test)[1]
    )
    table = on_one_line(ccpso.table(gap(enough), test=test))
    assert "too few runs" not in table and "2/0/0" in table


def test_the_experiments_test_holds_for_its_tables_its_report_and_some_of_its_rows(folder, tmp_path, undrawn):
    rows = ccpso.load_results(folder).query("algorithm != 'pso'")
    report = html.unescape(ccpso.report(rows, out=tmp_path, rename={"de": "DE/rand/1"}).read_text())
    for text in map(on_one_line, (ccpso.table(folder), ccpso.table(rows), report)):
        assert "rank-sum" in text and "Welch" not in text and "Centre bias" in text
    assert re.search("(ahead of|better than) DE/rand/1", report) and ">pso<" not in report
    assert "rank-sum" not in on_one_line(ccpso.table(folder, test="welch"))


def test_filtered_rows_give_the_table_of_the_same_choice_from_the_folder(folder):
    rows = ccpso.load_results(folder).query("algorithm != 'pso' and function == 'sphere'")
    for options in ({}, {"format": "latex"}, {"format": "csv"}, {"at": 100}, {"target": 1.0}):
        expected = ccpso.table(folder, algorithm=["de", "cma-es"], function="sphere", **options)
        assert ccpso.table(rows, **options) == expected


def test_a_dataframe_that_cannot_make_a_fair_table_is_refused():
    runs = made_up(a=1, b=2)
    for rows, complaint in [
        (pd.concat([runs, runs]), "seed 0 twice"),
        (runs.drop(columns="best_value"), "lack best_value"),
        (runs[:0], "no runs"),
    ]:
        with pytest.raises(InputError, match=complaint):
            ccpso.table(rows)
    with pytest.raises(InputError, match="needs a folder"):
        ccpso.report(runs)


def test_display_names_replace_labels_and_change_no_number(folder, command):
    plain = pd.read_csv(io.StringIO(ccpso.table(folder, format="csv")))
    printed = command("table", folder, "--format", "csv", "--rename", "de", "DE", "--rename", "sphere", "Ball")
    assert pd.read_csv(io.StringIO(printed.out)).equals(plain.replace({"de": "DE", "sphere": "Ball"}))
    assert "nothing has that label: dee" in command("table", folder, "--rename", "dee", "DE").err
    assert "would both be shown" in command("table", folder, "--rename", "de", "pso", status=2).err


@pytest.mark.parametrize(
    "name", ["convergence", "distributions", "ecdf", "runtime_ecdf", "scaling", "critical_difference", "centre_bias"]
)
def test_a_plot_takes_a_folder_or_rows_with_display_names_and_a_size_or_axes(name, folder):
    plot = getattr(analysis, f"plot_{name}")
    figure = plot(folder, rename={"de": "Storn"}, figsize=(3.5, 2.5))
    assert tuple(figure.get_size_inches()) == (3.5, 2.5) and any("Storn" in text for text in texts(figure))

    own = Figure()
    axes = own.subplots(1, 3)
    assert plot(ccpso.load_results(folder).query("algorithm != 'pso'"), ax=axes[1:]) is own
    assert axes[1].has_data() and not axes[0].has_data() and not any("pso" in text for text in texts(own))


def test_too_few_axes_and_a_senseless_size_are_refused(folder):
    with pytest.raises(InputError, match="2 panels, and got axes for 1"):
        analysis.plot_convergence(folder, ax=Figure().subplots())
    with pytest.raises(InputError, match="figsize"):
        analysis.plot_convergence(folder, figsize=(0, 3))


def test_convergence_is_drawn_down_to_the_tolerance_over_round_ticks(folder):
    for tolerance, lowest in ((None, -3), (1e-5, -5)):
        axes = analysis.plot_convergence(folder, tolerance=tolerance).axes[0]
        assert min(line.get_ydata().min() for line in axes.lines) == pytest.approx(lowest)
    assert axes.get_xticks().tolist() == [0, 200, 400, 600]


def test_a_latex_label_stays_when_seeds_are_added():
    def label(seeds, **options):
        return re.findall(r"\\label\{(.*?)\}", ccpso.table(made_up(seeds, a=1, b=2), format="latex", **options))

    assert label(3) == label(8) == ["tab:results-2d"]
    assert label(8, label="main", statistic="median") == ["tab:main-2d-median"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_narrow_table_takes_one_column_and_one_of_five_algorithms_is_not_tiny(tmp_path):
    narrow = ccpso.table(made_up(a=1, b=2), format="latex")
    wider = ccpso.table(made_up(a=1, b=2, c=3, d=4, e=5), format="latex", label="wider")
    assert r"\begin{table}" in narrow and r"\small" in narrow
    assert wider.count(r"\begin{table*}") == 1 and "scriptsize" not in wider
    start = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\setlength{\textwidth}{482pt}\begin{document}"
    write(tmp_path, paper_tex=rf"{start}{narrow}{wider}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Overfull" not in done.stdout


def test_entries_that_print_alike_are_marked_alike():
    table = ccpso.table(made_up(a=1, b=1 + 1e-6, c=2), format="markdown")
    assert table.count("**1.00e+00") == 4


def test_a_target_that_no_run_reached_is_said_in_words(folder):
    table = on_one_line(ccpso.table(folder, target=1e-200))
    assert "not reached 0/4" in table and "k of n runs reached the target" in table and "inf" not in table


@pytest.mark.parametrize("names", [["cma-es", "cc-portfolio", "mine"], ["ccpso", "pso", "de", "auto"], list("abcd")])
def test_a_few_algorithms_get_colours_that_the_colour_blind_can_tell_apart(names):
    assert colour_distance("#d62728", "#2ca02c") < 0.1  # Matplotlib's red and green.
    colours = [style["color"] for style in styles_for(names).values()]
    assert min(itertools.starmap(colour_distance, itertools.combinations(colours, 2))) > 0.1


def test_a_heat_map_has_a_colour_bar_that_names_the_statistic():
    settings = {f"de[mutation={f},recombination={cr}]": f + cr for f in (1, 2) for cr in (3, 5)}
    *_, bar = analysis.plot_sweep(made_up(**settings)).axes
    assert "median" in bar.get_ylabel() and {label.get_text() for label in bar.get_yticklabels()} == {"best", "worst"}


def test_a_label_that_the_font_cannot_show_is_warned_of_by_name():
    with pytest.warns(MissingGlyphWarning, match='lacks 群, so figures show boxes in "é群"'):
        analysis.plot_distributions(made_up(a=1, b=2), rename={"a": "é群", "b": "éα"})


def two_groups(x):
    return (x[:3].sum() - 1) ** 2 + (x[3:6].sum() - 2) ** 2 + x[:6] @ x[:6] + np.abs(x[6:] - 1).sum()


def test_the_picture_of_a_search_shows_its_convergence_its_groups_and_its_solvers():
    result = ccpso.minimize(two_groups, [(-5, 5)] * 10, "cc-portfolio", budget=1500, rng=0)
    convergence, groups, solvers = ccpso.plot_search(result).axes
    assert convergence.lines[-1].get_xydata()[-1] == pytest.approx([1500, np.log10(result.fun)])
    assert (groups.images[0].get_array() > 0).sum(axis=1).tolist() == [3, 3, 4]
    assert [label.get_text() for label in solvers.get_yticklabels()] == list(result.optimizers)
    assert [bar.get_width() for bar in solvers.containers[1]] == [each["gain"] for each in result.optimizers.values()]
    assert len(ccpso.plot_search(result, ax=Figure().subplots()).axes) == 1


@pytest.mark.parametrize(
    ("function", "method", "options", "expected"),
    [
        (two_groups, "de", {"maximize": True}, "best value (maximised)"),
        (two_groups, lambda search, rng: search(search.lower), {}, "best value"),
        (lambda x: np.nan, "pso", {}, "pso: no finite value"),
        (lambda x: ccpso.Outputs(value=0, inequalities=[x @ x + 1]), "pso", {"history": True}, "least violation"),
        (lambda x: ccpso.Outputs(value=x.sum(), inequalities=[x @ x - 1]), "auto", {}, "no feasible value yet"),
        (lambda x: ccpso.Outputs(residuals=np.diff(x) - 0.1), "auto", {}, "what each residual depends on"),
    ],
)
def test_the_picture_of_a_search_is_drawn_for_any_method_and_outcome(function, method, options, expected):
    figure = ccpso.plot_search(ccpso.minimize(function, [(-5, 5)] * 10, method, budget=400, rng=0, **options))
    assert expected in texts(figure) and render(figure, "png", dpi=30)


def test_the_picture_of_a_search_that_found_no_groups_has_no_panel_for_them():
    result = ccpso.minimize(lambda x: np.abs(x - 1).sum(), [(-5, 5)] * 10, "auto", budget=600, rng=0)
    assert result.groups == [] and [len(axes.images) for axes in ccpso.plot_search(result).axes] == [0, 0]
