"""What a report draws of a large sweep, and what it keeps to itself."""

import html
import platform

import numpy as np
import pandas as pd
import pytest

import ccpso
from experiments.analysis.figures.gallery import report_figures
from experiments.analysis.report import NO_FAILURES, PROVENANCE, build_report
from experiments.analysis.study import Choices, Study
from experiments.text.anonymity import anonymous, without_folders
from tests.experiments.analysis.test_for_a_paper import texts
from tests.support import fill


def made_up(algorithms, functions=("f",), seeds=3):
    """Runs with every column of a report. The later an algorithm or a function is listed, the lower are its values."""
    runs = pd.DataFrame(
        {"algorithm": algorithm, "function": function, "seed": seed, "best_value": 5000.0 - a - f + seed / 10}
        for f, function in enumerate(functions)
        for a, algorithm in enumerate(algorithms)
        for seed in range(seeds)
    )
    return runs.assign(
        **dict.fromkeys([*PROVENANCE, "algorithm_source", "function_source"], "x@1"),
        **dict.fromkeys(["trace_hit_evaluations", "trace_hit_best"]),
        **dict.fromkeys(["dimension", "budget", "evaluations", "seconds"], 10),
        run_id=runs.index.astype(str),
        parameters="{}",
        optimal_value=np.nan,
        finished_at=pd.Timestamp("2020-01-01"),
        trace_evaluations=[np.array([1, 10])] * len(runs),
        trace_best=[np.array([2 * value, value]) for value in runs["best_value"]],
    )


def figures_of(runs):
    study = Study.of_runs(runs, Choices())
    return {name: (caption, figure) for name, caption, figure in report_figures(study, study.table())}


def test_of_a_large_sweep_the_best_few_are_drawn_beside_their_rival_and_the_sweep_is_drawn_whole():
    settings = [f"mine[step={step}]" for step in range(100)]
    figures = figures_of(made_up(["rival", *settings]))
    for name in ("convergence-10d", "distributions-10d", "ecdf-10d", "critical-difference-10d"):
        caption, figure = figures[name]
        shown = " ".join(texts(figure))
        assert [label for label in ["rival", *settings] if label in shown] == ["rival", *settings[-8:]]
        assert "Of the 100 settings, the best 8 by mean rank are drawn" in caption
    (axes,) = figures["sweep-1-10d"][1].axes
    assert len(axes.lines[0].get_xdata()) == 100 and len(axes.get_xticks()) <= 12


def test_of_a_functions_large_sweep_the_best_few_get_a_panel():
    settings = [f"f[size={size}]" for size in range(60)]
    figures = figures_of(made_up(["a", "b"], settings))
    caption, figure = figures["convergence-10d"]
    assert [axes.get_title() for axes in figure.axes] == settings[-8:] and "60 settings, the best 8" in caption
    assert "convergence-10d-2" not in figures and len(figures["sweep-1-10d"][1].axes[0].lines[0].get_xdata()) == 60


def test_a_large_report_tells_each_step_and_its_table_has_every_setting(tmp_path, capsys, undrawn):
    page = ccpso.report(made_up([f"mine[a={a},b={b}]" for a in range(10) for b in range(10)]), out=tmp_path).read_text()
    assert capsys.readouterr().err.splitlines()[:2] == [
        "Making the tables of 100 cells.",
        "Drawing figures/convergence-10d.",
    ]
    assert page.count('<span class="detail">(1.00e-01)</span>') == 100


def test_an_infeasible_run_is_no_failure_and_one_without_any_value_is(undrawn):
    runs = made_up(["infeasible", "empty"]).assign(best_value=np.inf, feasible=False, constr_violation=1.0)
    runs["value_at_best_x"] = np.where(runs["algorithm"] == "empty", np.inf, 8.73)
    page = build_report(Study.of_runs(runs, Choices()), NO_FAILURES, [], pytest.fail)["report.html"].decode()
    assert "empty on f, 10-D: 3 failed" in page and "infeasible on f, 10-D" not in page


def test_a_report_names_no_folder_and_no_host(tmp_path, undrawn, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: "ada-laptop")

    def reading(x, *, data=""):
        if x[0] > 4.5:
            raise OSError(f"{platform.node()} cannot open '{data}'")
        return x @ x

    files = [str(tmp_path / name / "data.txt") for name in ("one", "two")]
    grid = {"algorithms": "pso", "functions": "f", "dimensions": 2, "budget": 30}
    grid["function"] = {"f": {"use": reading, "bounds": [-5, 5], "data": files}}
    fill(grid, tmp_path / "out", seeds=12)
    page = html.unescape(ccpso.report(fill(grid, tmp_path / "out", seeds=8)).read_text())
    assert "cannot open" in page and "Left out" in page and "data.txt" in page
    assert tmp_path.name not in page and f"{platform.node()} cannot" not in page and 'File "/' not in page


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('File "/home/ada lovelace/my work/f.py", line 3', 'File ".../f.py", line 3'),
        (r'File "C:\Users\Ada L\f.py"', 'File ".../f.py"'),
        (r'{"data": "C:\\Users\\ada\\x.csv"}', '{"data": ".../x.csv"}'),
        (r"cannot open \\lab\ada\x.csv", "cannot open .../x.csv"),
        ("--in=/scratch/ada/x.csv failed in /home/ada", "--in=.../x.csv failed in .../"),
        ("no file in '/Users/Ada L'", "no file in '.../'"),
        ("DE/rand/1 has a/b/c, (x)/2/y and x / y / z", "DE/rand/1 has a/b/c, (x)/2/y and x / y / z"),
    ],
)
def test_an_absolute_path_keeps_only_its_last_name_and_other_text_stays(text, expected):
    assert without_folders(text) == expected


def test_an_error_loses_the_names_and_addresses_of_hosts():
    assert anonymous("node7.lab.example (node7, ip=192.0.2.7) died", ["node7.lab.example"]) == (
        "HOST (HOST, ip=ADDRESS) died"
    )
