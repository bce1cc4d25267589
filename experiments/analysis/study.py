"""An experiment's runs together with the choices that its tables are made under."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from algorithms.names import canonical, choose
from experiments.analysis.caveats import caveats
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.bias import centre_bias
from experiments.analysis.statistics.cells import CELL, planned_cells, table_of
from experiments.analysis.statistics.quoting import beside
from experiments.analysis.statistics.summary import summarize
from experiments.analysis.tables.comparisons import published_sheets
from experiments.analysis.tables.layout import Sheet
from experiments.analysis.tables.sheets import result_sheets
from experiments.errors import InputError, at
from experiments.grid import Experiment
from experiments.labels import matching_labels
from experiments.traces import at_budget

Words = str | Sequence[str] | None


def select(runs: pd.DataFrame, algorithms: Words = None, functions: Words = None) -> pd.DataFrame:
    """The rows under these labels, in this order. A sweep's name stands for all its settings, and * for any text."""
    return _in_order(runs, _labels(runs, algorithms, "algorithm"), _labels(runs, functions, "function"))


def _labels(rows: pd.DataFrame, words: Words, kind: str) -> list[str]:
    known = list(rows[kind].unique())
    with at(f"--{kind}"):
        listed = [words] if isinstance(words, str) else words or ()
        return list(dict.fromkeys(label for word in listed for label in matching_labels(word, known, kind))) or known


def _in_order(rows: pd.DataFrame, algorithms: list[str], functions: list[str]) -> pd.DataFrame:
    places = {"dimension": pd.factorize(table_of(rows))[0]}
    places |= {
        kind: pd.Index(labels).get_indexer(rows[kind])
        for kind, labels in (("function", functions), ("algorithm", algorithms))
    }
    order = (
        pd.DataFrame(places).query("function >= 0 and algorithm >= 0").sort_values(list(places), kind="stable").index
    )
    return rows.iloc[order].reset_index(drop=True)


@dataclass(frozen=True)
class Choices:
    algorithms: Words = None
    functions: Words = None
    statistic: str = "mean"
    test: str = "welch"
    compare: Sequence[str] | None = None
    """Replaces the experiment's pair."""
    quoted: pd.DataFrame | None = None


class Study:
    def __init__(self, experiment: Experiment, runs: pd.DataFrame, choices: Choices | None = None) -> None:
        self.experiment, self.choices = experiment, (choices := choices or Choices())
        self.runs, self.planned = runs, planned_cells(experiment)
        self.algorithms = _labels(self.planned, choices.algorithms, "algorithm")
        if choices.algorithms or choices.functions:
            functions = _labels(self.planned, choices.functions, "function")
            self.runs, self.planned = (_in_order(rows, self.algorithms, functions) for rows in (runs, self.planned))
        own = (
            experiment.compare
            if {*map(canonical, experiment.compare or ())} <= {*map(canonical, self.algorithms)}
            else None
        )
        with at("--compare"):
            self.pair = [choose(name, self.algorithms, "algorithm") for name in choices.compare or own or ()]
            if self.pair and (len(set(self.pair)), len(self.pair)) != (2, 2):
                raise ValueError("expected two different algorithms, the second being the reference")

    @property
    def budgets(self) -> list[int | None]:
        """Those that the experiment wants tables at; None is the full one."""
        return [*(budget for budget in self.experiment.tables_at if budget < self.planned["budget"].max()), None]

    @cached_property
    def bias(self) -> pd.DataFrame:
        return centre_bias(self.runs, tolerance=self.experiment.tolerance, planned=self.planned)

    def table(self, evaluations: int | None = None) -> pd.DataFrame:
        """`attrs["remark"]` says if values come from an earlier trace point than was asked for."""
        runs, planned, remark = self.runs, self.planned, ""
        if evaluations is not None:
            if evaluations > (budget := planned["budget"].max()):
                raise InputError(f"--at: {evaluations:,} is past the budget of {budget:,} evaluations")
            runs = at_budget(runs, evaluations)
            went_on = self.runs["evaluations"] > runs["evaluations"]
            earlier = runs[went_on & (runs["evaluations"] < evaluations)]
            # A table is headed by the evaluations that its values really stand for.
            used = earlier.groupby(CELL)["evaluations"].min().rename("used").reset_index()
            planned = planned.merge(used, on=CELL, how="left")
            planned["budget"] = planned.pop("used").fillna(planned["budget"].clip(upper=evaluations)).astype(int)
            if len(earlier):
                points = " or ".join(f"{count:,}" for count in sorted(earlier["evaluations"].unique()))
                remark = (
                    f"No trace point lies at {evaluations:,} evaluations; values are from the earlier one at {points}."
                )
        reference = self.pair[1] if self.pair else None
        test, statistic, tolerance = self.choices.test, self.choices.statistic, self.experiment.tolerance
        table = summarize(
            runs, reference=reference, test=test, tolerance=tolerance, planned=planned, statistic=statistic
        )
        table.attrs["remark"] = remark
        return table

    def with_quoted(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self.choices.quoted is None else beside(table, self.choices.quoted)

    def unmatched(self, tables: Sequence[pd.DataFrame]) -> list[str]:
        """The quoted rows that have a place in none of these tables."""
        found = [
            {each.partition(":")[0]: each for each in self.with_quoted(table).attrs.get("unmatched", ())}
            for table in tables
        ]
        return [f"Not quoted: {text}." for line, text in found[-1].items() if all(line in each for each in found)]

    def sheets(self, table: pd.DataFrame, *, published: bool) -> list[Sheet]:
        sheets, tables = result_sheets(self.with_quoted(table), self.pair), table_of(self.runs)
        for sheet, dimension in zip(sheets, table_of(table).unique(), strict=True):
            sheet.notes.extend(caveats(self.runs[tables == dimension]))
        sheets += published_sheets(beside_published(table)) if published else []
        for sheet in sheets if table.attrs["remark"] else ():
            sheet.notes.append(table.attrs["remark"])
        return sheets
