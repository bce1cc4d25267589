"""Tables, the report and the export, from real results folders."""

import html
import io
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from ccpso import load_results
from experiments.analysis import plot_convergence, plot_distributions, plot_ecdf, summarize
from experiments.analysis.figures.picture import render
from experiments.analysis.tables.formats import as_text
from experiments.analysis.tables.sheets import result_sheets
from runner.storage.rows import data_files
from tests.support import fill, make_up_cec2013_data, stored, write

LABELS = ["<b>a_&_50%</b>", "=1+1", "../../[$x^{|\\ é α 群]"]


@pytest.fixture(scope="session")
def out(tmp_path_factory):
    """Awkward labels; exact zeros, negative and infinite values; a failing and an unfinished cell."""
    folder = tmp_path_factory.mktemp("awkward")
    file = write(
        folder,
        mine_toml=f"""
            algorithms = ['{LABELS[0]}', '{LABELS[2]}', "ccpso-rg-aw"]
            functions = ["rastrigin", "rastrigin-shifted", '{LABELS[1]}', "negative", "nan", "broken"]
            dimensions = 4
            seeds = 5
            budget = 2000
            compare = ['{LABELS[0]}', "ccpso-rg-aw"]
            algorithm.'{LABELS[0]}'.use = "cso"
            algorithm.'{LABELS[2]}'.use = "pso"
            [function]
            '{LABELS[1]}' = {{ use = "own.py:zero", bounds = [-9, 9] }}
            negative = {{ use = "own.py:negative", bounds = [-9, 9] }}
            nan = {{ use = "own.py:nan", bounds = [-9, 9] }}
            broken = {{ use = "own.py:broken", bounds = [-9, 9] }}
            """,
        own_py="""
            zero = lambda x: max(x @ x - 1, 0)
            negative = lambda x: x @ x - 50
            nan = lambda x: float("nan")
            def broken(x):
                raise ValueError("<script>alert(1)</script>")
            """,
    )
    return fill(
        file, folder / "out", lambda cell, seed: seed < 2 or (cell.function, cell.algorithm) != ("negative", LABELS[2])
    )


def csv(command, *arguments):
    exactly = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
    return pd.read_csv(io.StringIO(command("table", *arguments, "--format", "csv").out), **exactly)


def test_csv_is_long_exact_and_holds_no_formula(out, command):
    table = csv(command, out)
    assert " ".join(table) == "function dimension algorithm runs mean std median best worst p_value p_holm verdict"
    assert len(table) == 18 and "'=1+1" in set(table["function"])
    values = stored(out).query("function == 'rastrigin' and algorithm == 'ccpso-rg-aw'")["best_value"]
    assert table.loc[2, ["best", "median", "worst"]].tolist() == [values.min(), values.median(), values.max()]


def test_text_names_its_test_and_marks_what_is_unfinished(out, command):
    text = " ".join(command("table", out).out.split())
    assert all(label in text for label in LABELS)
    assert all(
        words in text
        for words in ("rank-sum test with Holm's correction within", "[n=2]", "win/tie/loss", "Centre bias")
    )
    text = " ".join(command("table", out, "--test", "welch", "--compare", "CCPSO_RG_AW", LABELS[0]).out.split())
    assert f"worse than {LABELS[0]}, by Welch's two-sided t-test" in text
    assert "without correction" in " ".join(command("table", out, "--correction", "none").out.split())
    assert "did you mean" in command("table", out, "--compare", "ccpso-rg", LABELS[0], status=2).err


def test_a_narrow_terminal_loses_no_number(out):
    (sheet,) = result_sheets(summarize(load_results(out)))
    wide, narrow = as_text(sheet).plain, as_text(sheet, 50).plain
    assert max(map(len, narrow.splitlines())) <= 50
    assert sorted(re.findall(r"\d\.\d\de.\d+", narrow)) == sorted(re.findall(r"\d\.\d\de.\d+", wide))


