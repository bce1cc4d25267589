"""Reading the rows of a results folder, while a driver may be adding or moving them."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from runner.storage.folders.base import Folder
from runner.storage.format.layout import DISCARDED, EARLIER, RUNS, SCHEMAS, STALE
from runner.storage.rows.data_files import DamagedFileError, file_names, read_file
from runner.storage.shards.shard import Shard

ATTEMPT = ["run_id", "finished_at"]
"""Together these columns tell a run from the same run done again."""


class Datasets:
    """The data files of one folder. Those found damaged are left out, and noted in `damaged` with the reason.

    For a `shard`, the other shards' files are left out too, and every byte of its own is checked.
    """

    def __init__(self, folder: Folder, damaged: dict[str, str], shard: Shard | None = None) -> None:
        self._shard = shard
        self.folder = folder
        self._damaged = damaged

    def read_file(self, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        """Return a file's rows, or None if it is damaged or has just been set aside."""
        self.folder.keep_lock()  # Reading a large folder can take longer than a lease lasts.
        try:
            if self._shard and columns and Shard.named_in(name) == self._shard:
                return read_file(self.folder, name).select(columns)
            return read_file(self.folder, name, columns)
        except FileNotFoundError:
            return None
        except DamagedFileError as error:
            self._damaged[name] = str(error)
            return None

    def files(self, datasets: Sequence[str], columns: Sequence[str] | None) -> Iterator[tuple[str, pa.Table]]:
        """Yield each file's name and rows. Files that appear meanwhile come too, since rows may have moved there."""
        seen: set[str] = set()
        while names := [name for each in datasets for name in file_names(self.folder, each) if name not in seen]:
            seen.update(names)
            for name in names:
                is_wanted = self._shard is None or self._shard.may_have_runs_in(name)
                if is_wanted and (table := self.read_file(name, columns)) is not None:
                    yield name, table

    def runs(self, columns: Sequence[str] | None) -> Iterator[tuple[str, pa.Table]]:
        """Yield the files of `runs` and then of `earlier`, without removed runs that an older copy brought back."""
        removed = set(_attempts(self.removed_attempts()))
        if not removed:
            yield from self.files([RUNS, EARLIER], columns)
            return
        needed = list(dict.fromkeys([*columns, *ATTEMPT])) if columns else None
        for name, table in self.files([RUNS, EARLIER], needed):
            kept = table.filter(pa.array([attempt not in removed for attempt in _attempts(table)], pa.bool_()))
            yield name, kept.select(columns) if columns else kept

    def stale_sets(self) -> list[str]:
        """Return the directories below `earlier` that hold stale runs. Each is a dataset."""
        paths = (path.partition("/") for path in self.folder.paths_under(EARLIER))
        return sorted({f"{EARLIER}/{first}" for first, _, rest in paths if rest and first.startswith(STALE)})

    def removed_attempts(self) -> pa.Table:
        """Return the `ATTEMPT` columns of the runs that are discarded or stale."""
        tables = [table for _, table in self.files([DISCARDED, *self.stale_sets()], ATTEMPT)]
        return pa.concat_tables([SCHEMAS[RUNS].empty_table().select(ATTEMPT), *tables])


def _attempts(table: pa.Table) -> Iterator[tuple[str, int]]:
    return zip(table["run_id"].to_pylist(), table["finished_at"].cast(pa.int64()).to_pylist(), strict=True)
