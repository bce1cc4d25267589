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
WITH_SOURCE = HEADER.strip() + ",source\n"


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
        (HEADER + "a,f,2,(75±12.5)e-1,,25", "line 2: mean: .*is not a number"),
        ("algorithm,function,dimension,std\na,f,2,1", "lacks mean"),
        ("function,dimension,JADE,SHADE\n", "without any number"),
        ("", "without any number"),
        (HEADER + "a,f,2,<1e-8,0,25", "line 2: mean: .*is a limit, not a value"),
        (HEADER + "a,f,2,7.5 ± 1,2,25", "line 2: .*has a deviation, and std gives another"),
        (HEADER + "a,f,2,(12.75),1,25", "line 2: mean: .*may be a negative number"),
        (HEADER + ",f,2,1,5,25", "line 2: algorithm: it is empty"),
        (WITH_SOURCE + "JADE,denoise,50,1,234.5,56,30", 'line 2: "1,234.5" .*thousands separator'),
        (WITH_SOURCE + "JADE,denoise,50,1,234.5,56,30,", 'line 2: "1,234.5" .*thousands separator'),
        (WITH_SOURCE + "a,f,2,0.5,0.1,30,\na,g,2,7.5,1,234,30", 'line 3: "1,234" .*thousands separator'),
        (WITH_SOURCE + "a,f,2,7,5,1,30", 'line 2: "7,5" .*decimal comma'),
        (WITH_SOURCE + "a,f,1,000,7.5,2,30", 'line 2: "1,000" .*thousands separator'),
        (HEADER.strip() + ",budget\na,f,2,12,345.6,56,30", 'line 2: "12,345.6" .*thousands separator'),
        (HEADER.strip() + ",\na,f,2,1,234.5,56,30", "thousands separator"),
        ("algorithm,function,dimension,mean,std\na,f,2,0.5,0.1\na,g,2,1,234.5,56", "thousands separator"),
        ("function,dimension,A,B\nf,2,1.5 (1),2.5 (2)\ng,2,4.5 (2),3.5 (1)", "may be ranks or deviations"),
        ("algorithm,function,n,mean\na,f,30,1", "dimension or the number of runs"),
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
    assert "3.00e+00" in table and "9.00e+00" not in table and "is for cso against pso" in " ".join(table.split())


@pytest.mark.parametrize(
    "text",
    [
        *(HEADER + f"JADE,ackley,50,7.5,{std},30" for std in ("(1.25)", "±1.25", "+/- 1.25", "(1.25E+00)+")),
        *(
            HEADER + f"JADE,ackley,50,{mean},,30"
            for mean in ("7.5 ± 1.25", "7.5 (1.25)", "**7.5±1.25**", "7.5(1.25) −", r"$7.5 \pm 1.25$")
        ),
        *(HEADER + f"JADE,ackley,50,{mean},1.25,30" for mean in ("**7.5**", "7.5*", "7.5†", "７．５", r"\textbf{7.5}")),
        *(HEADER + f"JADE,ackley,{dimension},7.5,1.25,30" for dimension in ("50D", "50-D", "D=50", "50 d")),
        *(HEADER + f"JADE,ackley,50,7.5,1.25,{runs}" for runs in ("30 runs", "n = 30")),
        WITH_SOURCE + "JADE,ackley,50,7.5,1.25,30,2009",
        "algorithm,function,dimension,mean,std,n\nJADE,ackley,50,7.5,1.25,30",
        "Method\tFunc.\tD\tMean ± Std\tTrials\nJADE\tackley\t50\t7.5 ± 1.25\t30",
        "| function | D | runs | JADE |\n|---|---|---|---|\n| ackley | 50 | 30 | **7.5 (1.25)** |",
        "function,dim,runs,JADE mean,JADE std\nackley,50,30,7.5,1.25",
        "function,dim,runs,JADE,\n,,,Mean,Std\nackley,50,30,7.5,1.25",
        "function,dim,runs,,JADE\nackley,50,30,Mean,7.5\n,,,Std,1.25\n,,,Best,3",
        "function,dim,runs,JADE\nackley,50,30,7.5\n,,,(1.25)",
        "Table 2: errors at D = 50\nalgorithm,runs,ackley\nJADE,30,7.5 ± 1.25",
        "function & D & runs & JADE \\\\ \\hline\nackley & 50 & 30 & $7.5 \\pm 1.25$ \\\\",
        "function dimension runs JADE\nackley 50 30 7.5 ± 1.25",
        "algorithm function D mean std runs\nJADE ackley 50 7.5 (1.25) 30",
    ],
)
def test_a_result_is_read_as_papers_print_it(text, tmp_path):
    assert read(tmp_path, text).iloc[:, :6].to_numpy().tolist() == [["JADE", "ackley", 50, 7.5, 1.25, 30]]


@pytest.mark.parametrize("budget", ["100*D", "100D", "100×D", "10^2*D", "10²·D", "2*D^2", "5000", "5e3", "5k"])
def test_a_budget_may_be_a_formula_in_the_dimension(budget, tmp_path):
    assert read(tmp_path, HEADER.strip() + f",budget\na,f,50,1,1,30,{budget}")["budget"].tolist() == [5000]


