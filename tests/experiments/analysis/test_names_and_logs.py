"""An experiment's display names with their formulas, its tables at formulas, and its logged quantities."""

import io
import random
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.mathtext import MathTextParser

import ccpso
from ccpso import InputError, analysis
from experiments.analysis.figures.picture import render
from experiments.definition.resolving import load_experiment
from experiments.grid import Job
from experiments.text import mathematics
from runner.execution.jobs.computing import progress_reporter
from runner.execution.jobs.computing.worker import execute
from runner.outcome import ResumeState
from tests.experiments.analysis.test_for_a_paper import made_up, texts
from tests.support import fill, stored, write

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
STUDY = r"""
    algorithms = ["de", "$x_1$", "ccpso2"]
    functions = ["sphere", "sphere-shifted"]
    dimensions = [4, 10]
    seeds = 3
    budget = "200*D"
    tables_at = ["100D", 400]
    algorithm = { ccpso2.log = true, "$x_1$".use = "pso" }
    [rename]
    ccpso2 = '<b>_$\alpha^{2} < \mathrm{long, [name]}$'
    sphere = '$f_{10}$ at \$5'
    diversity = '$\sigma$'
    """
PRIVATE = "[\U000f0000-\U000fffff]"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("names")
    return fill(write(place, mine_toml=STUDY), place / "out")


def compiles(body, folder):
    write(
        folder, paper_tex=rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-600:]


@pytest.mark.parametrize(
    ("form", "function", "algorithm", "label"),
    [
        ("text", "f_10 at $5", "<b>_α^2<long,[name]", "$x_1$"),
        ("latex", r"$f_{10}$ at \$5", r"\textgreater{}\_$\alpha^2<\mathrm{long,[name]}$", r"\$x\_1\$"),
        ("markdown", r"$f_{10}$ at \$5", r"&lt;b&gt;\_$\alpha^2\lt \mathrm", r"\$x\_1\$"),
        ("csv", "$f_{10}$ at $5", r"<b>_$\alpha^2<\mathrm{long,[name]}$", "$x_1$"),
    ],
)
def test_a_display_names_formula_is_mathematics_and_all_else_is_text(form, function, algorithm, label, folder, command):
    printed = command("table", folder, "--format", form, "--at", 400)
    assert all(each in printed.out for each in (function, algorithm, label))
    assert not re.search(PRIVATE, printed.out + printed.err) and "Not renamed" not in printed.err


@needs_latex
def test_the_tables_with_formulas_compile(folder, tmp_path):
    tables = ccpso.table(stored(folder).query("dimension == 4"), format="latex")
    assert r"$f_{10}$" in tables
    compiles(tables + ccpso.table(folder, format="latex", target=1), tmp_path)


def test_the_report_sets_formulas_and_draws_each_logged_quantity(folder, tmp_path, undrawn):
    page = ccpso.report(folder, out=tmp_path, function="sphere", algorithm=["de", "ccpso2"]).read_text()
    assert "<i>f</i><sub>10</sub></span> at $5" in page and "&lt;b&gt;_<span" in page.partition("Tables</h2>")[0]
    assert "<b>" not in page and not re.search(PRIVATE, page) and 'alt="The logged σ in 4' in page
    assert {path.name for path in tmp_path.glob("figures/log-*-10d.pdf")} == {
        "log-diversity-10d.pdf",
        "log-group_size-10d.pdf",
    }


def test_every_figure_has_the_experiments_names_unless_others_are_given(folder):
    runs = stored(folder).query("dimension == 4")
    figures = [
        analysis.plot_convergence(folder, 4),
        analysis.plot_log(ccpso.load_logs(folder), "diversity", 4),
        analysis.plot_critical_difference(analysis.mean_ranks(analysis.summarize(runs))),
        analysis.plot_centre_bias(analysis.centre_bias(runs)),
    ]
    assert all(any(text.startswith(r"<b>_$\alpha^2") for text in texts(figure)) for figure in figures)
    assert {r"$f_{10}$ at \$5", r"\$x_1\$"} <= texts(figures[0]) and r"$\sigma$ (median, quartiles)" in texts(
        figures[1]
    )
    assert render(figures[1], "png", dpi=30)
    assert {"$g$", "D"} <= texts(analysis.plot_convergence(runs, rename={"SPHERE": "$g$", "de": "D"}))


@pytest.mark.parametrize(
    "formula",
    [
        r"\input{/etc/hostname}",
        r"\csname input\endcsname x",
        "^^5cinput x",
        r"x}\def",
        "%",
        "a&b",
        "#1",
        "x^2^3",
        "x'_1^2",
        r"\sqrt[3]{x}",
        "{x",
        "",
        "\\frac1",
        "群",
    ],
)
def test_a_formula_with_anything_but_known_mathematics_is_refused_before_any_run(formula):
    with pytest.raises(InputError, match=r"rename\.de: "):
        load_experiment("quick", {"rename": {"de": f"${formula}$"}})
    with pytest.raises(InputError, match="rename: "):
        ccpso.table(made_up(a=1, b=2), format="latex", rename={"a": f"${formula}$"})


def test_commands_outside_a_formula_stay_text_and_a_lone_dollar_begins_none():
    table = ccpso.table(made_up(a=1, b=2), format="latex", rename={"a": r"\input{x}", "b": "in $_"})
    assert r"\textbackslash{}input\{x\}" in table and r"in \$\_" in table


