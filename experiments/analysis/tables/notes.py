"""The sentences under a table of results."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_dimension
from experiments.analysis.statistics.ordering import feasible_total, has_infeasible_runs, is_maximised, signs
from experiments.analysis.statistics.quoting import unstated_settings
from experiments.analysis.statistics.ranks import friedman_can_be_significant
from experiments.analysis.statistics.significance.samples import ALPHA, TEST_NAMES
from experiments.analysis.statistics.sweeps import best_settings
from experiments.analysis.tables.layout import MAXIMISED, probability
from experiments.text.wording import counted, listing, listing_of_some

_MOST_SETTINGS_NAMED = 3
_FEW_RUNS_FOR_WELCH = 4
"""With up to this many runs, Welch's test misses a difference of two standard deviations in a third of cases."""


def sweep_notes(cells: pd.DataFrame) -> list[str]:
    """Return a sentence on the best setting of each sweep among one sheet's cells."""
    notes = []
    for name, labels in best_settings(cells).items():
        best = " or ".join(labels[:_MOST_SETTINGS_NAMED])
        if len(labels) > _MOST_SETTINGS_NAMED:
            best += " or others"
        notes.append(f"The best setting of {name} is {best}, by mean rank.")
    if notes:
        notes.append("That was chosen on these same runs, which flatter it: confirm it on other functions.")
    for name, labels in best_settings(cells, "function").items():
        best = " or ".join(labels[:_MOST_SETTINGS_NAMED])
        extreme = "highest" if is_maximised(cells[cells["function"].isin(labels)]).any() else "lowest"
        if feasible_total(cells[cells["function"].isin(labels)])[1]:
            extreme = "best"  # They are ordered by their share of feasible runs first.
        notes.append(f"On these same runs, the {extreme} values of {name} are at {best}.")
    return notes


def maximised_notes(cells: pd.DataFrame) -> list[str]:
    """Return a sentence that explains the mark of a maximised function, if the sheet has one."""
    maximised = is_maximised(cells)
    if not maximised.any():
        return []
    others = "" if maximised.all() else "; the others are minimised"
    return [f"{MAXIMISED}: the function is maximised, so higher is better{others}."]


def result_notes(cells: pd.DataFrame, options: dict[str, Any], compared: str | None, ranks: pd.DataFrame) -> list[str]:
    """Return the sentences that explain one sheet of results.

    Args:
        options: the `attrs` of the result of `summarize`.
        compared: the algorithm that has the p-value column, if any.
        ranks: the sheet's rows of `mean_ranks`.
    """
    reference = options["reference"]
    statistic = options["statistic"]
    ours = cells[cells["planned"] > 0]
    shown = "Mean (standard deviation)" if statistic == "mean" else "Median [quartiles]"
    notes = [f"{shown} of the best value found.", *maximised_notes(ours)]
    if ours["algorithm"].nunique() > 1:
        notes.append(
            f"+, =, -: better than, not significantly different from, or worse than {reference}, by "
            f"{TEST_NAMES[options['test']]}{correction_clause(ours, options['correction'])}, at {ALPHA}."
        )
    notes += _on_feasibility(ours, options["test"], statistic)
    notes += _on_quoted_rows(cells[cells["planned"] == 0], reference, options["correction"])
    if len(ours) < len(cells) and has_infeasible_runs(ours[ours["algorithm"] == reference]).any():
        notes.append(f"Quoted results are not tested where {reference} has an infeasible run.")
    notes += too_few_runs_notes(ours, options["test"])
    if compared:
        p_values = "p (corrected p)" if is_corrected(ours, options["correction"]) else "p"
        notes.append(f"{p_values} is for {compared} against {reference}; A12 is the chance that the first wins.")
    notes += _on_friedmans_test(ranks, statistic)
    notes += _on_tolerance(ours)
    notes += _on_untested_cells(ours, statistic)
    notes += _on_other_dimensions(ours)
    return notes


def is_corrected(cells: pd.DataFrame, correction: str) -> bool:
    """Whether Holm's correction can change a p-value of one sheet. It leaves the only comparison of a row alone."""
    return correction == "table" or (
        correction == "row" and bool(cells["function"][_is_rival(cells)].duplicated().any())
    )


def _is_rival(cells: pd.DataFrame) -> pd.Series:
    return cells["verdict"] != ""


def correction_clause(cells: pd.DataFrame, correction: str) -> str:
    """Return the words that follow a test's name and say how one sheet's p-values are corrected."""
    comparisons = cells["p_value"].count()
    if not comparisons:
        return ""
    if not is_corrected(cells, correction):
        return " without correction for multiple comparisons"
    reach = "within each function" if correction == "row" else f"over {counted(comparisons, 'comparison')}"
    return f" with Holm's correction {reach}"


