"""Runs whose function has changed under the same code, kept in `earlier/stale-CODE/` until it changes back.

One such directory is a stale set: the runs that one command found stale. Its rows are never changed or removed, so
they also keep an older copy of the folder from bringing those runs back.
"""

from collections import Counter
from collections.abc import Set

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from experiments.grid.seeds import digest
from runner.storage.format.layout import EARLIER, STALE
from runner.storage.outputs import read_outputs, set_outputs_aside, write_outputs
from runner.storage.rows.data_files import encode, moved_file_name
from runner.storage.rows.datasets import ATTEMPT
from runner.storage.store import Store

_CODE_LENGTH = 8


def set_stale_aside(store: Store, runs: pd.DataFrame) -> None:
    """Move these runs, which have the `ATTEMPT` columns, and their files to a new stale set."""
    name = STALE + digest(sorted(runs[ATTEMPT].astype(str).to_numpy().tolist()))[:_CODE_LENGTH]
    run_ids = set(runs["run_id"])
    set_outputs_aside(store.folder, run_ids, name)
    store.remove_runs(run_ids, f"{EARLIER}/{name}")


def restore(store: Store, stale_set: str, run_ids: Set[str]) -> None:
    """Copy these runs from a stale set to `earlier/`, from where an experiment that asks for them takes them.

    A copy's `finished_at` is later by a microsecond for each time that the run was stale, which tells it from those.
    """
    times_stale = Counter(
        run_id for each in store.stale_sets() for run_id in store.read(each, ["run_id"])["run_id"].to_pylist()
    )
    for name, table in store.tables(stale_set):
        rows = table.filter(pc.is_in(table["run_id"], pa.array(run_ids, pa.string())))
        restored = rows["run_id"].to_pylist()
        if not restored:
            continue
        for run_id in restored:
            files = read_outputs(store.folder, f"{stale_set.removeprefix(f'{EARLIER}/')}/{run_id}")
            write_outputs(store.folder, run_id, files)
        delays = [times_stale[run_id] for run_id in restored]
        times = pc.add(rows["finished_at"], pa.array(delays, pa.duration("us")))
        rows = rows.set_column(rows.schema.get_field_index("finished_at"), "finished_at", times)
        store.folder.write(moved_file_name(EARLIER, digest(name, restored, delays)), encode(rows))
