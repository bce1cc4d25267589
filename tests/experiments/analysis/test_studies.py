"""Sweeps, many algorithms, costs far from zero, targets, pairs and times."""

import io
import itertools
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ccpso
from ccpso import analysis
from experiments.analysis.figures.axis import ValueAxis
from experiments.analysis.figures.canvas import Canvas
from experiments.analysis.figures.palette import styles_for
from experiments.analysis.figures.picture import render
from experiments.analysis.statistics.significance.samples import signed_rank
from experiments.analysis.statistics.sweeps import split
from experiments.functions.classic import NAMES
from runner.execution.provenance import provenance
from tests.experiments.analysis.test_iohprofiler import counted_inside
from tests.support import ROOT, fill, write

SMALL = {"dimensions": 12, "seeds": 4, "budget": 300}
TWELVE = [
    "ccpso",
    "ccpso-rg",
    "ccpso-aw",
    "ccpso-rg-aw",
    "pso",
    "cpso-h",
    "decc-i",
    "decc-g",
    "ccpso2",
    "cso",
    "ccde",
    "sep-cma-es",
]


def penalised(x):
    return sys.float_info.max if x[0] < -4 else 1e9 if x[1] < 0 else float(x @ x) - 800


def brief(search, rng):
    search.evaluate(search.sample(60, rng))


def broken(search, rng):
    raise KeyError


def unlucky(search, rng):
    search(search.lower)


STUDIES = {
    "sweep": {
        "algorithms": "ccpso-rg",
        "functions": ["rastrigin-shifted", "ackley-shifted", "rosenbrock-shifted-rotated"],
        "algorithm": {"ccpso-rg": {"group_size": [1, 2, 6, 12], "swarm_size": [5, 10, 20]}},
    },
    "wide": {"algorithms": TWELVE, "functions": [name for name in NAMES if not name.endswith("-shifted")]},
    "penalties": {
        "algorithms": ["pso", brief, unlucky, "cso", broken],
        "functions": {
            "profit": ccpso.Problem(penalised, [-5, 5]),
            "cost": ccpso.Problem(lambda x: 5000 + float(x @ x) / 400, [-5, 5]),
        },
    },
}


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("studies")
    return lambda name: root / name if (root / name).exists() else fill(SMALL | STUDIES[name], root / name)


def flat(text):
    return " ".join(text.split())


def csv(*arguments, **options):
    return pd.read_csv(io.StringIO(ccpso.table(*arguments, format="csv", **options)))


def test_a_sweep_is_one_table_with_its_parameters_as_columns_and_its_best_setting_named(study):
    table, latex = csv(study("sweep")), ccpso.table(study("sweep"), format="latex")
    assert " ".join(table).endswith("p_value p_holm verdict group_size swarm_size")
    best = table.assign(rank=table.groupby("function")["mean"].rank()).groupby("algorithm")["rank"].mean().idxmin()
    assert (
        f"best setting of ccpso-rg is {best}" in (text := flat(ccpso.table(study("sweep"))))
        and "these same runs" in text
    )
    assert latex.count(r"\label{") == 1 and r"group\_size & swarm\_size & rastrigin" in latex


def test_a_sweep_is_drawn_as_a_heat_map_or_a_curve_of_its_medians(study):
    runs = ccpso.load_results(study("sweep"))
    medians = analysis.with_parameters(runs).query("function == 'ackley-shifted'")
    medians = medians.groupby(["swarm_size", "group_size"])["best_value"].median().unstack().to_numpy()
    assert analysis.plot_sweep(runs).axes[1].images[0].get_array().argmin() == medians.argmin()
    drawn = analysis.plot_sweep(analysis.select(runs, "*swarm_size=10]")).axes[1].lines[-1].get_ydata()
    assert 10**drawn == pytest.approx(medians[1])


def test_a_functions_sweep_gets_columns_and_a_curve_and_several_dimensions_a_scaling_figure(tmp_path):
    own = {"use": lambda x, mean=1: float(x @ x) * mean, "bounds": [-1, 1], "mean": [1, 10, 100]}
    out = fill(SMALL | {"algorithms": ["pso", "cma-es"], "functions": {"f": own}, "dimensions": [2, 4]}, tmp_path)
    assert csv(out)["function_mean"].unique().tolist() == [1, 10, 100]
    assert re.search(r"^mean +pso +cma-es", ccpso.table(out), re.MULTILINE)
    ccpso.report(out)
    assert {"sweep-1-2d", "scaling", "scaling-seconds"} <= {path.stem for path in out.glob("figures/*")}


