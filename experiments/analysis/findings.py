"""The few sentences that a report leads with."""

import math
import re
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_of
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.samples import ALPHA, median
from experiments.analysis.study import Study
from experiments.analysis.tables.layout import probability
from experiments.analysis.tables.notes import sweep_notes
from experiments.wording import counted, in_dimensions, listing


def findings(study: Study, table: pd.DataFrame, failed: int) -> Iterator[str]:
    done, planned = table["runs"].sum(), table["planned"].sum()
    if done < planned:
        yield f"The experiment is unfinished: {done:,} of {planned:,} runs are stored. Unfinished cells are not tested."
    if failed:
        yield f"Failed runs: {failed:,}. Their causes are under Failures."
    ranks, reference = mean_ranks(table), table.attrs["reference"]
    for dimension, part in table.groupby(table_of(table), sort=False):
        sentences = list(_ranking(ranks[ranks["dimension"] == dimension]))
        if study.pair:
            verdicts = Counter(part.loc[part["algorithm"] == study.pair[0], "verdict"])
            if verdicts["better"] + verdicts["same"] + verdicts["worse"]:
                sentences.append(
                    f"{study.pair[0]} is significantly better than {reference} on {_functions(verdicts['better'])} "
                    f"and worse on {verdicts['worse']}, with no significant difference on {verdicts['same']}."
                )
        sentences += sweep_notes(part)
        if sentences:
            sentences[0] = re.sub("^(The|On) ", lambda word: word[0].lower(), sentences[0])
            yield f"{in_dimensions(dimension).capitalize()}, {' '.join(sentences)}"
    for dimension, part in study.bias.groupby("dimension", sort=False):
        losses = [
            f"{name} on {(cells['verdict'] == 'worse').sum()} of {_functions(len(cells))} "
            f"(median loss {median(cells['orders_lost'].to_numpy()):.1f} orders of magnitude)"
            for name, cells in part.groupby("algorithm", sort=False)
            if (cells["verdict"] == "worse").any()
        ]
        effect = f"significantly worsens {'; '.join(losses)}" if losses else "significantly worsens no algorithm"
        if not losses and (part["verdict"] == NOT_AVAILABLE).any():
            effect = "may matter, but there are too few runs to tell"
        yield f"In {dimension} dimensions, moving the optimum away from the origin {effect}."
    counts = Counter(beside_published(table)["agreement"])
    if compared := counts["agrees"] + counts["better"] + counts["worse"]:
        yield (
            f"Of {compared} cells with a published mean, {counts['agrees']} agree with it, "
            f"{counts['better']} are better and {counts['worse']} are worse."
        )


def _ranking(ranks: pd.DataFrame) -> Iterator[str]:
    if not len(ranks):
        return
    lowest, first = ranks["mean_rank"].min(), ranks.iloc[0]
    leaders = list(ranks.loc[ranks["mean_rank"] == lowest, "algorithm"])
    verb = "has" if len(leaders) == 1 else "share"
    yield f"{listing(leaders)} {verb} the best mean rank, {lowest:.2f}, over {_functions(first['functions'])}."
    if not math.isnan(p_value := first["friedman_p"]):
        verdict = "finds that the ranks differ" if p_value < ALPHA else "finds no significant difference in ranks"
        yield f"Friedman's test {verdict} (p: {probability(p_value)})."


def _functions(count: int) -> str:
    return counted(count, "function")
