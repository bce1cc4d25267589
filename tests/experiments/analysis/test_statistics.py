import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from ccpso import InputError
from experiments.analysis import at_budget, centre_bias, mean_ranks, summarize
from experiments.analysis.statistics.agreement import agreement
from experiments.analysis.statistics.ranks import friedman
from experiments.analysis.statistics.significance.samples import holm, ranksum, welch_from_moments
from experiments.published import published_figures
from tests.support import ROOT, SHARED

pytestmark = pytest.mark.filterwarnings("error")


def runs_of(function="f", **samples):
    rows = [(function, 2, name, value) for name, values in samples.items() for value in values]
    return pd.DataFrame(rows, columns=["function", "dimension", "algorithm", "best_value"])


def first_row(a, b, **options):
    return summarize(runs_of(a=a, b=b), **options).iloc[0]


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared/paper")
def test_from_the_papers_means_and_deviations_welchs_test_gives_its_p_values():
    figures, errors = published_figures().set_index(["function", "dimension", "algorithm"]).sort_index(), []
    for function, n, published in pd.read_csv(SHARED / "paper" / "p-values.csv").itertuples(index=False):
        sides = (figures.loc[[(function, n, name)]].iloc[0] for name in ("ccpso-aw", "ccpso-rg-aw"))
        ours = welch_from_moments(*((side["mean"], side["std"], 50 if n == 30 else 25) for side in sides)).p_value
        assert math.isnan(ours) == math.isnan(published)
        errors += [] if math.isnan(published) else [abs(ours / published - 1)]
    assert len(errors) == 29 and sum(error < 0.05 for error in errors) >= 25 and max(errors) < 0.3


@pytest.mark.parametrize("scale", [1, 1e-300, 1e-310, 1e300])
def test_results_equal_scipys_at_any_scale(scale):
    a, b = np.random.default_rng(0).normal([[3], [5]], [[1], [2]], (2, 12))
    row = first_row(a * scale, b * scale, test="welch")
    assert row["p_value"] == pytest.approx(stats.ttest_ind(a, b, equal_var=False).pvalue, rel=1e-9)
    assert (row["mean"] / scale, row["std"] / scale) == pytest.approx((a.mean(), a.std(ddof=1)), rel=1e-9)
    assert (row["verdict"], row["a12"]) == ("better", pytest.approx((a[:, None] < b).mean()))
    assert first_row(a * scale, b * scale, test="ranksum")["p_value"] == pytest.approx(stats.mannwhitneyu(a, b).pvalue)


@pytest.mark.parametrize(
    ("a", "b", "by_welch", "by_ranksum"),
    [
        ([0] * 9, [0] * 9, "same", "same"),
        ([4.44e-16] * 50, [4.44e-16] * 49, "same", "same"),
        ([0] * 9, [1] * 9, "N/A", "better"),
        ([0] * 3, [1] * 3, "N/A", "N/A"),
        ([0] * 3, [0] * 3, "same", "N/A"),
        ([0, 1], range(5, 10), "better", "N/A"),
        ([0] * 9, range(5, 14), "better", "better"),
        ([1], range(5, 14), "N/A", "N/A"),
        ([math.inf] * 8 + [20], range(9), "N/A", "worse"),
        ([math.inf] * 4, [math.inf] * 4, "N/A", "N/A"),
        ([0] * 19 + [1e6], range(1, 21), "same", "better"),  # The mean is higher and the ranks are lower.
    ],
)
def test_awkward_samples_get_a_right_verdict_or_none(a, b, by_welch, by_ranksum):
    assert [first_row(a, b, test=test)["verdict"] for test in ("welch", "ranksum")] == [by_welch, by_ranksum]


values = st.lists(st.floats() | st.sampled_from([0.0, 1e-320, 1.0]), min_size=1, max_size=6)


@given(a=values, b=values, test=st.sampled_from(["welch", "ranksum"]))
def test_any_floats_give_no_warning_and_mirrored_verdicts(a, b, test):
    forward, backward = first_row(a, b, test=test), first_row(b, a, test=test)
    assert {"better": "worse", "worse": "better"}.get(forward["verdict"], forward["verdict"]) == backward["verdict"]
    assert not forward["p_value"] < 0 and not forward["p_value"] > 1


def test_holms_correction_steps_down_and_skips_undefined_tests():
    corrected = holm(np.array([0.04, np.nan, 0.01, 0.03, 0.005, 0.6]))
    assert corrected == pytest.approx([0.09, np.nan, 0.04, 0.09, 0.025, 0.6], nan_ok=True)