def test_merged_cells_are_filled_and_totals_are_named_and_left_out(tmp_path, capsys):
    text = "function,D,JADE,DE/rand/1\nackley,30,1,2\n,50,inf,4\ngriewank,,-,6\nTotal,,9,12\nw/t/l,,1/1/0,0/1/1"
    assert read(tmp_path, text).iloc[:, :4].to_numpy().tolist() == [
        ["JADE", "ackley", 30, 1],
        ["DE/rand/1", "ackley", 30, 2],
        ["JADE", "ackley", 50, math.inf],
        ["DE/rand/1", "ackley", 50, 4],
        ["DE/rand/1", "griewank", 50, 6],
    ]
    said = capsys.readouterr().out
    assert "line 5 is a row of totals" in said and "line 6 is a row of totals" in said


def test_an_algorithm_may_have_the_name_of_a_total(tmp_path):
    assert read(tmp_path, HEADER + "Best,ackley,2,0.5,0.1,25\nTotal,,,0.5,0.1,25")["algorithm"].tolist() == ["Best"]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    grid = {"algorithms": ["cso", "pso"], "functions": ["ackley", "ackley-rotated"], "dimensions": 4}
    return fill(grid, tmp_path_factory.mktemp("quoted") / "out", seeds=3, budget=200)


def test_the_caption_says_what_was_not_compared_or_tested(small, tmp_path, command):
    def caption(text, *options):
        read(tmp_path, text)
        printed = command("table", small, "--beside", "theirs.csv", *options)
        return " ".join((printed.out + printed.err).split())

    for format in ("text", "markdown", "latex", "csv"):
        assert "budgets were not compared" in caption(HEADER + "b,ackley,4,3,1,25", "--format", format)
    stated = HEADER.strip() + ",budget\nb,ackley,4,3,1,25,50*D\n"
    assert "not compared" not in caption(stated) and "not tested" not in caption(stated)
    assert "No budget is stated for b (quoted) on ackley-rotated" in caption(stated + "b,Rotated Ackley,4,3,1,25,")
    bare = caption("function,b\nackley,3\nackley-rotated,inf")
    assert all(words in bare for words in ("3.00e+00", "inf", "dimensions were not compared", "is not tested"))


def test_thousands_of_rows_that_match_nothing_get_a_count_and_the_first_few(small, tmp_path, command):
    read(tmp_path, HEADER + "".join(f"b,ackley,{dimension},0.5,0.1,25\n" for dimension in range(5, 10_004)))
    said = command("table", small, "--beside", "theirs.csv").err.splitlines()
    assert len(said) == 6 and "line 2: b on ackley, 5-D" in said[0] and "9,999" in said[-1]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + f"JADE,ackley,50,1.{'0' * 200}e-9,1,30",
        HEADER + f"JADE,ackley,50,7.5{' ' * 200}± 1.25,,30",
        HEADER + f"JADE,ackley,50,7.5,0.{'0' * 200}1,30",
        f"function,JADE,SHADE\nackley,1.5,1.{'0' * 200}e-9",
    ],
)
def test_a_cell_that_is_too_long_is_refused_and_not_cut(text, tmp_path):
    with pytest.raises(ValueError, match=r"line 2: the cell under .* the limit is 200"):
        read(tmp_path, text)


def test_a_remark_may_be_of_any_length_and_a_header_is_never_cut(tmp_path):
    assert read(tmp_path, WITH_SOURCE + f"JADE,ackley,50,7.5,1,30,{'see above ' * 50}")["mean"].tolist() == [7.5]
    names = [f"{'x' * 45}{number}" for number in range(45)]
    with pytest.raises(ValueError, match="line 1: the header has over 2,000 characters"):
        read(tmp_path, f"function,{','.join(names)}\nackley{',1.5' * 45}")


@pytest.mark.parametrize("spelling", ["ACKLEY", "ackley.", "ａｃｋｌｅｙ"])
def test_a_row_of_deviations_finds_its_means_under_another_spelling_of_the_name(spelling, tmp_path):
    results = read(tmp_path, f"function,statistic,JADE\nackley,mean,7.5\n{spelling},std,1.25")
    assert results[["function", "mean", "std"]].to_numpy().tolist() == [["ackley", 7.5, 1.25]]


def test_deviations_under_a_misspelt_name_are_refused(tmp_path):
    with pytest.raises(ccpso.InputError, match='line 3: the function "akley" has a deviation and no mean'):
        read(tmp_path, "function,statistic,JADE\nackley,mean,7.5\nakley,std,1.25")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("mean", ["−1234.56", "–1234.56†", "−1.23456×10³ ± 1"])
def test_a_tables_signs_are_never_taken_for_another_encoding(mean, encoding, tmp_path):
    text = f"function,dimension,runs,JADE\nrastrigin,30,25,7.5\nackley,1000,25,{mean}\n"
    assert read(tmp_path, text, encoding)["mean"].tolist() == [7.5, -1234.56]
