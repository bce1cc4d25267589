"""An experiment's runs together with the choices that its tables are made under."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Self

import pandas as pd

from algorithms.names import choose
from algorithms.registry import ALGORITHMS
from experiments.analysis.caveats import caveats
from experiments.analysis.naming import renamed
from experiments.analysis.statistics import settings
from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.bias import centre_bias
from experiments.analysis.statistics.cells import CELL, SOLVED, cells_of, planned_cells, table_dimension
from experiments.analysis.statistics.ordering import PROBLEM, Sample
from experiments.analysis.statistics.quoting import beside, unmatched_results
from experiments.analysis.statistics.running import running_times
from experiments.analysis.statistics.summary import summarize
from experiments.analysis.tables.comparisons import bias_sheets, published_sheets
from experiments.analysis.tables.layout import Sheet
from experiments.analysis.tables.sheets import result_sheets
from experiments.errors import InputError, at
from experiments.functions import FUNCTIONS
from experiments.grid import Experiment
from experiments.text.display_names import Rename, display_names, unused_names
from experiments.text.labels import is_among, matching_labels
from experiments.text.wording import first_few, listing, listing_of_some
from experiments.traces import TRACE, at_budget, counts_at, logged_names

_SIMILARITY_OF_A_SLIP = 0.75

Words = str | Sequence[str] | None
"""One or several labels, sweeps or patterns. None stands for all."""


def select(runs: pd.DataFrame, algorithms: Words = None, functions: Words = None) -> pd.DataFrame:
    """Return the rows with these labels, in this order. A sweep's name stands for its settings, and * for any text."""
    return _in_order(
        runs, _selected_labels(runs, algorithms, "algorithm"), _selected_labels(runs, functions, "function")
    )


def _selected_labels(rows: pd.DataFrame, words: Words, kind: str) -> list[str]:
    known = list(rows[kind].unique())
    listed = [words] if isinstance(words, str) else list(words or ())
    with at(f"--{kind}"):
        selected = [label for word in listed for label in matching_labels(word, known, kind)]
    return list(dict.fromkeys(selected)) or known


def _in_order(rows: pd.DataFrame, algorithms: list[str], functions: list[str]) -> pd.DataFrame:
    """Return the rows that have these labels, sorted by printed table, function and algorithm."""
    positions = pd.DataFrame(
        {
            "table": pd.factorize(table_dimension(rows))[0],
            "function": pd.Index(functions).get_indexer(rows["function"]),
            "algorithm": pd.Index(algorithms).get_indexer(rows["algorithm"]),
        }
    )
    selected = positions.query("function >= 0 and algorithm >= 0")  # A label that is not listed has -1.
    order = selected.sort_values(["table", "function", "algorithm"], kind="stable").index
    return rows.iloc[order].reset_index(drop=True)


@dataclass(frozen=True)
class Choices:
    """The options that `ccpso table` and `ccpso report` share."""

    algorithms: Words = None
    functions: Words = None
    statistic: str = "mean"
    test: str | None = None
    """Replaces the experiment's test."""
    compare: Sequence[str] | None = None
    """Replaces the experiment's pair."""
    quoted: pd.DataFrame | None = None
    """The result of `read_quoted`."""
    rename: Rename = None
    correction: str | None = None
    """Replaces the experiment's correction."""