@pytest.mark.parametrize(
    ("correction", "factors", "verdicts"),
    [
        (None, [2, 1, 1], ["same", "better", "better"]),
        ("table", [3, 3, 1], ["same", "same", "better"]),
        ("none", [1, 1, 1], ["better", "better", "better"]),
    ],
)
def test_the_verdict_follows_the_value_corrected_over_a_row_a_table_or_nothing(correction, factors, verdicts):
    a, b = [1, 2, 3, 4], [3.5, 4.5, 5.5, 6.5]
    runs = pd.concat([runs_of(a=a, twin=a, b=b), runs_of("g", a=a, b=b), runs_of(a=a, b=b).assign(dimension=3)])
    table = summarize(runs, reference="b", test="welch", correction=correction).query("algorithm == 'a'")
    assert table["verdict"].tolist() == verdicts
    assert (table["p_holm"] / table["p_value"]).tolist() == pytest.approx(factors)


@pytest.mark.parametrize("experiment", ["shifted", "rivals"])
def test_on_the_committed_runs_the_default_marks_every_clear_case_and_no_solved_pair(experiment):
    table = summarize(pd.read_parquet(ROOT / "benchmarks" / "reproduction" / "runs" / f"{experiment}.parquet"))
    is_reference = table["algorithm"] == table.attrs["reference"]
    pairs = table[~is_reference].merge(table[is_reference], on=["function", "dimension"], suffixes=("", "_other"))
    solved = pairs[(pairs["worst"] < 1e-8) & (pairs["worst_other"] < 1e-8)]
    better = pairs[pairs["worst"].clip(lower=1e-8) < pairs["best_other"]]
    worse = pairs[pairs["best"] > pairs["worst_other"].clip(lower=1e-8)]
    assert set(better["verdict"]) == {"better"} and set(worse["verdict"]) == {"worse"}
    assert set(solved["verdict"]) <= {"same"} and len(better) + len(worse) > 30


def test_by_default_the_tolerance_holds_only_where_values_are_errors():
    tiny = runs_of(a=np.linspace(1, 2, 9) * 1e-30, b=np.linspace(1, 2, 9) * 1e-12)
    runs = pd.concat(
        [
            tiny.assign(function="built-in", function_source="ackley@1"),
            tiny.assign(function="known", function_source="mine.py:f@1", optimal_value=3.0),
            tiny.assign(function="metres", function_source="mine.py:f@1"),
        ]
    )
    assert summarize(runs)["verdict"][::2].tolist() == ["same", "same", "better"]
    assert summarize(runs, tolerance=0)["verdict"][::2].tolist() == ["better"] * 3


def test_values_below_the_tolerance_are_equally_solved():
    runs = runs_of(a=np.linspace(1, 2, 9) * 1e-30, b=np.linspace(1, 2, 9) * 1e-12)
    assert summarize(runs)["verdict"][0] == "better"
    table = summarize(runs, tolerance=1e-8)
    assert (table["verdict"][0], table["is_best"].tolist(), table["best"][0]) == ("same", [True, True], 1e-30)


def test_an_unfinished_cell_is_described_but_not_judged():
    planned = pd.DataFrame({"function": "f", "dimension": 2, "algorithm": ["a", "none", "b"], "planned": 9})
    table = summarize(runs_of(a=[0, 1, 2], b=range(100, 109)), planned=planned)
    assert (table["runs"].tolist(), table["mean"][0]) == ([3, 0, 9], 1)
    assert table["verdict"].tolist() == ["N/A", "N/A", ""] and not table["is_best"].any()


def test_runs_of_different_budgets_are_never_averaged():
    with pytest.raises(InputError, match="differ in budget, parameters or code"):
        summarize(runs_of(a=[1, 2]).assign(budget=[10, 20]))


def test_mean_ranks_friedman_and_the_critical_difference():
    means = np.array([[1, 2, 3], [1, 3, 2], [1, 2, 3], [2, 2, 9], [1, 5, 7]])
    ranks = mean_ranks(summarize(pd.concat(runs_of(f"f{n}", a=[a], b=[b], c=[c]) for n, (a, b, c) in enumerate(means))))
    assert ranks["mean_rank"].tolist() == pytest.approx([1.1, 2.1, 2.8])
    assert ranks["friedman_p"][0] < 0.05
    assert ranks["critical_difference"][0] == pytest.approx(2.343 * math.sqrt(3 * 4 / (6 * 5)), rel=1e-3)
    tied = pd.concat(runs_of(name, a=[0], b=[0], c=[0]) for name in "fg")
    assert mean_ranks(summarize(tied))["friedman_p"].isna().all()


def test_friedmans_test_is_exact_for_small_tables():
    assert friedman(np.array([[2.0, 2, 2, 4]] * 3)) == 1 / 16  # The chi-square form gives 0.029.
    assert friedman(np.array([[1.0, 2, 3]] * 4)) == 1 / 6**3
    assert friedman(np.array([[1.0, 2]] * 5 + [[1.5, 1.5]])) == 2 / 2**5


