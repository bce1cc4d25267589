"""The few sentences that a report leads with."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.analysis.caveats import failed_evaluations
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_dimension
from experiments.analysis.statistics.ordering import feasible_total, feasible_totals, standings
from experiments.analysis.statistics.ranks import friedman_can_be_significant, mean_ranks
from experiments.analysis.statistics.significance.samples import ALPHA, TEST_NAMES, median
from experiments.analysis.study import Study
from experiments.analysis.tables.layout import probability
from experiments.analysis.tables.notes import correction_clause, sweep_notes, too_few_runs_notes
from experiments.text.wording import counted, first_few, in_dimensions, listing_of_some

_MOST_RIVALS = 30
"""A large sweep has more, and its table says the rest."""


@dataclass(frozen=True)
class Finding:
    """A statement, with the sentences that are listed below it."""

    text: str
    details: Sequence[str] = ()


def findings(study: Study, table: pd.DataFrame, failed: int) -> Iterator[Finding]:
    """Yield the findings, given the study's table at the full budget and the number of failed runs."""
    done = table["runs"].sum()
    planned = table["planned"].sum()
    if done < planned:
        yield Finding(
            f"The experiment is unfinished: {done:,} of {planned:,} runs are stored. Unfinished cells are not tested."
        )
    if failed:
        yield Finding(f"Failed runs: {failed:,}. Their causes are under Failures.")
    yield from map(Finding, failed_evaluations(study.shown(study.runs)))
    shown = study.shown(study.with_quoted(table))
    ranks = mean_ranks(shown)
    for dimension, cells in shown.groupby(table_dimension(shown), sort=False):
        ours = cells[cells["planned"] > 0]
        details = [
            *first_few(_against_each_rival(cells, shown.attrs), "The table has {count} more rivals.", _MOST_RIVALS),
            *too_few_runs_notes(ours, study.test),
            " ".join(_ranking(ranks[ranks["dimension"] == dimension])),
            *_feasibility(ours),
            " ".join(sweep_notes(ours)),
        ]
        if any(details):
            correction = correction_clause(ours, study.correction)
            test = f", by {TEST_NAMES[study.test]}{correction}" if correction else ""
            yield Finding(f"{in_dimensions(dimension).capitalize()}{test}:", list(filter(None, details)))
    for dimension, cells in study.shown(study.bias).groupby("dimension", sort=False):
        yield Finding(
            f"{in_dimensions(dimension).capitalize()}, moving the optimum away from the origin "
            f"{_effect_of_shifting(cells)}."
        )
    counts = Counter(beside_published(table)["agreement"])
    compared = counts["agrees"] + counts["better"] + counts["worse"]
    if compared:
        yield Finding(
            f"Of {compared} cells with a published mean, {counts['agrees']} agree with it, "
            f"{counts['better']} are better and {counts['worse']} are worse."
        )


def _against_each_rival(cells: pd.DataFrame, options: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence on each rival of the reference: the tests' verdicts, or without any, who is ahead."""
    reference = options["reference"]
    cells = cells.assign(standing=standings(cells))
    of_reference = cells[cells["algorithm"] == reference].set_index("function")["standing"]
    for rival, own in cells[cells["algorithm"] != reference].groupby("algorithm", sort=False):
        leads = (own["standing"] - own["function"].map(of_reference)).dropna()
        ranking = (
            f"ranks ahead of {rival} on {(leads > 0).sum()} of {counted(len(leads), 'function')} "
            f"and behind it on {(leads < 0).sum()}"
        )
        verdicts = Counter(own["verdict"])  # They are the rival's, so "worse" is a win for the reference.
        was_tested = verdicts[NOT_AVAILABLE] < len(own)
        untested = f"; {verdicts[NOT_AVAILABLE]} could not be tested" if verdicts[NOT_AVAILABLE] else ""
        if was_tested and (verdicts["worse"] or verdicts["better"] or not len(leads)):
            yield (
                f"{reference} is significantly better than {rival} on {verdicts['worse']} of "
                f"{counted(len(own), 'function')} and worse on {verdicts['better']}, "
                f"with no significant difference on {verdicts['same']}{untested}."
            )
        elif was_tested:
            yield f"{reference} {ranking}, but no difference is significant{untested}."
        elif len(leads):
            yield f"{reference} {ranking}, but the test cannot say whether that is chance."
        else:
            yield f"{reference} could not be tested against {rival} on any function."


def _ranking(ranks: pd.DataFrame) -> Iterator[str]:
    if not len(ranks):
        return
    lowest = ranks["mean_rank"].min()
    leaders = list(ranks.loc[ranks["mean_rank"] == lowest, "algorithm"])
    verb = "has" if len(leaders) == 1 else "share"
    functions = ranks["functions"].iloc[0]
    names = listing_of_some(leaders, _MOST_RIVALS)
    yield f"{names} {verb} the best mean rank, {lowest:.2f}, over {counted(functions, 'function')}."
    p_value = ranks["friedman_p"].iloc[0]
    if math.isnan(p_value):
        return
    if friedman_can_be_significant(functions, len(ranks)):
        verdict = "finds that the ranks differ" if p_value < ALPHA else "finds no significant difference in ranks"
        yield f"Friedman's test {verdict} (p: {probability(p_value)})."
    else:
        yield "With so few functions, Friedman's test cannot find any difference in ranks."


def _feasibility(cells: pd.DataFrame) -> Iterator[str]:
    feasible, runs = feasible_total(cells)
    if not runs:
        return
    if feasible == runs:
        yield "The runs on functions with constraints are all feasible."
        return
    counts = [f"{feasible} of {runs} for {name}" for name, (feasible, runs) in feasible_totals(cells).items() if runs]
    yield f"The feasible runs on functions with constraints are {listing_of_some(counts, _MOST_RIVALS)}."


def _effect_of_shifting(bias: pd.DataFrame) -> str:
    losses = [
        f"{name} on {(cells['verdict'] == 'worse').sum()} of {counted(len(cells), 'function')} "
        f"(median loss {median(cells['orders_lost'].to_numpy()):.1f} orders of magnitude)"
        for name, cells in bias.groupby("algorithm", sort=False)
        if (cells["verdict"] == "worse").any()
    ]
    if losses:
        return f"significantly worsens {'; '.join(losses)}"
    if (bias["verdict"] == NOT_AVAILABLE).any():
        return "may matter, but there are too few runs, or too few distinct values, to tell"
    return "significantly worsens no algorithm"