@pytest.mark.parametrize("label", ["a[b]", "a[x=1", "plain", 'a[x="]'])
def test_a_label_that_only_resembles_a_setting_has_no_parameters(label):
    assert split(label) == (label, {})
    assert split('a[x=[1,2],y=b-c,z="1,w=2",t=true]') == ("a", {"x": [1, 2], "y": "b-c", "z": "1,w=2", "t": True})


def test_costs_far_from_zero_get_the_digits_and_axes_that_show_their_difference(study):
    shown = re.findall(r"5\.0\d*e\+03", ccpso.table(study("penalties"), function="cost"))
    assert len(set(shown)) == len(shown) == 4
    runs = ccpso.load_results(study("penalties"))
    for figure in (analysis.plot_convergence(runs), analysis.plot_distributions(runs)):
        for axes in figure.axes:
            finals = [line.get_ydata()[-1] for line in axes.lines if line.get_marker() not in ("None", "")]
            assert np.nanmax(finals) - np.nanmin(finals) > 0.1 * np.ptp(axes.get_ylim())
        assert "off the scale" in figure.axes[0].texts[0].get_text() and render(figure, "png")


def test_an_early_return_is_said_and_an_algorithm_that_always_fails_costs_the_others_nothing(study):
    text = flat(ccpso.table(study("penalties")))
    assert "brief returned early in 8 runs, after 60 evaluations" in text
    assert "mean rank" in text and "Friedman" in text and "worse than cso" in text


def test_algorithms_and_functions_can_be_chosen_and_ordered_and_medians_come_with_quartiles(study):
    table = csv(study("wide"), algorithm=["cso", "decc-*"], function=["griewank", "ackley"], statistic="median")
    assert table[["function", "algorithm"]][:4].to_numpy().tolist() == [
        *(["griewank", name] for name in ("cso", "decc-i", "decc-g")),
        ["ackley", "cso"],
    ]
    values = analysis.select(ccpso.load_results(study("wide")), "cso", "griewank")["best_value"]
    assert table.loc[0, ["q1", "median", "q3"]].tolist() == pytest.approx(values.quantile([0.25, 0.5, 0.75]).tolist())
    assert "Median [quartiles]" in ccpso.table(study("wide"), statistic="median")
    with pytest.raises(ccpso.InputError, match='did you mean "cso"'):
        ccpso.table(study("wide"), algorithm="cs0")


@given(st.lists(st.integers(-3, 3), min_size=2, max_size=9).filter(any))
def test_the_signed_rank_test_equals_complete_enumeration(differences):
    kept = np.array([each for each in differences if each])
    ranks = stats.rankdata(np.abs(kept))
    sums = np.array(list(itertools.product((-1, 1), repeat=len(kept)))) @ ranks
    expected = (np.abs(sums) >= abs(np.sign(kept) @ ranks)).mean()
    assert signed_rank(np.array(differences, float), np.zeros(len(differences))).p_value == pytest.approx(expected)


def test_the_signed_rank_test_pairs_by_seed_and_refuses_unpaired_runs():
    values = np.random.default_rng(0).normal(size=(2, 12)) + 100 * np.arange(12) + [[0], [2]]
    runs = pd.DataFrame(
        {"algorithm": np.repeat(["a", "b"], 12), "seed": [*range(12)] * 2, "best_value": values.ravel()}
    )
    runs = runs.assign(function="f", dimension=2)
    row = analysis.summarize(runs.sample(frac=1, random_state=0), test="signed-rank", reference="b").query(
        "algorithm == 'a'"
    )
    assert row[["p_value", "verdict"]].to_numpy().tolist() == [
        [pytest.approx(stats.wilcoxon(*values).pvalue), "better"]
    ]
    with pytest.raises(ccpso.InputError, match="needs paired runs"):
        analysis.summarize(runs.assign(seed=range(24)), test="signed-rank")