@pytest.mark.parametrize(("algorithms", "functions"), [(3, 12), (6, 3), (9, 2), (4, 9), (7, 12), (12, 2)])
def test_friedmans_test_gives_the_permutation_value_without_ties_too(algorithms, functions):
    rng = np.random.default_rng(0)
    shuffled = rng.random((40_000, functions, algorithms)).argsort(axis=2) + 1.0
    totals = (shuffled.sum(axis=1) ** 2).sum(axis=1)
    for share in (0.5, 0.95, 0.995):
        table = np.argsort(totals)[int(share * len(totals))]
        expected = (totals >= totals[table]).mean()
        assert friedman(shuffled[table]) == pytest.approx(expected, abs=5 * math.sqrt(expected / len(totals)))


def test_friedmans_test_on_two_functions_counts_the_orders_that_agree_as_well():
    first = np.arange(1.0, 10)
    assert friedman(np.array([first, first])) == 1 / math.factorial(9)  # The chi-square form gives 0.042.
    assert friedman(np.array([first, first[[1, 0, *range(2, 9)]]])) == 9 / math.factorial(9)
    assert 0 < friedman(np.array([first] * 30)) < 1e-40  # Beyond the shuffles' reach.


def test_the_tolerance_does_not_level_negative_values():
    assert first_row(np.arange(9) - 100, np.arange(9) - 50, tolerance=1e-8)["verdict"] == "better"


def test_centre_bias_gives_no_verdict_where_the_runs_are_too_few_to_show_one():
    runs = pd.concat([runs_of("ackley", a=[1, 2, 3]), runs_of("ackley-shifted", a=[1e5, 2e5, 3e5])])
    assert centre_bias(runs)["verdict"].tolist() == ["N/A"]


def test_centre_bias_pairs_each_function_with_its_shifted_form():
    spread = np.arange(1, 10)
    runs = [
        runs_of("ackley-rotated", a=spread * 0, b=spread),
        runs_of("ackley-shifted-rotated", a=spread / 5, b=spread),
        runs_of("ackley", a=spread),
    ]
    table = centre_bias(pd.concat(runs))
    assert table[["algorithm", "orders_lost", "verdict"]].to_numpy().tolist() == [["a", 8, "worse"], ["b", 0, "same"]]
    assert centre_bias(runs[2]).empty


@pytest.mark.parametrize(
    ("ours", "published", "word"),
    [
        (9, 1, "agrees"),
        (0.1, 1, "agrees"),
        (11, 1, "worse"),
        (0, 1e-7, "better"),
        (1e-9, 0, "agrees"),
        (1e-7, 0, "worse"),
    ],
)
def test_agreement(ours, published, word):
    assert agreement(ours, published) == word


def test_an_earlier_budget_never_uses_a_later_value():
    runs = pd.DataFrame(
        {"budget": [20], "trace_evaluations": [np.array([1, 10, 20])], "trace_best": [np.array([9.0, 5, 1])]}
    )
    assert [at_budget(runs, count)["best_value"][0] for count in (1, 9, 10, 19, 20)] == [9, 9, 5, 5, 1]


@pytest.mark.parametrize(("runs", "misses", "p_value"), [(25, 4, 0.110), (10, 4, 0.087), (25, 5, 0.0502)])
def test_a_few_misses_among_zeros_are_not_significant(runs, misses, p_value):
    row = first_row([0] * (runs - misses) + list(range(1, misses + 1)), [0] * runs, test="ranksum")
    assert (row["p_value"], row["verdict"]) == (pytest.approx(p_value, rel=5e-3), "same")


@given(*[st.lists(st.integers(0, 5), min_size=2, max_size=7)] * 2)
def test_the_rank_sum_test_under_ties_equals_complete_enumeration(a, b):
    ranks = stats.rankdata(a + b)
    assume(1 < len(set(ranks)) < len(ranks))
    sums, observed = np.array([sum(each) for each in itertools.combinations(ranks, len(a))]), ranks[: len(a)].sum()
    expected = min(1, 2 * min((sums <= observed).mean(), (sums >= observed).mean()))
    assert ranksum(np.array(a, float), np.array(b, float)).p_value == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("size", [30, 400, 20_000])
def test_the_rank_sum_test_under_ties_agrees_with_scipy_at_any_size(size):
    two_valued = ranksum(np.arange(size) < 9, np.arange(size) < 2).p_value
    assert two_valued == pytest.approx(2 * stats.hypergeom.sf(8, 2 * size, 11, size), rel=1e-9)
    a, b = np.round(np.random.default_rng(size).normal(size=(2, size)), 1)
    assert ranksum(a, b).p_value == pytest.approx(stats.mannwhitneyu(a, b).pvalue, abs=0.01)


@pytest.mark.parametrize("informative", [3, 9])
def test_friedmans_test_holds_when_most_ranks_are_tied(informative):
    rows = [[2.0, 2, 2, 4]] * (informative - 1) + [[4, 2, 2, 2]] + [[2.5] * 4] * 20
    places = np.array(list(itertools.product(range(4), repeat=informative)))
    squares = sum((places == place).sum(axis=1) ** 2 for place in range(4))
    assert friedman(np.array(rows)) == pytest.approx((squares >= (informative - 1) ** 2 + 1).mean(), abs=2e-4)
