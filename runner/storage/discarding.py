"""Setting runs aside, so that the next run redoes them."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

from experiments.errors import at
from experiments.grid import Cell, Job
from experiments.text.labels import matching_labels
from runner.storage.checkpoints import CheckpointStore
from runner.storage.format.layout import DISCARDED
from runner.storage.outputs import set_outputs_aside
from runner.storage.shards.locks import alone_in
from runner.storage.store import Store


class _LabelledSetting(NamedTuple):
    algorithm: str
    function: str
    setting_id: str


def discard(store: Store, algorithms: Sequence[str] | None, functions: Sequence[str] | None) -> int:
    """Move the runs under these labels to `discarded/`, whatever their seed. Returns how many there were."""
    cells = store.experiment().cells
    with store.accessing("write to"), alone_in(store.folder, store.tell):
        known = _labelled_settings(store, cells)
        algorithm_labels = _matching("algorithm", algorithms, {each.algorithm for each in known})
        function_labels = _matching("function", functions, {each.function for each in known})
        setting_ids = {
            each.setting_id for each in known if each.algorithm in algorithm_labels and each.function in function_labels
        }
        rows = store.read("runs", ["setting_id", "run_id"]).to_pandas()
        run_ids = set(rows["run_id"][rows["setting_id"].isin(setting_ids)])
        checkpoints = CheckpointStore(store.folder, store.tell)
        if checkpoints.run_ids:  # This spares hashing the id of every job.
            chosen = [cell for cell in cells if cell.setting.id in setting_ids]
            run_ids.update(Job(cell.setting, seed).id for cell in chosen for seed in cell.seeds)
        checkpoints.discard(run_ids)  # Or the next run would go on from the old values.
        set_outputs_aside(store.folder, run_ids, f"{DISCARDED}-{secrets.token_hex(4)}")
        return store.remove_runs(run_ids, DISCARDED)  # Last, so that after a kill the rows still show what has to go.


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
