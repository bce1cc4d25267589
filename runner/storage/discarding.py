"""Setting runs aside, so that the next run redoes them."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from experiments.errors import at
from experiments.grid import Cell, Job
from experiments.labels import matching_labels
from runner.storage.checkpoints import CheckpointStore
from runner.storage.data_files import file_names, write_file
from runner.storage.layout import DISCARDED, SCHEMAS
from runner.storage.store import Store


class _LabelledSetting(NamedTuple):
    algorithm: str
    function: str
    setting_id: str


def discard(store: Store, algorithms: Sequence[str] | None, functions: Sequence[str] | None) -> int:
    """Move the runs under these labels to `discarded/`, whatever their seed. Returns how many there were."""
    cells = store.experiment().cells
    with store.accessing("write to"), store.folder.locked(store.tell):
        known = _labelled_settings(store, cells)
        algorithm_labels = _matching("algorithm", algorithms, {each.algorithm for each in known})
        function_labels = _matching("function", functions, {each.function for each in known})
        setting_ids = {
            each.setting_id for each in known if each.algorithm in algorithm_labels and each.function in function_labels
        }
        checkpoints = CheckpointStore(store.folder, store.tell)
        if checkpoints.run_ids:  # They must go too, or the next run would go on from the old values.
            chosen = [cell for cell in cells if cell.setting.id in setting_ids]
            checkpoints.discard(Job(cell.setting, seed).id for cell in chosen for seed in cell.seeds)
        return _move_runs(store, setting_ids)


def _labelled_settings(store: Store, cells: Sequence[Cell]) -> set[_LabelledSetting]:
    """Return the latest experiment's settings under its labels, and all others under those they were stored with."""
    current = {_LabelledSetting(cell.algorithm, cell.function, cell.setting.id) for cell in cells}
    current_ids = {each.setting_id for each in current}
    stored = {_LabelledSetting(**row) for row in store.read("runs", _LabelledSetting._fields).to_pylist()}
    return current | {each for each in stored if each.setting_id not in current_ids}


def _matching(kind: str, patterns: Sequence[str] | None, labels: set[str]) -> set[str]:
    """Return the labels that the patterns select, which is all of them if there is no pattern."""
    if not patterns:
        return labels
    with at(f"--{kind}"):
        return {label for pattern in patterns for label in matching_labels(pattern, sorted(labels), kind)}


def _move_runs(store: Store, setting_ids: set[str]) -> int:
    """Move these settings' runs to `discarded/`, and return their number.

    It may be killed at any point: each step leaves every run in some file, and no file is rewritten under its old name.
    """
    moved: set[str] = set()
    for name, table in store.tables("runs"):
        is_chosen = [setting_id in setting_ids for setting_id in table["setting_id"].to_pylist()]
        if not any(is_chosen):
            continue
        chosen = table.filter(pa.array(is_chosen))
        write_file(store.folder, DISCARDED, chosen)
        if not all(is_chosen):
            write_file(store.folder, "runs", table.filter(pa.array([not flag for flag in is_chosen])))
        store.folder.remove(name)
        moved.update(chosen["run_id"].to_pylist())
    if moved and not any(file_names(store.folder, "runs")):  # So that pandas still finds the columns.
        write_file(store.folder, "runs", SCHEMAS["runs"].empty_table())
    return len(moved)
