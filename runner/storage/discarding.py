"""Setting runs aside, so that the next run redoes them."""

from collections.abc import Sequence

import pyarrow as pa

from experiments.errors import at
from experiments.grid import Job, members
from runner.storage.layout import DISCARDED, SCHEMAS
from runner.storage.logbook import Logbook
from runner.storage.parts import part_names, write_part
from runner.storage.store import Store


def discard(store: Store, algorithms: Sequence[str] | None, functions: Sequence[str] | None) -> int:
    """Move the runs under these labels to `discarded/`, whatever their seed. Returns how many there were.

    Labels are the latest experiment's; for a setting outside it, those that its runs were stored under.
    """
    cells = store.experiment().cells
    with store.accessing("write to"), store.folder.locked(store.tell):
        labelled = {(cell.algorithm, cell.function, cell.setting.id) for cell in cells}
        current = {setting for _, _, setting in labelled}
        stored = store.read("runs", ["algorithm", "function", "setting_id"]).to_pydict().values()
        labelled |= {row for row in zip(*stored, strict=True) if row[2] not in current}
        chosen = labelled
        for column, (kind, words) in enumerate((("algorithm", algorithms), ("function", functions))):
            with at(f"--{kind}"):
                labels = sorted({row[column] for row in labelled})
                wanted = {label for word in words or () for label in members(word, labels, kind)}
            chosen = {row for row in chosen if not words or row[column] in wanted}
        settings, logbook = {setting for _, _, setting in chosen}, Logbook(store.folder)
        if logbook.run_ids:  # Or the next run would go on from the old values.
            logbook.set_aside(
                Job(cell.setting, seed).id for cell in cells if cell.setting.id in settings for seed in cell.seeds
            )
        return _move_aside(store, settings)


def _move_aside(store: Store, settings: set[str]) -> int:
    """Each step leaves every run in some file, and no file is rewritten under its old name."""
    moved: set[str] = set()
    for name, table in store.parts("runs"):
        flags = [setting in settings for setting in table["setting_id"].to_pylist()]
        if any(flags):
            write_part(store.folder, DISCARDED, aside := table.filter(pa.array(flags)))
            if not all(flags):
                write_part(store.folder, "runs", table.filter(pa.array([not flag for flag in flags])))
            store.folder.remove(name)
            moved.update(aside["run_id"].to_pylist())
    if moved and not any(part_names(store.folder, "runs")):
        write_part(store.folder, "runs", SCHEMAS["runs"].empty_table())
    return len(moved)
