"""Another paper's figures, as spreadsheets and PDFs deliver them."""

import io
import math

import pandas as pd
import pytest
from scipy import stats

import ccpso
from experiments.analysis import read_quoted
from tests.support import fill, stored

HEADER = "algorithm,function,dimension,mean,std,runs\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "theirs.csv").write_bytes(text.encode(encoding))
    return read_quoted(tmp_path / "theirs.csv", print)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "Müller,ackley,1000,-1.2E+03,0.5,25", "utf-8-sig"),
        (
            "Table 3: errors;;\r\n\r\nAlgorithm;FUNCTION;Dimension;Mean;Std. Dev.;Runs\r\n"
            ";;;;;\r\nMüller;ackley;1.000;-1200,0;0,5;25",
            "cp1252",
        ),
        (
            "runs\tstd\tmean\tdimension\tfunction\talgorithm\tnote\n25\t5×10⁻¹\t−1.2×10^3\t1 000\tackley\tMüller\tok",
            "utf-16",
        ),
        ("sep=,\n" + HEADER + '"Müller",ackley,"1,000","-1,200",0.5,25\n' + HEADER + "Source: page 7", "utf-8"),
        (HEADER.replace(",", "  ") + "Müller ackley 1000 –1.2e3 5e−01 25", "utf-8"),
    ],
)
def test_each_way_of_writing_it_gives_the_same_figures(text, encoding, tmp_path):
    assert read(tmp_path, text, encoding).iloc[:, :6].to_numpy().tolist() == [
        ["Müller", "ackley", 1000, -1200, 0.5, 25]
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + 'a,f,2,"1,234",5,25', "line 2: mean: .*decimal mark or group thousands"),
        (HEADER + 'a,f,2,1.234,"0,5",25', "line 2: mean: .*decimal mark or group thousands"),
        (HEADER + "a,f,2,1,2,0,5,25", "line 2 has 8 cells"),
        (HEADER + "a,f,2,1.2×103,5,25", "lost its superscript"),
        (HEADER + "a,f,2,1,-5,25", "cannot be negative"),
        (HEADER + "a,f,2,1,5,2.5", "runs: expected a positive whole"),
        (HEADER + "a,f,2,1,5,25\nA,F,2,3,5,25", "lines 2 and 3 give different figures"),
        (HEADER + "a,f,2,1,5,25\na,f,3,1,5,25\na,f,2,7,5,25\na,f,3,7,5,25", "lines 2 and 4 give different figures"),
        (HEADER + "a,f,1000.000,0.125,12.500,25.000", "line 2: runs: .*decimal mark or group thousands"),
        (HEADER + "a,f,2,1.125,12.500,25.000", "line 2: runs: .*decimal mark or group thousands"),
        (HEADER + "a,f,2,3.5e+02¹,5,25", "line 2: mean: .*footnote mark"),
        (HEADER + "a,f,2,1.23²,5,25", "line 2: mean: .*footnote mark"),
        ("algorithm,function,dimension,mean\n", "lacks std, runs"),
        pytest.param(HEADER + "a,f,2,1,5,25\n" * 90_000, "at most 1,000,000 bytes", id="large"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message, tmp_path):
    with pytest.raises(ccpso.InputError, match=message):
        read(tmp_path, text)


def test_quoted_figures_are_marked_tested_and_kept_as_text_and_unmatched_rows_are_named(tmp_path, command, undrawn):
    out = fill(
        "quick", tmp_path / "out", algorithms=["cso", "pso"], functions=["ackley", "griewank"], seeds=5, budget=200
    )
    rows = "=<i>_,ACKLEY,30,3,0.5,25,200\n=<i>_,griewank,30,3,,25,\n"
    rows += "b,akley,30,1,1,9,\nb,ackley,50,1,1,9,\nb,ackley,30,1,1,9,1e6"
    read(tmp_path, HEADER.strip() + ",budget\n" + rows)
    printed = command("table", out, "--beside", "theirs.csv", "--format", "csv")
    first, second = pd.read_csv(io.StringIO(printed.out)).query("quoted").itertuples()
    ours = stored(out).query("algorithm == 'pso' and function == 'ackley'")["best_value"]
    expected = stats.ttest_ind_from_stats(3, 0.5, 25, ours.mean(), ours.std(), 5, equal_var=False).pvalue
    assert (first.algorithm, first.p_value, first.verdict) == ("'=<i>_ (quoted)", pytest.approx(expected), "better")
    assert math.isnan(second.p_value)
    assert all(words in printed.err for words in ("line 4: b on akley", "at 30-D only", "its budget is 1,000,000"))
    latex = ccpso.table(out, format="latex", beside="theirs.csv")
    assert r"& =\textless{}i\textgreater{}\_ &" in latex and "& (quoted) &" in latex and "<i>" not in latex
    page = ccpso.report(out, beside="theirs.csv", statistic="median").read_text()
    assert "=&lt;i&gt;_ (quoted)" in page and "<i>" not in page and "Not quoted: line 4" in page


def test_a_figure_with_the_tables_budget_wins_over_one_without_and_the_tested_pair_keeps_its_columns(tmp_path):
    out = fill(
        {"algorithms": ["cso", "pso"], "functions": "ackley", "dimensions": 30}, tmp_path / "out", seeds=3, budget=200
    )
    (file := tmp_path / "both.csv").write_text(HEADER.strip() + ",budget\nb,ackley,30,9,1,25,\nb,ackley,30,3,1,25,200")
    table = ccpso.table(out, beside=file)
    assert "3.00e+00" in table and "9.00e+00" not in table and "p (Holm)" in table
