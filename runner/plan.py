"""What an experiment asks for, set against what a folder already holds."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from experiments import demands
from experiments.grid import Cell, Experiment
from experiments.wording import NO_FINITE_VALUE, counted
from runner.storage.store import Store

_PLACE = ["algorithm", "function", "dimension", "budget"]
_SOURCES = ["algorithm_source", "function_source"]


@dataclass
class Holdings:
    """By setting id: the seeds that are stored, and the cause for each seed that has failed."""

    done: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    failed: defaultdict[str, dict[int, tuple[str, str]]] = field(default_factory=lambda: defaultdict(dict))
    """The run's id and its error. A run that saw no finite value is both done and failed."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """How each stored setting was labelled, and where its code came from. Only a thorough survey fills it."""

    def lacking(self, cell: Cell) -> Iterator[int]:
        done = self.done.get(cell.setting.id, ())
        return (seed for seed in cell.seeds if seed not in done)

    def missing(self, cell: Cell) -> int:
        return sum(1 for _ in self.lacking(cell))

    def failures(self, cell: Cell) -> dict[int, tuple[str, str]]:
        failed = self.failed.get(cell.setting.id, {})
        return {seed: failed[seed] for seed in cell.seeds if seed in failed} if failed else {}


def survey(store: Store, *, thorough: bool) -> Holdings:
    """A thorough survey reads and checks every byte."""
    holdings = Holdings()
    for dataset, outcome in (("failures", "error"), ("runs", "best_value")):
        columns = ["setting_id", "seed", "run_id", outcome]
        for _, table in store.tables(dataset) if thorough else [("", store.read(dataset, columns))]:
            if thorough and dataset == "runs":
                distinct = table.group_by(["setting_id", *_PLACE, *_SOURCES], use_threads=False).aggregate([])
                holdings.settings |= {row["setting_id"]: row for row in distinct.to_pylist()}
            for setting, seed, run_id, value in zip(*(table[column].to_pylist() for column in columns), strict=True):
                if dataset == "runs":
                    holdings.done[setting].add(seed)
                    holdings.failed[setting].pop(seed, None)
                if dataset == "failures" or value == math.inf:
                    holdings.failed[setting][seed] = run_id, value if dataset == "failures" else NO_FINITE_VALUE
    return holdings


class Plan:
    """The jobs still to do. Cells that differ only in their labels share their runs."""

    def __init__(self, experiment: Experiment, holdings: Holdings) -> None:
        self.holdings = holdings
        distinct: dict[str, Cell] = {}
        self.twins = [
            (first, cell)
            for cell in experiment.cells
            if (first := distinct.setdefault(cell.setting.id, cell)) is not cell
        ]
        self.cells = list(distinct.values())
        self.total = sum(len(cell.seeds) for cell in self.cells)
        missing = [holdings.missing(cell) for cell in self.cells]
        self.to_do = sum(missing)
        self.work = sum(demands.work(cell.setting) * count for cell, count in zip(self.cells, missing, strict=True))

    def __iter__(self) -> Iterator[tuple[Cell, list[int]]]:
        """Problems with long jobs first, each with its algorithms together, since they share its instances.

        Seeds that failed before come last, so that they cannot hold up the untried ones.
        """
        problems = defaultdict(list)
        for cell in sorted(self.cells, key=lambda cell: -demands.work(cell.setting)):
            problems[cell.function, cell.setting.dimension].append(cell)
        for cell in (cell for cells in problems.values() for cell in cells):
            failed = self.holdings.failed.get(cell.setting.id, {})
            if seeds := sorted(self.holdings.lacking(cell), key=failed.__contains__):
                yield cell, seeds

    def stale(self) -> Iterator[str]:
        """A sentence for each piece of code whose change means that stored runs are done again."""
        stored = defaultdict(list)
        for row in self.holdings.settings.values():
            stored[tuple(row[name] for name in _PLACE)].append(row)
        changes: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for cell in (cell for cell in self.cells if self.holdings.missing(cell)):
            lacking = set(self.holdings.lacking(cell))
            for row in stored[cell.algorithm, cell.function, cell.setting.dimension, cell.setting.budget][-1:]:
                redone = len(lacking & self.holdings.done[row["setting_id"]])
                labels = cell.algorithm, cell.function
                for label, source, column in zip(labels, cell.setting.sources, _SOURCES, strict=True):
                    was = row[column].removesuffix("+restart")
                    use, _, revision = was.rpartition("@")
                    if redone and (use, revision) != (source.use, str(source.revision)):
                        can_keep = use == source.use and not source.is_builtin
                        changes[re.sub(r"\[.*\]$", "", label), revision * can_keep][cell.setting.id] = redone
        for (label, revision), counts in changes.items():
            keep = f' If its results are the same, stop and give it revision = "{revision}" to keep them.'
            yield (
                f"{label} has changed, so {counted(sum(counts.values()), 'stored run')} of it will be redone; "
                f"the old ones stay in the folder.{keep if revision else ''}"
            )
