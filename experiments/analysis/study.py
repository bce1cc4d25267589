"""An experiment's runs together with the choices that its tables are made under."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from algorithms.names import choose
from experiments.analysis.caveats import caveats
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.bias import centre_bias
from experiments.analysis.statistics.summary import CELL, planned_cells, summarize, table_of
from experiments.analysis.tables.sheets import Sheet, published_sheets, result_sheets
from experiments.errors import InputError, at
from experiments.grid import Experiment
from experiments.traces import at_budget


@dataclass
class Study:
    experiment: Experiment
    runs: pd.DataFrame
    test: str = "welch"
    compare: list[str] | None = None
    """Replaces the experiment's pair."""

    def __post_init__(self) -> None:
        self.planned = planned_cells(self.experiment)
        self.algorithms = list(self.planned["algorithm"].unique())
        with at("--compare"):
            self.pair = [
                choose(name, self.algorithms, "algorithm") for name in self.compare or self.experiment.compare or ()
            ]
            if len(set(self.pair)) == 1:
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
        table = summarize(
            runs, reference=reference, test=self.test, tolerance=self.experiment.tolerance, planned=planned
        )
        table.attrs["remark"] = remark
        return table

    def sheets(self, table: pd.DataFrame, *, published: bool) -> list[Sheet]:
        sheets, tables = result_sheets(table, self.pair), table_of(self.runs)
        for sheet, dimension in zip(sheets, table_of(table).unique(), strict=True):
            sheet.notes.extend(caveats(self.runs[tables == dimension]))
        sheets += published_sheets(beside_published(table)) if published else []
        for sheet in sheets if table.attrs["remark"] else ():
            sheet.notes.append(table.attrs["remark"])
        return sheets
