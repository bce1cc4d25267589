"""Laying results out as tables, in words and numbers but in no particular format."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from experiments.analysis.statistics.agreement import SOLVED
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.samples import ALPHA, TEST_NAMES, median, ranksum_can_tell
from experiments.analysis.statistics.summary import NOT_AVAILABLE, table_of
from experiments.wording import VARIOUS, counted, listing

MARKS = {"better": "+", "same": "=", "worse": "-"}


@dataclass(frozen=True)
class Entry:
    text: str = ""
    detail: str = ""
    """Follows the text, or stands below it where space is short."""
    mark: str = ""
    bold: bool = False


@dataclass(frozen=True)
class Sheet:
    """The first column names the rows."""

    title: str
    header: list[str]
    rows: list[list[Entry]]
    totals: list[list[Entry]]
    notes: list[str]

    def caption(self, emphasis: str) -> str:
        """`emphasis` says how the format shows the best entry, such as "Bold marks"."""
        has_bold = any(entry.bold for row in self.rows for entry in row)
        return " ".join([self.notes[0], *[f"{emphasis} the lowest mean."] * has_bold, *self.notes[1:]])


def number(value: float) -> str:
    return NOT_AVAILABLE if math.isnan(value) else f"{value:.2e}"


def probability(value: float) -> str:
    """Never rounds to 0, or across the level of significance."""
    if math.isnan(value):
        return NOT_AVAILABLE
    if value < 1e-300:
        return "<1e-300"
    if value < 0.001:
        return f"{value:.1e}"
    return f"{min(value, 0.0499):.4f}" if 0.049 < value < ALPHA else f"{value:.3f}"


def result_sheets(table: pd.DataFrame, compare: list[str] | None = None) -> list[Sheet]:
    """A sheet per dimension, laid out like Tables II-IV of Li and Yao (2009), from the result of `summarize`."""
    reference, ranks, sheets = table.attrs["reference"], mean_ranks(table), []
    for dimension, part in table.groupby(table_of(table), sort=False):
        algorithms, cells = list(part["algorithm"].unique()), _by_function(part)
        tested = compare[0] if compare else algorithms[0] if len(algorithms) == 2 else None
        pair_columns = ["p (Holm)", "A12"] if tested else []
        rows = [
            [Entry(function), *(_mean(row[name]) for name in algorithms), *(_pair(row[tested]) if tested else [])]
            for function, row in cells.items()
        ]
        ranked, padding = ranks[ranks["dimension"] == dimension], [Entry()] * len(pair_columns)
        totals = []
        if len(algorithms) > 1:
            tallies = [Entry("reference" if name == reference else _tally(part, name)) for name in algorithms]
            totals.append([Entry("win/tie/loss"), *tallies, *padding])
        if len(ranked):
            totals.append([Entry("mean rank"), *(Entry(f"{rank:.2f}") for rank in ranked["mean_rank"]), *padding])
        notes = _notes(part, table.attrs, tested, ranked)
        sheets.append(Sheet(_title(dimension, part), ["function", *algorithms, *pair_columns], rows, totals, notes))
    return sheets


def published_sheets(table: pd.DataFrame) -> list[Sheet]:
    """A sheet per dimension that has any published figure, from the result of `beside_published`."""
    sheets = []
    for dimension, whole in table.groupby(table_of(table), sort=False):
        if not len(matched := whole[whole["published_mean"].notna()]):
            continue
        outsiders = set(matched.loc[matched["planned"] == 0, "algorithm"])
        shown = whole if outsiders else whole[whole["algorithm"].isin(matched["algorithm"])]
        algorithms, cells = list(shown["algorithm"].unique()), _by_function(shown)
        rows = [
            [Entry(function), *(_beside(cells[function].get(name)) for name in algorithms)]
            for function in matched["function"].unique()
        ]
        counts = Counter(matched["agreement"])
        notes = [
            f"Our mean [the published mean]. Source: {'; '.join(matched['published_source'].unique())}.",
            f"Means agree if they lie within a factor of ten or are both below {SOLVED:g}: "
            f"{counts['agrees']} agree, ours is better in {counts['better']} and worse in {counts['worse']}.",
        ]
        title = f"{_title(dimension, whole[whole['planned'] > 0])}, beside published figures"
        sheets.append(Sheet(title, ["function", *algorithms], rows, [], notes))
    return sheets


def bias_sheets(bias: pd.DataFrame, tolerance: float | None) -> list[Sheet]:
    """A sheet per dimension, from the result of `centre_bias`."""
    sheets = []
    for dimension, part in bias.groupby("dimension", sort=False):
        algorithms = list(part["algorithm"].unique())
        rows = [
            [Entry(function), *(_shift(row.get(name)) for name in algorithms)]
            for function, row in _by_function(part).items()
        ]
        typical = [median(part.loc[part["algorithm"] == name, "orders_lost"].to_numpy()) for name in algorithms]
        totals = [[Entry("median orders lost"), *(Entry(f"{round(lost, 1) + 0:.1f}") for lost in typical)]]
        notes = [
            "Median with the optimum shifted [median with the optimum at or beside the origin].",
            f"+, =, -: the shifted runs are better, not significantly different or worse, by {TEST_NAMES['ranksum']} "
            f"with Holm's correction over {counted(part['p_value'].count(), 'comparison')}, at {ALPHA}.",
            f"Orders lost are log10(shifted / centred); values below {tolerance or SOLVED:g} count as equal.",
        ]
        if (part["verdict"] == NOT_AVAILABLE).any():
            notes.append("A cell without a mark has too few runs for this test to show any difference.")
        sheets.append(Sheet(f"Centre bias at {dimension}-D", ["function", *algorithms], rows, totals, notes))
    return sheets


def _by_function(part: pd.DataFrame) -> dict[str, dict[str, dict[str, Any]]]:
    cells: dict[str, dict[str, dict[str, Any]]] = {}
    for cell in part.to_dict("records"):
        cells.setdefault(cell["function"], {})[cell["algorithm"]] = cell
    return cells


def _title(dimension: int, part: pd.DataFrame) -> str:
    def span(column: str, noun: str) -> str:
        low, high = int(part[column].min()), int(part[column].max())
        return counted(low, noun) if low == high else f"{low:,} to {high:,} {noun}s"

    place = "Applied problems" if dimension == VARIOUS else f"{dimension}-D"
    return f"{place}, {span('budget', 'evaluation')}, {span('planned', 'run')}"


def _mean(cell: dict[str, Any]) -> Entry:
    if not cell["runs"]:
        return Entry(NOT_AVAILABLE)
    mark = MARKS.get(cell["verdict"], "") if cell["runs"] >= cell["planned"] else f"[n={cell['runs']}]"
    return Entry(number(cell["mean"]), f"({number(cell['std'])})", mark, cell["is_best"])


def _pair(cell: dict[str, Any]) -> list[Entry]:
    effect = NOT_AVAILABLE if math.isnan(cell["a12"]) else f"{cell['a12']:.2f}"
    return [Entry(probability(cell["p_value"]), f"({probability(cell['p_holm'])})"), Entry(effect)]


def _beside(cell: dict[str, Any] | None) -> Entry:
    if cell is None:
        return Entry()
    theirs = "" if math.isnan(cell["published_mean"]) else f"[{number(cell['published_mean'])}]"
    if not cell["planned"]:
        return Entry(theirs)
    return Entry(number(cell["mean"]), theirs, cell["agreement"])


def _shift(cell: dict[str, Any] | None) -> Entry:
    if cell is None:
        return Entry(NOT_AVAILABLE)
    return Entry(number(cell["shifted"]), f"[{number(cell['centred'])}]", MARKS.get(cell["verdict"], ""))


def _tally(part: pd.DataFrame, algorithm: str) -> str:
    counts = Counter(part.loc[part["algorithm"] == algorithm, "verdict"])
    return "/".join(str(counts[verdict]) for verdict in MARKS)


def _notes(part: pd.DataFrame, options: dict[str, Any], tested: str | None, ranked: pd.DataFrame) -> list[str]:
    reference, notes = options["reference"], ["Mean (standard deviation) of the best value found."]
    if part["algorithm"].nunique() > 1:
        notes.append(
            f"+, =, -: better than, not significantly different from, or worse than {reference}, by "
            f"{TEST_NAMES[options['test']]} with Holm's correction over "
            f"{counted(part['p_value'].count(), 'comparison')}, at {ALPHA}."
        )
    if options["test"] == "ranksum" and not ranksum_can_tell(part["planned"].max(), part["p_value"].count()):
        notes.append("With so few runs, this test can miss even samples that do not overlap.")
    if tested:
        notes.append(f"p (corrected p) is for {tested} against {reference}; A12 is the chance that the first wins.")
    if len(ranked) and not math.isnan(friedman := ranked["friedman_p"].iloc[0]):
        notes.append(f"Friedman's test on the means of {ranked['functions'].iloc[0]} functions: p {_is(friedman)}.")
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
