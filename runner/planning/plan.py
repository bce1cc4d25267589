"""Work out which runs an experiment still needs, given those that its results folder holds."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from experiments.grid import Cell, Experiment, Job, demands
from experiments.text.wording import NO_FINITE_VALUE
from runner.storage.shards.shard import Shard
from runner.storage.store import Store

_SETTING_COLUMNS = ["setting_id", "algorithm", "function", "dimension", "budget", "algorithm_source", "function_source"]
_RUN_COLUMNS = ["setting_id", "seed", "run_id"]


@dataclass
class StoredRuns:
    """What a results folder holds, by setting id. A run that saw no finite value is both done and failed."""

    done: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The seeds that have a stored result."""
    failed: defaultdict[str, dict[int, tuple[str, str]]] = field(default_factory=lambda: defaultdict(dict))
    """For each seed that has failed, the run's id and its error."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each setting's labels, dimension, budget and sources, the current ones first. Only a thorough read fills it."""
    shard: Shard | None = None
    """If given, only this shard's seeds count as missing or failed."""
    _own_seeds: dict[str, list[int]] = field(default_factory=dict)

    def seeds(self, cell: Cell) -> Sequence[int]:
        """Return the cell's seeds, or those of them that are the shard's."""
        if self.shard is None:
            return cell.seeds
        if cell.setting.id not in self._own_seeds:
            own = [seed for seed in cell.seeds if self.shard.owns(Job(cell.setting, seed).id)]
            self._own_seeds[cell.setting.id] = own
        return self._own_seeds[cell.setting.id]

    def missing_seeds(self, cell: Cell) -> Iterator[int]:
        """Yield the cell's seeds that have no stored result."""
        done = self.done.get(cell.setting.id, ())
        return (seed for seed in self.seeds(cell) if seed not in done)

    def missing_count(self, cell: Cell) -> int:
        """Return how many of the cell's seeds have no stored result."""
        return sum(1 for _ in self.missing_seeds(cell))

    def failures(self, cell: Cell) -> dict[int, tuple[str, str]]:
        """Return the run id and the error for each of the cell's seeds that has failed."""
        failed = self.failed.get(cell.setting.id)
        if not failed:
            return {}
        return {seed: failed[seed] for seed in self.seeds(cell) if seed in failed}


def read_stored_runs(store: Store, *, thorough: bool) -> StoredRuns:
    """Return the done and failed runs of a folder. A thorough read checks every byte, and not only a few columns.

    A shard checks every byte of its own files only.
    """
    stored = StoredRuns(shard=store.shard)
    for table in _tables(store, "failures", [*_RUN_COLUMNS, "error"], thorough=thorough):
        for setting_id, seed, run_id, error in _rows(table, [*_RUN_COLUMNS, "error"]):
            stored.failed[setting_id][seed] = run_id, error
    for table in _tables(store, "runs", [*_RUN_COLUMNS, "value_at_best_x"], thorough=thorough):
        if thorough and not store.shard:
            distinct = table.group_by(_SETTING_COLUMNS, use_threads=False).aggregate([])
            for row in distinct.to_pylist()[::-1]:
                stored.settings.setdefault(row["setting_id"], row)
        for setting_id, seed, run_id, value in _rows(table, [*_RUN_COLUMNS, "value_at_best_x"]):
            stored.done[setting_id].add(seed)
            stored.failed[setting_id].pop(seed, None)  # A result replaces an earlier failure.
            if math.isinf(value):
                stored.failed[setting_id][seed] = run_id, NO_FINITE_VALUE
    return stored


def _tables(store: Store, dataset: str, columns: list[str], *, thorough: bool) -> Iterator[pa.Table]:
    if thorough:
        for _, table in store.tables(dataset, columns if store.shard else None):
            yield table
    else:
        yield store.read(dataset, columns)


def _rows(table: pa.Table, columns: list[str]) -> Iterator[tuple[Any, ...]]:
    return zip(*(table[column].to_pylist() for column in columns), strict=True)


class Plan:
    """The runs that are still to do. Cells that differ only in their labels share their runs.

    Attributes:
        cells: one cell for each distinct setting.
        duplicates: pairs of one of those cells and a later cell with the same setting.
        total: how many runs the experiment has.
        to_do: how many of them are not stored yet.
        work: the estimated cost of those, in the units of `demands.work`.
    """

    def __init__(self, experiment: Experiment, stored: StoredRuns) -> None:
        self.stored = stored
        self.duplicates: list[tuple[Cell, Cell]] = []
        by_setting: dict[str, Cell] = {}
        for cell in experiment.cells:
            if cell.setting.id in by_setting:
                self.duplicates.append((by_setting[cell.setting.id], cell))
            else:
                by_setting[cell.setting.id] = cell
        self.cells = list(by_setting.values())
        self.total = sum(len(stored.seeds(cell)) for cell in self.cells)
        missing = [stored.missing_count(cell) for cell in self.cells]
        self.to_do = sum(missing)
        self.work = sum(demands.work(cell.setting) * count for cell, count in zip(self.cells, missing, strict=True))

    @property
    def without_a_value(self) -> int:
        """How many stored runs saw no finite value. They count as failed, and are not tried again."""
        causes = [cause for cell in self.cells for _, cause in self.stored.failures(cell).values()]
        return causes.count(NO_FINITE_VALUE)

    def __iter__(self) -> Iterator[tuple[Cell, list[int]]]:
        """Yield each unfinished cell with its missing seeds, in the order in which to run them.

        Problems with long runs come first. A problem's algorithms stay together, since they share its instances.
        Cells of the same user's entries stay together before all else, since each change of those starts new workers.
        Seeds that failed before come last, so that they cannot hold up the untried ones.
        """
        by_entries: defaultdict[str, defaultdict[tuple[str, int], list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in sorted(self.cells, key=lambda cell: -demands.work(cell.setting)):
            by_entries[cell.setting.users_entries][cell.function, cell.setting.dimension].append(cell)
        for cells in (cells for by_problem in by_entries.values() for cells in by_problem.values()):
            for cell in cells:
                failed = self.stored.failed.get(cell.setting.id, {})
                seeds = sorted(self.stored.missing_seeds(cell), key=lambda seed: seed in failed)
                if seeds:
                    yield cell, seeds