def test_in_markdown_labels_stay_text_and_the_best_is_bold(out, command):
    page = MarkdownIt().enable("table").render(command("table", out, "--format", "markdown").out)
    assert all(f">{html.escape(label)}</t" in page for label in LABELS)
    lowest = csv(command, out)["mean"][:3].min()
    assert f"<strong>{lowest:.2e} (" in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdflatex_compiles_the_latex_within_the_margins(out, command, tmp_path):
    rivals = fill("rivals", tmp_path / "rivals", budget=50, seeds=2, dimensions=30)
    body = "".join(command("table", folder, "--format", "latex").out for folder in (out, rivals))
    write(
        tmp_path, paper_tex=r"\documentclass{article}\usepackage{booktabs}\begin{document}" + body + r"\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, text=True, errors="replace"
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout
    assert r"\textless{}b\textgreater{}a\_\&\_" in body and "<b>" not in body


def test_the_table_at_an_earlier_budget_is_what_a_shorter_run_gives(tmp_path, command):
    grid = {"algorithms": ["ccpso", "ccpso-rg-aw"], "functions": ["rosenbrock", "rastrigin-rotated"], "dimensions": 30}
    long, short = (fill(grid, tmp_path / str(budget), seeds=2, budget=budget) for budget in (4000, 1000))
    pd.testing.assert_frame_equal(csv(command, long, "--at", "1e3"), csv(command, short), rtol=1e-12)
    assert "earlier" not in command("table", long, "--at", "1,000").out
    assert "from the earlier one at 1,000" in " ".join(command("table", long, "--at", 1010).out.split())
    assert "past the budget" in command("table", long, "--at", 4001, status=2).err


def test_a_table_reads_neither_solutions_nor_traces(out, command, monkeypatch):
    asked, parse = [], data_files._parse
    monkeypatch.setattr(data_files, "_parse", lambda *arguments: asked.append(arguments[3]) or parse(*arguments))
    command("table", out)
    assert asked and all(columns and not {"best_x", "trace_best"} & set(columns) for columns in asked)


def test_published_figures_appear_only_where_the_setting_matches(tmp_path, command):
    text = """
        algorithms = ["renamed", "ccpso-aw", "decc-g"]
        functions = ["rastrigin", "rastrigin-shifted"]
        dimensions = 30
        seeds = 1
        algorithm = { renamed.use = "ccpso", ccpso-aw.group_size = 6 }
        """
    table = csv(command, fill(write(tmp_path, mine_toml=text), tmp_path / "out"), "--published")
    assert table["published_mean"].fillna(0).tolist() == [22.2, 0, 0, 0, 0, 0]
    assert table["agreement"][0] == "agrees"
    assert "they are at 200,000 evaluations" in command("table", tmp_path / "out", "--published", "--at", 1000).err


def test_the_cec2013_suite_is_one_table_beside_shade_ils(tmp_path, command, monkeypatch):
    for number in (12, 13):
        make_up_cec2013_data(tmp_path / "data", number)
    monkeypatch.setenv("CCPSO_CEC2013_DATA", str(tmp_path / "data"))
    grid = {"algorithms": "ccpso2", "functions": ["cec2013-f12", "cec2013-f13"], "seeds": 1, "budget": 120_000}
    text = command(
        "table", fill("cec2013", tmp_path / "out", lambda cell, seed: "12" in cell.function, **grid), "--published"
    ).out
    assert text.count("120,000 evaluations") == 2 and "cec2013-f13 has 905 variables" in " ".join(text.split())
    assert "shade-ils (published)" in text and "[2.67e+03]" in text and "[1.29e+10]" in text


def test_the_report_is_self_contained_and_keeps_labels_as_text(out, command):
    page = (out / command("report", out).out.strip()).read_text()
    assert re.findall('<h2 id="(.*?)"', page) == ["findings", "tables", "figures", "failures", "provenance"]
    assert all(re.match("data:|#", target) for target in re.findall(r'(?:src|href)="(.*?)"', page))
    assert "<script" not in page and "<b>" not in page and "&lt;b&gt;a_&amp;_50%" in page
    assert "unfinished: 72 of 90 runs" in page and "Failed runs: 30." in page
    kinds = "convergence", "distributions", "ecdf", "runtime-ecdf", "critical-difference", "centre-bias"
    assert {path.name for path in out.glob("figures/*")} == {
        f"{kind}-4d.{end}" for kind in kinds for end in ("png", "pdf")
    }


def test_the_report_names_figures_left_from_an_earlier_experiment(tmp_path, command, undrawn):
    grid = {"algorithms": "pso", "functions": "rastrigin", "seeds": 1, "budget": 10}
    out = fill("quick", tmp_path / "out", dimensions=2, **grid)
    assert not command("report", out).err
    said = command("report", fill("quick", out, dimensions=3, **grid)).err
    assert "no part of this report" in said and "convergence-2d.pdf" in said and "-3d" not in said
    assert (out / "figures" / "convergence-2d.pdf").exists()


def test_tables_and_the_report_work_before_the_first_run(tmp_path, command):
    empty = fill("quick", tmp_path / "out", lambda cell, seed: False)
    assert set(csv(command, empty, "--at", 100, "--published")["runs"]) == {0}
    assert "N/A" in command("table", empty).out
    command("report", empty)
    assert "0 of 120 runs" in (empty / "report.html").read_text()


@pytest.mark.filterwarnings("ignore:The font .* lacks")
def test_figures_draw_the_median_with_zeros_below_all_else_and_keep_their_colours(out):
    runs = load_results(out)
    solved = runs[runs["function"] == LABELS[1]]
    (axes,) = plot_convergence(solved).axes
    median = np.median(np.stack(solved.query("algorithm == 'ccpso-rg-aw'")["trace_best"]), axis=0)
    drawn = axes.lines[-1].get_ydata()
    assert median[-1] == 0 and 10 ** drawn[median > 0] == pytest.approx(median[median > 0])
    ticks = {label.get_text(): label.get_position()[1] for label in axes.get_yticklabels()}
    assert drawn[-1] == ticks["0"] == min(ticks.values())

    curve = plot_ecdf(solved.query("algorithm == 'ccpso-rg-aw'")).axes[0].lines[0]
    assert curve.get_color() == axes.lines[-1].get_color()
    assert (np.diff(curve.get_ydata()) >= 0).all() and curve.get_ydata()[-1] == 1

    extremes = solved.assign(best_value=np.resize([5e-324, 1e-300, 0, 1e299, np.inf], len(solved)))
    assert render(plot_distributions(extremes), "png").startswith(b"\x89PNG")


def test_iohinspector_loads_every_exported_run_exactly(out, command, tmp_path):
    iohinspector = pytest.importorskip("iohinspector")
    command("export", out, "ioh")
    command("export", out, "ioh")
    assert [path.name for path in tmp_path.iterdir()] == ["ioh"]
    manager = iohinspector.DataManager()
    manager.add_folder(str(tmp_path / "ioh"))
    loaded = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    final = loaded.query("evaluations == 2000")[["algorithm_name", "function_name", "raw_y"]]
    expected = stored(out)[["algorithm", "function", "best_value"]]
    assert sorted(final.to_numpy().tolist()) == sorted(expected.to_numpy().tolist())
    assert "holds other files" in command("export", out, out, status=2).err


def test_a_dry_run_shows_the_resolved_parameters_the_timeout_and_the_tolerance(tmp_path, command):
    text = """
        algorithms = ["ccpso2", "small"]
        functions = ["ackley", "f"]
        dimensions = [4, 1000]
        timeout = 90
        tolerance = 1e-6
        algorithm.small = { use = "cso", swarm_size = 8 }
        function.f = { use = "cost.py:cost", bounds = [-1, 2], scale = 3 }
        """
    file = write(tmp_path, mine_toml=text, cost_py="def cost(x, scale=1, power=2): return 0")
    lines = command("run", file, "--dry-run").out.splitlines()
    assert any(line.startswith("algorithm ccpso2, at 4-D: ") and "group_sizes = [2,4]" in line for line in lines)
    assert any(line.startswith("algorithm small") and "use = cso, swarm_size = 8" in line for line in lines)
    assert 'function f: use = "cost.py:cost", bounds = [-1.0,2.0], vectorized = false, scale = 3, power = 2' in lines
    assert {"timeout: 90 seconds per run", "tolerance: 1e-06"} <= set(lines)
    assert "timeout: none\ntolerance: none" in command("run", "quick", "--dry-run").out


def test_negative_errors_are_not_blamed_on_the_optimal_value_alone(tmp_path, command):
    text = """
        algorithms = "pso"
        functions = "f"
        dimensions = 2
        function.f = { use = "cost.py:cost", bounds = [-1, 1], optimal_value = 0 }
        """
    below_zero = "def cost(x): return x @ x - 1"
    out = fill(write(tmp_path, mine_toml=text, cost_py=below_zero), tmp_path / "out", seeds=2, budget=200)
    remark = " ".join(command("table", out).out.split()).partition("Errors are negative in 2 runs")[2]
    assert all(cause in remark for cause in ("noise", "maximising", "wrong optimal value"))