class Study:
    """The chosen runs of an experiment, from which tables and the report are made.

    Attributes:
        runs: the stored runs of the chosen algorithms and functions.
        planned: their cells, also those without runs.
        algorithms: the chosen labels, in order.
        pair: the algorithm of the p-value column and the reference, or an empty list.
        test: the one test of all tables and findings.
        correction: how far Holm's correction reaches in them.
        rename: the experiment's display names, and over them the chosen ones.
    """

    def __init__(self, experiment: Experiment, runs: pd.DataFrame, choices: Choices | None = None) -> None:
        self.experiment = experiment
        self.choices = choices or Choices()
        self.runs = runs
        self.planned = planned_cells(experiment) if experiment.cells else cells_of(runs)
        self._all_labels = [*self.planned["algorithm"].unique(), *self.planned["function"].unique()]
        self.algorithms = _selected_labels(self.planned, self.choices.algorithms, "algorithm")
        if self.choices.algorithms or self.choices.functions:
            functions = _selected_labels(self.planned, self.choices.functions, "function")
            self.runs = _in_order(runs, self.algorithms, functions)
            self.planned = _in_order(self.planned, self.algorithms, functions)
        self.test = settings.chosen_test(self.runs, self.choices.test or experiment.test)
        self.correction = settings.chosen_correction(self.runs, self.choices.correction or experiment.correction)
        self.rename = (experiment.rename or {}) | settings.all_names(runs, self.choices.rename)
        self.pair = self._compared_pair()

    @classmethod
    def of_runs(cls, runs: pd.DataFrame, choices: Choices, needed: Sequence[str] = ()) -> Self:
        """Return the study of a DataFrame, whose rows say which runs were planned and under which settings.

        Args:
            needed: the columns that will be read, besides the labels and `best_value`.
        """
        missing = [name for name in (*CELL, "best_value", *needed) if name not in runs]
        if missing:
            raise InputError(f"these runs lack {listing(missing)}; load_results(folder) gives every column")
        if not len(runs):
            raise InputError("there are no runs in this DataFrame")
        runs = runs.reset_index(drop=True).astype({"algorithm": str, "function": str})
        has_traces = {*TRACE, "budget", "evaluations"} <= set(runs)
        tables_at = settings.table_budgets(runs) if has_traces else []
        return cls(Experiment(settings.experiment_name(runs), cells=[], tables_at=tables_at), runs, choices)

    def _compared_pair(self) -> list[str]:
        names = self.choices.compare
        if not names and all(is_among(name, self.algorithms) for name in self.experiment.compare or ()):
            names = self.experiment.compare
        names = names or settings.compared_pair(self.runs, self.algorithms)
        with at("--compare"):
            pair = [choose(name, self.algorithms, "algorithm") for name in names or ()]
            if pair and (len(pair) != 2 or pair[0] == pair[1]):
                raise ValueError("expected two different algorithms, the second being the reference")
        return pair

    @property
    def budgets(self) -> list[int | str | None]:
        """The counts and formulas at which the experiment wants tables. The last is None, for the full budget."""
        planned = self.planned
        return [*(at for at in self.experiment.tables_at if (counts_at(planned, at) < planned["budget"]).any()), None]

    @cached_property
    def bias(self) -> pd.DataFrame:
        """The result of `centre_bias`."""
        return centre_bias(
            self.runs,
            tolerance=self.experiment.tolerance,
            planned=self.planned,
            test=self.test,
            correction=self.correction,
        )

    @cached_property
    def times_to_solve(self) -> pd.DataFrame:
        """The running times to the tolerance, on the problems whose values are errors and which some run solved."""
        runs = self.runs[settings.are_errors(self.runs)]
        target = float(settings.tolerances(runs, self.experiment.tolerance).max(initial=0)) or SOLVED
        best_on_problem = runs.assign(cost=Sample.of(runs).costs).groupby(PROBLEM)["cost"].transform("min")
        return running_times(runs[best_on_problem <= target], target, planned=self.planned)

    def shown(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return runs or a table under the display names."""
        return renamed(rows, self.rename)

    @property
    def shown_pair(self) -> list[str]:
        """The display names of `pair`."""
        return list(display_names(self.pair, self.rename).values())

    def unused_names(self) -> list[str]:
        """Return a sentence if a display name was given for a label that the study lacks.

        The experiment's own may be for a logged quantity or a method that was left out, so only slips are named there.
        """
        quoted = () if self.choices.quoted is None else self.choices.quoted["algorithm"]
        labels = [*self._all_labels, *(f"{name} (quoted)" for name in quoted), *logged_names(self.runs)]
        unused = [
            word
            for word in unused_names(labels, self.rename)
            if word in (self.choices.rename or ())
            or (
                not is_among(word, (*ALGORITHMS, *FUNCTIONS))
                and get_close_matches(word, labels, cutoff=_SIMILARITY_OF_A_SLIP)
            )
        ]
        return [f"Not renamed, since nothing has that label: {listing_of_some(unused)}."] if unused else []

    def table(self, evaluations: int | str | None = None) -> pd.DataFrame:
        """Return the result of `summarize`, at the full budget or after this many evaluations.

        `attrs["remark"]` says if values come from an earlier trace point than was asked for.
        """
        if evaluations is None:
            runs, planned, remark = self.runs, self.planned, ""
        else:
            runs, planned, remark = self._after(evaluations)
        table = summarize(
            runs,
            reference=self.pair[1] if self.pair else None,
            test=self.test,
            correction=self.correction,
            tolerance=self.experiment.tolerance,
            planned=planned,
            statistic=self.choices.statistic,
        )
        table.attrs |= {"remark": remark, "evaluations": evaluations}
        return table

    def _after(self, evaluations: int | str) -> tuple[pd.DataFrame, pd.DataFrame, str]:
        """Return the runs and the planned cells as they stood after this many evaluations, and the table's remark."""
        in_words = evaluations if isinstance(evaluations, str) else f"{evaluations:,}"
        with at("--at"):
            asked = counts_at(self.planned, evaluations)
        if (asked > self.planned["budget"]).all():
            raise InputError(f"--at: {in_words} is past the budget of {self.planned['budget'].max():,} evaluations")
        runs = at_budget(self.runs, evaluations)
        went_on = self.runs["evaluations"] > runs["evaluations"]
        from_earlier_point = runs[went_on & (runs["evaluations"] < counts_at(runs, evaluations))]
        # A table is headed by the evaluations that its values really stand for.
        used = from_earlier_point.groupby(CELL)["evaluations"].min().rename("used").reset_index()
        planned = self.planned.merge(used, on=CELL, how="left")
        planned["budget"] = planned.pop("used").fillna(planned["budget"].clip(upper=asked.to_numpy())).astype(int)
        if not len(from_earlier_point):
            return runs, planned, ""
        points = " or ".join(f"{count:,}" for count in sorted(from_earlier_point["evaluations"].unique()))
        remark = f"No trace point lies at {in_words} evaluations; values are from the earlier one at {points}."
        return runs, planned, remark

    def with_quoted(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the table with the rows of `--beside`, if any."""
        if self.choices.quoted is None:
            return table
        extended = beside(table, self.choices.quoted)
        del extended.attrs["unmatched"]  # It may be long, and pandas copies `attrs` at every step.
        return extended

    def unmatched(self, tables: Sequence[pd.DataFrame]) -> list[str]:
        """Return a sentence on each of the first few quoted results that match none of these tables, and a count."""
        if self.choices.quoted is None:
            return []
        *earlier, last = [unmatched_results(table, self.choices.quoted) for table in tables]
        reasons = [reason for position, reason in last.items() if all(position in other for other in earlier)]
        rest = f"Not quoted: {{count}} more. In all, {len(reasons):,} quoted figures match no cell."
        return first_few((f"Not quoted: {reason}." for reason in reasons), rest)

    def sheets(self, table: pd.DataFrame, *, published: bool) -> list[Sheet]:
        """Lay out a result of `table`, with its notes. `published` adds sheets that compare it with published means."""
        sheets = result_sheets(self.shown(self.with_quoted(table)), self.shown_pair)
        dimensions = table_dimension(self.runs)
        for sheet, dimension in zip(sheets, table_dimension(table).unique(), strict=True):
            runs = self.runs[dimensions == dimension]
            sheet.notes.extend([*self.seeds_left_out(runs), *caveats(self.shown(runs))])
        if published:
            sheets += published_sheets(self.shown(beside_published(table)))
        if table.attrs["remark"]:
            for sheet in sheets:
                sheet.notes.append(table.attrs["remark"])
        if table.attrs["evaluations"] is not None:
            sheets = [replace(sheet, key=f"{sheet.key}-at-{table.attrs['evaluations']}") for sheet in sheets]
        return sheets

    def seeds_left_out(self, runs: pd.DataFrame) -> list[str]:
        """Return a sentence if some of these runs' cells count as finished with fewer seeds than were planned."""
        if "planned_runs" not in runs:
            return []
        cells = runs[[*CELL, "planned_runs"]].dropna().drop_duplicates().merge(self.planned[[*CELL, "planned"]])
        cut = cells[cells["planned"] < cells["planned_runs"]]
        if not len(cut):
            return []
        return [f"Of the experiment's {cut['planned_runs'].max():.0f} seeds, only {cut['planned'].max()} are here."]

    def bias_sheets(self) -> list[Sheet]:
        """Lay out the centre-bias check."""
        return bias_sheets(self.shown(self.bias))
