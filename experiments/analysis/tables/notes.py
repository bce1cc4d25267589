"""The sentences under a table of results."""

import math
from typing import Any

import pandas as pd

from experiments.analysis.statistics.cells import NOT_AVAILABLE, table_of
from experiments.analysis.statistics.samples import ALPHA, TEST_NAMES, ranksum_can_tell
from experiments.analysis.statistics.sweeps import best_settings
from experiments.analysis.tables.layout import probability
from experiments.wording import counted, listing


def sweep_notes(part: pd.DataFrame) -> list[str]:
    notes = [
        f"The best setting of {name} is {' or '.join(labels[:3])}{' or others' * (len(labels) > 3)}, by mean rank."
        for name, labels in best_settings(part).items()
    ]
    notes += ["That was chosen on these same runs, which flatter it: confirm it on other seeds."] * bool(notes)
    return notes + [
        f"On these same runs, the lowest values of {name} are at {' or '.join(labels[:3])}."
        for name, labels in best_settings(part, "function").items()
    ]


def result_notes(part: pd.DataFrame, options: dict[str, Any], tested: str | None, ranked: pd.DataFrame) -> list[str]:
    reference, statistic, quoted = options["reference"], options["statistic"], part[part["planned"] == 0]
    part, shown = (
        part[part["planned"] > 0],
        "Mean (standard deviation)" if statistic == "mean" else "Median [quartiles]",
    )
    notes = [f"{shown} of the best value found."]
    if part["algorithm"].nunique() > 1:
        count = part["p_value"].count()
        correction = f" with Holm's correction over {counted(count, 'comparison')}" if count else ""
        notes.append(
            f"+, =, -: better than, not significantly different from, or worse than {reference}, by "
            f"{TEST_NAMES[options['test']]}{correction}, at {ALPHA}."
        )
    if len(quoted):
        notes.append(
            f"Quoted figures were not run here and are not ranked. Their marks are against {reference}, by "
            f"{TEST_NAMES['welch']} from the printed mean, deviation and count, with Holm's correction among them."
        )
    if (
        options["test"] == "signed-rank"
        and 2.0 ** (1 - part["planned"].max()) * max(part["p_value"].count(), 1) >= ALPHA
    ):
        notes.append("With so few runs, this test can miss even a difference that every pair shows.")
    if options["test"] == "ranksum" and not ranksum_can_tell(part["planned"].max(), part["p_value"].count()):
        notes.append("With so few runs, this test can miss even samples that do not overlap.")
    if tested:
        notes.append(f"p (corrected p) is for {tested} against {reference}; A12 is the chance that the first wins.")
    if len(ranked) and not math.isnan(friedman := ranked["friedman_p"].iloc[0]):
        notes.append(
            f"Friedman's test on the {statistic}s of {ranked['functions'].iloc[0]} functions: p {_is(friedman)}."
        )
    if options["tolerance"] is not None:
        notes.append(
            f"Values below {options['tolerance']:g} count as equal in tests, ranks and the choice of the best."
        )
        if len(negative := part.loc[part["best"] < -options["tolerance"], "function"].unique()):
            notes.append(f"That does not apply to {', '.join(negative)}, where values are negative.")
    if (part["runs"] < part["planned"]).any():
        notes.append("[n=...] gives the runs of an unfinished cell, which is neither tested nor ranked.")
    if ((part["verdict"] == NOT_AVAILABLE) & (part["runs"] >= part["planned"])).any():
        notes.append("A cell without a mark has no test: a side is unfinished, has one run, or has no finite spread.")
    if len(odd := part[part["dimension"] != table_of(part)].drop_duplicates("function")):
        sizes = odd.groupby("dimension")["function"].agg(list).items()
        notes += [f"{listing(names)} {'have' if names[1:] else 'has'} {n} variables." for n, names in sizes]
    return notes


def _is(p_value: float) -> str:
    text = probability(p_value)
    return text if text.startswith("<") else f"= {text}"