def too_few_runs_notes(cells: pd.DataFrame, test: str) -> list[str]:
    """Return a sentence if one sheet's cells have so few runs that the test can find little or nothing."""
    if cells["algorithm"].nunique() < 2:
        return []
    runs = cells["planned"].max()
    if runs == 1:
        return ["With one run each, there are too few runs for any test."]
    needed = int(cells["runs_needed"].max())
    if needed:
        which = "the rank-sum test" if test == "welch" else "this test"
        is_everywhere = cells["planned"].min() == runs and cells["verdict"].isin(["", NOT_AVAILABLE]).all()
        where = f"With {runs} runs each" if is_everywhere else "Where a mark is missing"
        return [f"{where}, there are too few runs for {which} to find any difference; it needs at least {needed}."]
    if test == "welch" and runs <= _FEW_RUNS_FOR_WELCH:
        return [f"With only {runs} runs each, this test finds only large differences."]
    return []


def luck_notes(cells: pd.DataFrame) -> list[str]:
    """Return a sentence if some of these cells are not judged because their values come from noisy traces."""
    if "is_lucky" not in cells or not cells["is_lucky"].any():
        return []
    return [
        f"Values on {listing_of_some(cells['function'][cells['is_lucky'].astype(bool)])} are each run's luckiest "
        "draw of the noise, so they are neither tested nor ranked. To compare at this budget, run with it."
    ]


def _on_feasibility(cells: pd.DataFrame, test: str, statistic: str) -> Iterator[str]:
    if not feasible_total(cells)[1]:
        return
    if not has_infeasible_runs(cells).any():
        yield "Every run on a function with constraints is feasible."
        return
    yield (
        "Where a cell says how many runs are feasible, its values are of those alone; with none, it gives the "
        f"{statistic} of the runs' largest violations, if that is known."
    )
    if cells["algorithm"].nunique() < 2:
        return
    yield f"Ranks go by the share of feasible runs, then by the {statistic}, then by the violation."
    yield "Tests put infeasible runs last, in the order of their violation."
    if test == "welch":
        yield "Where either side has one, the rank-sum test takes the place of Welch's."
    if test == "signed-rank":
        yield "Where either side has one, the differences are those of the runs' ranks."


def _on_quoted_rows(quoted: pd.DataFrame, reference: str, correction: str) -> Iterator[str]:
    if not len(quoted):
        return
    among = {
        "row": ", with Holm's correction among those on a function",
        "table": ", with Holm's correction among them",
    }
    yield (
        f"Quoted results were not run here and are not ranked. Their marks are against {reference}, by "
        f"{TEST_NAMES['welch']} from the printed mean, deviation and count{among.get(correction, '')}."
    )
    if quoted[["std", "runs"]].isna().any(axis=None):
        yield "One that lacks its deviation or its count of runs is not tested."
    yield from unstated_settings(quoted)


def _on_friedmans_test(ranks: pd.DataFrame, statistic: str) -> Iterator[str]:
    if not len(ranks) or math.isnan(ranks["friedman_p"].iloc[0]):
        return
    p_value = probability(ranks["friedman_p"].iloc[0])
    relation = p_value if p_value.startswith("<") else f"= {p_value}"
    functions = ranks["functions"].iloc[0]
    yield f"Friedman's test on the {statistic}s of {functions} functions: p {relation}."
    if not friedman_can_be_significant(functions, len(ranks)):
        yield "With so few functions, it cannot find any difference."


def _on_tolerance(cells: pd.DataFrame) -> Iterator[str]:
    with_runs = cells[cells["runs"] > 0]
    cells = with_runs[with_runs["tolerance"] > 0]
    if not len(cells):
        return
    tolerance = cells["tolerance"].max()
    maximised = is_maximised(cells)
    values = f"Values below {tolerance:g}"
    if maximised.any():
        values += f" (above {-tolerance:g}, if maximised)"
    if len(cells) < len(with_runs):
        values += f" on {listing_of_some(cells['function'])}"
    yield f"{values} count as equal in tests, ranks and the choice of the best."
    is_exempt = cells["best"] * signs(cells) < -tolerance
    for sign, rows in (("negative", is_exempt & ~maximised), ("positive", is_exempt & maximised)):
        if rows.any():
            yield f"That does not apply to {', '.join(cells.loc[rows, 'function'].unique())}, where values are {sign}."


def _on_untested_cells(cells: pd.DataFrame, statistic: str) -> Iterator[str]:
    is_finished = cells["runs"] >= cells["planned"]
    if not is_finished.all():
        yield "[n=...] gives the runs of an unfinished cell, which is neither tested nor ranked."
    if np.isinf(cells[statistic]).any():
        yield "inf: some runs found no finite value."
    yield from luck_notes(cells)
    is_explained = cells["judged_mean"].isna() | (cells["runs_needed"] > 0)
    if ((cells["verdict"] == NOT_AVAILABLE) & ~is_explained).any() and cells["planned"].max() > 1:
        yield "A cell without a mark has no test: a side is unfinished, has one run, or has no finite spread."


def _on_other_dimensions(cells: pd.DataFrame) -> Iterator[str]:
    """Name the functions whose dimension is not that of the sheet's title."""
    others = cells[cells["dimension"] != table_dimension(cells)].drop_duplicates("function")
    for dimension, functions in others.groupby("dimension")["function"]:
        verb = "has" if len(functions) == 1 else "have"
        yield f"{listing(list(functions))} {verb} {dimension} variables."
