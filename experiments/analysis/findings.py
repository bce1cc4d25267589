"""The few sentences that a report leads with."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.caveats import failed_evaluations
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_dimension
from experiments.analysis.statistics.ordering import feasible_total
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.samples import ALPHA, median
from experiments.analysis.study import Study
from experiments.analysis.tables.layout import probability
from experiments.analysis.tables.notes import sweep_notes
from experiments.wording import counted, in_dimensions, listing


def findings(study: Study, table: pd.DataFrame, failed: int) -> Iterator[str]:
    """Yield the findings, given the study's table at the full budget and the number of failed runs."""
    done = table["runs"].sum()
    planned = table["planned"].sum()
    if done < planned:
        yield f"The experiment is unfinished: {done:,} of {planned:,} runs are stored. Unfinished cells are not tested."
    if failed:
        yield f"Failed runs: {failed:,}. Their causes are under Failures."
    yield from failed_evaluations(study.runs)
    ranks = mean_ranks(table)
    for dimension, cells in table.groupby(table_dimension(table), sort=False):
        sentences = list(_ranking(ranks[ranks["dimension"] == dimension]))
        if study.pair:
            sentences += _wins_and_losses(cells, study.pair[0], table.attrs["reference"])
        sentences += _feasibility(cells)
        sentences += sweep_notes(cells)
        if sentences:
            # The first sentence comes to follow a comma. A label at its start keeps its letter case.
            text = re.sub("^(The|On) ", lambda word: word[0].lower(), " ".join(sentences))
            yield f"{in_dimensions(dimension).capitalize()}, {text}"
    for dimension, cells in study.bias.groupby("dimension", sort=False):
        yield f"In {dimension} dimensions, moving the optimum away from the origin {_effect_of_shifting(cells)}."
    counts = Counter(beside_published(table)["agreement"])
    compared = counts["agrees"] + counts["better"] + counts["worse"]
    if compared:
        yield (
            f"Of {compared} cells with a published mean, {counts['agrees']} agree with it, "
            f"{counts['better']} are better and {counts['worse']} are worse."
        )


def _ranking(ranks: pd.DataFrame) -> Iterator[str]:
    if not len(ranks):
        return
    lowest = ranks["mean_rank"].min()
    leaders = list(ranks.loc[ranks["mean_rank"] == lowest, "algorithm"])
    verb = "has" if len(leaders) == 1 else "share"
    functions = counted(ranks["functions"].iloc[0], "function")
    yield f"{listing(leaders)} {verb} the best mean rank, {lowest:.2f}, over {functions}."
    p_value = ranks["friedman_p"].iloc[0]
    if not math.isnan(p_value):
        verdict = "finds that the ranks differ" if p_value < ALPHA else "finds no significant difference in ranks"
        yield f"Friedman's test {verdict} (p: {probability(p_value)})."


def _feasibility(cells: pd.DataFrame) -> Iterator[str]:
    feasible, runs = feasible_total(cells)
    if not runs:
        return
    if feasible == runs:
        yield "The runs on functions with constraints are all feasible."
        return
    totals = {name: feasible_total(own) for name, own in cells.groupby("algorithm", sort=False, observed=True)}
    counts = [f"{feasible} of {runs} for {name}" for name, (feasible, runs) in totals.items() if runs]
    yield f"The feasible runs on functions with constraints are {listing(counts)}."


def _wins_and_losses(cells: pd.DataFrame, algorithm: str, reference: str) -> Iterator[str]:
    verdicts = Counter(cells.loc[cells["algorithm"] == algorithm, "verdict"])
    if verdicts["better"] + verdicts["same"] + verdicts["worse"]:
        yield (
            f"{algorithm} is significantly better than {reference} on {counted(verdicts['better'], 'function')} "
            f"and worse on {verdicts['worse']}, with no significant difference on {verdicts['same']}."
        )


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
        return "may matter, but there are too few runs to tell"
    return "significantly worsens no algorithm"