def test_expected_running_times_equal_those_counted_inside_the_function_and_iohinspectors(tmp_path, command):
    iohinspector = pytest.importorskip("iohinspector")
    out, seen = counted_inside(tmp_path)
    command("export", out, "ioh")
    (manager := iohinspector.DataManager()).add_folder(str(tmp_path / "ioh"))
    middle = 10 ** (np.round(5 * np.log10(np.median([values.min() for values in seen]))) / 5)
    for target in (10.0, 1e-3, float(middle)):
        hit = [(values <= target).any() for values in seen]
        spent = [(values <= target).argmax() + 1 if ok else len(values) for values, ok in zip(seen, hit, strict=True)]
        table = pd.read_csv(io.StringIO(command("table", out, "--target", target, "--format", "csv").out))
        assert table.to_numpy().tolist() == [["sphere", 10, "pso", 6, sum(hit), pytest.approx(sum(spent) / sum(hit))]]
        ends = {"f_min": target, "f_max": target, "scale_f_log": False, "eval_max": 4400}
        theirs = iohinspector.metrics.aggregate_running_time(manager.load(True, True), **ends)
        assert theirs["ERT"][0] == pytest.approx(table["ert"][0])
    assert 0 < sum(hit) < 6
    (row,) = analysis.running_times(ccpso.load_results(out), 1e-3).itertuples()
    assert row.ert_low < row.ert < row.ert_high and row.is_exact
    assert "upper bounds" in flat(ccpso.table(out, target=0.5)) and "upper" not in ccpso.table(out, target=1)
    curve = analysis.plot_runtime_ecdf(ccpso.load_results(out)).axes[0].lines[0].get_ydata()
    assert curve[-1] == pytest.approx(
        np.mean([values.min() <= 10 ** (k / 5) for values in seen for k in range(-40, 11)])
    )


def test_times_of_older_runs_are_bounds_and_other_machines_are_mentioned(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "fixtures" / "format-1", tmp_path / "old")
    assert "upper bounds" in flat(ccpso.table(old / "results", target=1e3))
    assert "All ran on" in flat(ccpso.table(old / "results", time=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "runner.execution.jobs.computing.worker.provenance", lambda real=provenance: real() | {"cpu_model": "Other"}
        )
        fill(old / "mine.toml", old / "results", seeds=3)
    assert "different machines" in flat(ccpso.table(old / "results", time=True))


def test_every_algorithm_has_a_colour_and_a_marker_of_its_own():
    styles = styles_for(["mine", *TWELVE, *map(str, range(40))]).values()
    assert len({each["color"] for each in styles}) == len({each["marker"] for each in styles}) == 53


@pytest.mark.parametrize(
    ("ends", "labels"),
    [
        ((4.5, 15), ["5", "10", "15"]),
        ((0.01, 0.5), ["0.01", "0.02", "0.05", "0.1", "0.2", "0.5"]),
        ((1e6, 8e6), ["$10^{6}$", r"$2{\times}10^{6}$", r"$5{\times}10^{6}$"]),
    ],
)
def test_a_short_axis_has_plain_numbers_unless_they_would_be_long(ends, labels):
    (axes,) = Canvas(1).axes
    ValueAxis(axes, [np.array(ends)])
    assert [label.get_text() for label in axes.get_yticklabels()] == labels


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_pieces_of_a_wide_table_share_a_number_repeat_the_reference_and_fit_the_page(study, tmp_path):
    pieces = ccpso.table(study("wide"), format="latex").split("\n\n")
    wide = [piece for piece in pieces if "300 evaluations" in piece]
    assert len(wide) > 1 and all("& sep-cma-es" in piece for piece in wide) and "".join(wide).count(r"\label{") == 1
    more = [
        ccpso.table(study(name), format="latex", **options)
        for name in STUDIES
        for options in ({"statistic": "median"}, {"target": 100})
    ]
    body = "".join([*pieces, r"\clearpage".join(["", *more])])
    write(
        tmp_path, paper_tex=rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and not re.findall("Overfull.*|Float too large.*", done.stdout)
    numbers = re.findall(r"numberline \{(\d+)\}", (tmp_path / "paper.aux").read_text())
    assert numbers[: len(wide) + 1] == ["1"] * len(wide) + ["2"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    quiet = ["--no-sandbox", "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet) as launched,
    ):
        yield launched


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.parametrize("name", STUDIES)
def test_in_a_browser_a_report_neither_overflows_nor_errs_and_keeps_the_reference_in_view(
    name, study, browser, monkeypatch
):
    # The page does not show the PDFs, which other tests make.
    monkeypatch.setattr("experiments.analysis.report.render", lambda f, kind: render(f, kind) if kind == "png" else b"")
    report, errors = ccpso.report(study(name)), []
    for width in (1366, 390):
        with browser.new_page(viewport={"width": width, "height": 800}) as page:
            page.on("pageerror", lambda error: errors.append(error))
            page.on("console", lambda message: errors.append(message.text))
            page.goto(report.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            page.evaluate("document.querySelector('.scroll').scrollLeft = 100")
            for cell in page.locator("table").first.locator("thead :is(th:first-child, .reference)").all():
                box = cell.bounding_box()
                assert 0 <= box["x"] <= width - box["width"]
    assert not errors
