"""What an experiment asks for, set against what a folder already holds."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import pyarrow as pa

from experiments import demands
from experiments.grid import Cell, Experiment
from experiments.wording import NO_FINITE_VALUE
from runner.storage.store import Store


@dataclass
class Holdings:
    """By setting id: the seeds that are stored, and the cause for each seed that has failed."""

    done: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    failed: defaultdict[str, dict[int, tuple[str, str]]] = field(default_factory=lambda: defaultdict(dict))
    """The run's id and its error. A run that saw no finite value is both done and failed."""
    last_parts: dict[str, tuple[str, pa.Table]] = field(default_factory=dict)

    def missing(self, cell: Cell) -> int:
        done = self.done.get(cell.setting.id, ())
        return sum(seed not in done for seed in cell.seeds)

    def failures(self, cell: Cell) -> dict[int, tuple[str, str]]:
        failed = self.failed.get(cell.setting.id, {})
        return {seed: failed[seed] for seed in cell.seeds if seed in failed} if failed else {}


def survey(store: Store, *, thorough: bool) -> Holdings:
    """A thorough survey reads and checks every byte, and keeps each dataset's last part for appending."""
    holdings = Holdings()
    for dataset, outcome in (("failures", "error"), ("runs", "best_value")):
        columns = ["setting_id", "seed", "run_id", outcome]
        for name, table in store.parts(dataset) if thorough else [("", store.read(dataset, columns))]:
            holdings.last_parts[dataset] = name, table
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
        """Long jobs first. Seeds that failed before come last, so that they cannot hold up the untried ones."""
        for cell in sorted(self.cells, key=lambda cell: -demands.work(cell.setting)):
            done, failed = self.holdings.done.get(cell.setting.id, ()), self.holdings.failed.get(cell.setting.id, {})
            if seeds := sorted((seed for seed in cell.seeds if seed not in done), key=failed.__contains__):
                yield cell, seeds
