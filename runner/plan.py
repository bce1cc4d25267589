"""Work out which runs an experiment still needs, given those that its results folder holds."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from experiments import demands
from experiments.grid import Cell, CodeSource, Experiment, Setting
from experiments.wording import NO_FINITE_VALUE, counted
from runner.storage.store import Store

_CELL_COLUMNS = ["algorithm", "function", "dimension", "budget"]
_SOURCE_COLUMNS = ["algorithm_source", "function_source"]
_RUN_COLUMNS = ["setting_id", "seed", "run_id"]


@dataclass
class StoredRuns:
    """What a results folder holds, by setting id. A run that saw no finite value is both done and failed."""

    done: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The seeds that have a stored result."""
    failed: defaultdict[str, dict[int, tuple[str, str]]] = field(default_factory=lambda: defaultdict(dict))
    """For each seed that has failed, the run's id and its error."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each setting's labels, dimension, budget and sources. It is filled only by a thorough read."""

    def missing_seeds(self, cell: Cell) -> Iterator[int]:
        """Yield the cell's seeds that have no stored result."""
        done = self.done.get(cell.setting.id, ())
        return (seed for seed in cell.seeds if seed not in done)

    def missing_count(self, cell: Cell) -> int:
        """Return how many of the cell's seeds have no stored result."""
        return sum(1 for _ in self.missing_seeds(cell))

    def failures(self, cell: Cell) -> dict[int, tuple[str, str]]:
        """Return the run id and the error for each of the cell's seeds that has failed."""
        failed = self.failed.get(cell.setting.id)
        if not failed:
            return {}
        return {seed: failed[seed] for seed in cell.seeds if seed in failed}


def read_stored_runs(store: Store, *, thorough: bool) -> StoredRuns:
    """Return the done and failed runs of a folder. A thorough read checks every byte, and not only a few columns."""
    stored = StoredRuns()
    for table in _tables(store, "failures", [*_RUN_COLUMNS, "error"], thorough=thorough):
        for setting_id, seed, run_id, error in _rows(table, [*_RUN_COLUMNS, "error"]):
            stored.failed[setting_id][seed] = run_id, error
    for table in _tables(store, "runs", [*_RUN_COLUMNS, "value_at_best_x"], thorough=thorough):
        if thorough:
            identifying = ["setting_id", *_CELL_COLUMNS, *_SOURCE_COLUMNS, "inputs"]
            distinct = table.group_by(identifying, use_threads=False).aggregate([])
            stored.settings |= {row["setting_id"]: row for row in distinct.to_pylist()}
        for setting_id, seed, run_id, value in _rows(table, [*_RUN_COLUMNS, "value_at_best_x"]):
            stored.done[setting_id].add(seed)
            stored.failed[setting_id].pop(seed, None)  # A result replaces an earlier failure.
            if math.isinf(value):
                stored.failed[setting_id][seed] = run_id, NO_FINITE_VALUE
    return stored


def _tables(store: Store, dataset: str, columns: list[str], *, thorough: bool) -> Iterator[pa.Table]:
    if thorough:
        for _, table in store.tables(dataset):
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
        self.total = sum(len(cell.seeds) for cell in self.cells)
        missing = [stored.missing_count(cell) for cell in self.cells]
        self.to_do = sum(missing)
        self.work = sum(demands.work(cell.setting) * count for cell, count in zip(self.cells, missing, strict=True))

    def __iter__(self) -> Iterator[tuple[Cell, list[int]]]:
        """Yield each unfinished cell with its missing seeds, in the order in which to run them.

        Problems with long runs come first. A problem's algorithms stay together, since they share its instances.
        Seeds that failed before come last, so that they cannot hold up the untried ones.
        """
        by_problem = defaultdict(list)
        for cell in sorted(self.cells, key=lambda cell: -demands.work(cell.setting)):
            by_problem[cell.function, cell.setting.dimension].append(cell)
        for cells in by_problem.values():
            for cell in cells:
                failed = self.stored.failed.get(cell.setting.id, {})
                seeds = sorted(self.stored.missing_seeds(cell), key=lambda seed: seed in failed)
                if seeds:
                    yield cell, seeds

    def change_notices(self) -> Iterator[str]:
        """Yield a sentence for each algorithm or function whose code has changed, so that stored runs are redone."""
        latest = {tuple(row[column] for column in _CELL_COLUMNS): row for row in self.stored.settings.values()}
        redone_by_change: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for cell in self.cells:
            earlier = latest.get((cell.algorithm, cell.function, cell.setting.dimension, cell.setting.budget))
            if earlier is None:
                continue
            redone = len(self.stored.done[earlier["setting_id"]].intersection(self.stored.missing_seeds(cell)))
            if not redone:
                continue
            labels = cell.algorithm, cell.function
            for label, source, column in zip(labels, cell.setting.sources, _SOURCE_COLUMNS, strict=True):
                revision = _revision_to_keep(earlier[column], source)
                if revision and column == "function_source":
                    revision = _with_bundle_if_needed(revision, earlier, cell.setting)
                if revision is not None:
                    sweep_name = re.sub(r"\[.*\]$", "", label)
                    redone_by_change[sweep_name, revision][cell.setting.id] = redone
        for (label, revision), counts in redone_by_change.items():
            notice = (
                f"{label} has changed, so {counted(sum(counts.values()), 'stored run')} of it will be redone; "
                "the old ones stay in the folder."
            )
            if revision:
                notice += f' If its results are the same, stop and give it revision = "{revision}" to keep them.'
            yield notice


def _revision_to_keep(stored_label: str, source: CodeSource) -> str | None:
    """Return the revision that the user can pin to keep the stored runs, "" if none can, or None if nothing changed."""
    use, _, revision = stored_label.removesuffix("+restart").rpartition("@")
    if use == source.use and revision == str(source.revision):
        return None
    return revision if use == source.use and not source.is_builtin else ""


def _with_bundle_if_needed(revision: str, stored: dict[str, Any], setting: Setting) -> str:
    """Return a function's stored revision, joined with its bundle's digest if only that gives the stored runs' ids."""
    bundle = json.loads(stored["inputs"] or "{}").get("function")
    if bundle == revision:
        return revision
    source = replace(setting.function.source, revision=f"{revision}+{bundle}", is_pinned=True)
    pinned = replace(setting, function=replace(setting.function, source=source))
    return str(source.revision) if pinned.id == stored["setting_id"] else revision