@needs_latex
def test_whatever_formula_is_accepted_both_latex_and_matplotlib_can_set(tmp_path):
    commands = [f"\\{name}" for name in (*mathematics._SYMBOLS, *mathematics._ARGUMENT_COUNTS, *mathematics._SYNONYMS)]
    rng, accepted = random.Random(0), [*(f"{command}{{a}}{{b}}" for command in commands)]
    while len(accepted) < 200:
        source = "".join(rng.choice(rng.choice([commands, "^_{}'", "^_{}", "a1 α+-=<>()[],./|*!:;"])) for _ in range(6))
        try:
            mathematics.with_formulas(f"${source}$")
            accepted.append(source)
        except ValueError:
            continue
    names = [mathematics.with_formulas(f"${source}$") for source in accepted]
    formulas = [mathematics.written(name, mathematics.in_dollars) for name in names]
    assert all(MathTextParser("path").parse(formula) for formula in formulas)
    assert all(mathematics.as_html(name) and "\\" not in mathematics.plain(name) for name in names)
    compiles("\n\n".join(formulas), tmp_path)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('[rename]\nde = "$\\alpha$"', "single quotes"),
        ('[rename]\nde = "$\\beta$"', "read as an escape"),
        ('[rename]\nde = "pso"', "would both be shown"),
        ("[rename]\nseeds = 3", "move it above"),
        ('[rename]\ntest = "welch"', "move it above"),
        ('[rename]\nde.fast = "DE"', "quote a label that has a dot"),
        ('tables_at = ["50*E"]', r"tables_at\[0\]: expected a whole number, or a formula"),
        ("cpus = 1.5", "cpus: expected a whole number"),
        ("gpus = 1.5", "gpus: expected a whole number, or a share"),
    ],
)
def test_a_mistake_in_the_names_or_another_key_is_named_before_any_run(lines, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_experiment(
            write(tmp_path, a_toml=f'algorithms = ["de", "pso"]\nfunctions = "sphere"\ndimensions = 2\n{lines}')
        )


def test_a_slip_in_the_experiments_names_is_told(tmp_path, command):
    out = fill("quick", tmp_path / "out", algorithms="pso", seeds=1, budget=9, rename={"rastrign": "R", "de": "DE"})
    assert "nothing has that label: rastrign." in command("table", out).err


def test_a_formula_gives_each_dimension_its_own_count_of_evaluations(folder, command):
    def rows(at):
        return pd.read_csv(io.StringIO(command("table", folder, "--format", "csv", "--at", at).out))

    expected = pd.concat([rows(200).query("dimension == 4"), rows(500).query("dimension == 10")])
    pd.testing.assert_frame_equal(rows("50*D"), expected.sort_index())
    tables = ccpso.table(folder, format="latex", function="sphere")
    titles = re.findall(r"caption\{(\d+)-D, ([\d,]+) evaluations", tables)
    assert [count for _, count in titles] == ["400", "400", "400", "1,000", "800", "2,000"]
    labels = re.findall(r"\\label\{(.*?)\}", tables)
    assert len(set(labels)) == len(labels) and "tab:mine-4d-at-100-d" in labels
    assert "past the budget" in command("table", folder, "--at", "201*D", status=2).err


def test_logs_are_rows_and_their_figure_has_the_median_of_the_runs_that_logged(folder):
    logs = ccpso.load_logs(folder)
    assert list(logs) == ["run_id", "algorithm", "function", "dimension", "seed", "name", "evaluations", "value"]
    assert set(logs["algorithm"]) == {"ccpso2"} and logs["run_id"].nunique() == 12
    own = logs.query("name == 'diversity' and dimension == 10 and function == 'sphere'").groupby("run_id")["value"]
    (curve,) = analysis.plot_log(folder, "Diversity", 10).axes[0].lines
    assert curve.get_ydata()[[0, -1]] == pytest.approx([own.first().median(), own.last().median()])
    with pytest.raises(InputError, match='did you mean "diversity"'):
        analysis.plot_log(folder, "diversty", 10)
    with pytest.raises(InputError, match="no run has logged"):
        analysis.plot_log(stored(folder).query("algorithm == 'de'"), "diversity", 10)


def test_a_quantity_that_spans_decades_or_is_not_finite_is_drawn(tmp_path):
    def method(search, rng):
        for value in (np.nan, 1, 1e-9, 0, np.inf):
            search(search.lower)
            search.log(**{"../step": value, "never": np.nan})

    out = fill({"algorithms": [method], "functions": "sphere", "dimensions": 2, "seeds": 2}, tmp_path)
    assert "$10^{-8}$" in texts(analysis.plot_log(out, "../step")) and render(
        analysis.plot_log(out, "never"), "png", dpi=30
    )


def test_a_resumed_run_has_the_log_of_an_unbroken_one(monkeypatch):
    monkeypatch.setattr(progress_reporter, "SECONDS", 0)
    grid = {"algorithms": {"swarm": {"use": "ccpso2", "log": True}}, "dimensions": 3, "budget": 900}
    experiment, bundles = load_experiment(grid | {"functions": [ccpso.Problem(lambda x: x @ x, [-5, 5])]})
    job, updates = Job(experiment.cells[0].setting, 0), []
    whole = execute(job, bundles, post=lambda update: not updates.append(update))
    resumed = execute(
        job, bundles, resumed=ResumeState(b"".join(update.log for update in updates[: len(updates) // 2]), 1000.0)
    )
    assert resumed["seconds"] >= 1000 and len(whole["log_values"][0]) > 5
    assert all(np.array_equal(resumed[column], whole[column]) for column in ("log_evaluations", "log_values"))
