"""From a command's experiment and its results folder to the folder's study, and the part of it to compute."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from experiments.definition.resolving import LISTS, load_experiment
from experiments.definition.stored_methods import gone_methods, is_placeholder, with_stored_methods
from experiments.errors import InputError
from experiments.grid import Cell, Experiment
from experiments.text.wording import counted
from experiments.user_code.bundle import Bundle
from experiments.user_code.identity.recognising import recognise
from runner.planning.stored_study import (
    is_computable,
    results_folder_in,
    stored_bundles,
    with_bundle_names,
    with_options,
)
from runner.storage.folders.locations import check_will_last
from runner.storage.store import Store

Definition: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """The experiment that a folder's tables are to show.

    Attributes:
        work: the cells whose missing runs are to be computed. The others are only shown.
    """

    experiment: Experiment
    bundles: Mapping[str, Bundle]
    work: list[Cell]


def results_store(name: str, out: str | os.PathLike[str] | None, tell: Callable[[str], None]) -> Store:
    """Return the folder that the experiment of this name is run into."""
    return Store(Path("results", name) if out is None else out, tell)


def open_study(
    definition: Definition,
    out: str | os.PathLike[str] | None,
    overrides: Mapping[str, object],
    tell: Callable[[str], None],
) -> tuple[Study, Store]:
    """Read and check an experiment, with `overrides` in place of its values. Nothing is written.

    Overrides that choose some of its own algorithms, functions or dimensions restrict only the work: the study keeps
    the others that the folder already has.
    """
    if folder := results_folder_in(definition):
        source = Store(folder, tell)
        store = source if out is None else Store(out, tell)
        check_will_last(store.folder)
        return open_stored_study(*with_options(source.experiment(), overrides), source, store, homes={}), store

    def store_of(name: str) -> Store:
        return results_store(name, out, tell)

    def gone(name: str) -> set[str]:
        return gone_methods(store_of(name).experiments())

    chosen, bundles = load_experiment(definition, overrides, tell, gone)
    store = store_of(chosen.name)
    check_will_last(store.folder)
    experiment = chosen = recognise(chosen, bundles, store.experiments(), store.bundle)
    if any(overrides.get(key) is not None for key in LISTS):
        known = {entry for each in store.experiments() for entry in _entries_of(each)}
        if not known <= _entries_of(chosen):
            try:
                whole, all_bundles = load_experiment(definition, overrides, gone=gone, keeps_lists=True)
            except InputError as error:
                raise InputError(f"{error}. The study in {store.folder} needs the entries not chosen too") from None
            whole = recognise(whole, all_bundles, store.experiments(), store.bundle)
            if _definitions(chosen) <= _definitions(whole):
                experiment = _widened(chosen, whole, known | _entries_of(chosen), store)
                bundles = bundles if experiment is chosen else all_bundles

    to_compute = {_entries(cell) for cell in chosen.cells if not is_placeholder(cell)}
    if any(map(is_placeholder, experiment.cells)):
        experiment = with_stored_methods(experiment, _cells_with_runs(store))
    needed = {name for cell in experiment.cells for name in cell.setting.bundles}
    bundles = {name: bundle for name, bundle in bundles.items() if name in needed}
    return Study(experiment, bundles, [cell for cell in experiment.cells if _entries(cell) in to_compute]), store


def open_stored_study(
    experiment: Experiment, chosen: list[Cell], source: Store, store: Store, homes: Mapping[str, str]
) -> Study:
    """Return the study of an experiment whose code `source` has, to be run into `store`. This may run that code.

    Args:
        chosen: the cells to compute, as far as this release can.
        homes: the user's folder that a bundle came from, by its digest, where that is known.
    """
    work = [cell for cell in chosen if is_computable(cell.setting)]
    if outdated := [str(cell) for cell in chosen if not is_computable(cell.setting)]:
        store.tell(
            f"{counted(len(outdated), 'cell')}, such as {outdated[0]}, had a revision of a method or a function that "
            "this ccpso lacks. Such cells are only shown; the release in their ccpso_version column can add runs."
        )
    if source.folder.identity != store.folder.identity:
        if not work:
            raise InputError(f"this ccpso can compute none of the chosen cells of {source.folder}")
        has_pair = {cell.algorithm for cell in work}.issuperset(experiment.compare or ())
        experiment = replace(experiment, cells=work, compare=experiment.compare if has_pair else None)
    bundles = stored_bundles(source, work, homes)
    experiment = replace(experiment, cells=[with_bundle_names(cell, bundles) for cell in experiment.cells])
    to_compute = set(map(_entries, work))
    work = [cell for cell in experiment.cells if _entries(cell) in to_compute]
    return Study(experiment, {bundle.digest: bundle for bundle in bundles.values()}, work)


def _entries(cell: Cell) -> tuple[tuple[str, object], ...]:
    return ("algorithm", cell.algorithm), ("function", cell.function), ("dimension", cell.setting.dimension)


def _entries_of(experiment: Experiment) -> set[tuple[str, object]]:
    return {entry for cell in experiment.cells for entry in _entries(cell)}


def _definitions(experiment: Experiment) -> set[tuple[object, str]]:
    return {(_entries(cell), cell.setting.id) for cell in experiment.cells}


def _widened(chosen: Experiment, whole: Experiment, entries: set[tuple[str, object]], store: Store) -> Experiment:
    """Return the whole experiment, less what is neither among `entries` nor stored under another label."""
    stored = {cell.setting.id for experiment in store.experiments() for cell in experiment.cells}
    entries = entries.union(*(_entries(cell) for cell in whole.cells if cell.setting.id in stored))
    entries |= {("algorithm", cell.algorithm) for cell in whole.cells if is_placeholder(cell)}
    cells = [cell for cell in whole.cells if entries.issuperset(_entries(cell))]
    if len(cells) == len(chosen.cells):
        return chosen  # It has the order that was asked for.
    has_pair = all(("algorithm", label) in entries for label in whole.compare or ())
    return replace(whole, cells=cells, compare=whole.compare if has_pair else None)


def _cells_with_runs(store: Store) -> list[Cell]:
    """Return the cells of the folder's experiments that have runs, those with the latest runs first."""
    runs = store.read("runs", ["setting_id", "finished_at"]).to_pandas()
    latest = runs.groupby("setting_id")["finished_at"].max().to_dict()
    cells = [cell for experiment in store.experiments() for cell in experiment.cells if cell.setting.id in latest]
    return sorted(cells, key=lambda cell: latest[cell.setting.id], reverse=True)
