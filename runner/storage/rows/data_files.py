"""The Parquet files that hold a dataset's rows, named `DATASET/part-*.parquet`.

Parquet cannot be appended to. So a driver adds rows by replacing its own latest file whole, and a reader never meets
half a row.
"""

import errno
import re
import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from experiments.errors import InputError
from runner.storage.folders.base import Folder
from runner.storage.format import migration
from runner.storage.format.layout import (
    FORMAT_VERSION,
    NULLABLE,
    RUNS,
    SCHEMAS,
    SCHEMAS_BY_VERSION,
    VERSION_KEY,
    check_version,
    schema_name,
)
from runner.storage.shards.shard import Shard

Row: TypeAlias = dict[str, Any]

FILE_NAME = re.compile(r"\w+/part-[\w-]+\.parquet")
FILE_BYTES = 8_000_000
"""A new file is started when the rows of the current one take this much memory. On disk they take less."""
_MAX_WRITE_AMPLIFICATION = 8
"""Where every version of a file is kept, a file ends once its versions add up to this many times its size."""
_MOVED = "part-moved-"
_CODE_LENGTH = 24
_SCALAR_COLUMNS_BYTES = 1500
"""About what a row takes without its lists and its traceback."""


class DamagedFileError(Exception):
    """A data file's bytes are not what ccpso wrote. The message says how that shows."""


def file_names(folder: Folder, dataset: str) -> Iterator[str]:
    """Return the names of a dataset's files. Like pandas, it passes over those that begin with . or _."""
    return (f"{dataset}/{name}" for name in folder.names_in(dataset) if not name.startswith((".", "_")))


def read_file(folder: Folder, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """Read a data file of any format version, under today's columns.

    Raises DamagedFileError only for bytes that arrived and do not parse. Failing to fetch them is an OSError.
    """
    if columns is not None:
        try:
            with folder.open(name) as file:  # This fetches only those columns.
                return _parse(file, folder, name, columns)
        except DamagedFileError:
            pass  # A fetch may have failed within the parser. Reading the whole file tells the two apart.
        except OSError as error:
            if error.errno != errno.ESTALE:  # `Folder.read` tries again after that one.
                raise
    return _parse(pa.BufferReader(folder.read(name)), folder, name, columns)


def _parse(source: pa.NativeFile, folder: Folder, name: str, columns: Sequence[str] | None) -> pa.Table:
    """Check a file and return its rows. Those of an earlier format version are migrated."""
    kind = schema_name(name.partition("/")[0])
    schema = SCHEMAS[kind]
    try:
        file = pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False)
        stored = file.schema_arrow
        version = int((stored.metadata or {}).get(VERSION_KEY.encode(), 0))
        check_version(version, f"{folder}/{name}")
        if version < 1 or not stored.equals(SCHEMAS_BY_VERSION[version][kind]):
            raise DamagedFileError("it lacks ccpso's columns or format version")

        wanted = pa.schema([schema.field(column) for column in columns or schema.names], {VERSION_KEY: str(version)})
        to_read = wanted.names if version == FORMAT_VERSION else migration.columns_to_read(wanted.names)
        table = file.read([column for column in to_read if column in stored.names], use_threads=False)
        table.validate(full=True)
        required = (table[column] for column in table.column_names if column not in NULLABLE)
        if table.num_rows != file.metadata.num_rows or any(column.null_count for column in required):
            raise DamagedFileError("values are missing from it")
        return pa.table(table.columns, wanted) if version == FORMAT_VERSION else migration.migrated(table, wanted)
    except (InputError, MemoryError):
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise DamagedFileError(str(error).partition("\n")[0]) from None


def is_old(table: pa.Table) -> bool:
    """Return whether `read_file` took these rows from a file of an earlier format version."""
    return int(table.schema.metadata[VERSION_KEY.encode()]) < FORMAT_VERSION


def moved_file_name(dataset: str, code: str) -> str:
    """Return the name of a file that is written once, with rows that were moved. `code` makes it unique."""
    return f"{dataset}/{_MOVED}{code[:_CODE_LENGTH]}.parquet"


def was_appended_to(name: str) -> bool:
    """Return whether a file is a driver's, to which it added runs as they finished."""
    return not name.rpartition("/")[2].startswith(_MOVED)


class DatasetWriter:
    """Appends rows to one dataset, in files that nobody else writes."""

    def __init__(self, folder: Folder, dataset: str, shard: Shard | None = None) -> None:
        self._folder = folder
        self._shard = shard
        self._dataset = dataset
        self._schema = SCHEMAS[dataset]
        self.names = [_new_file_name(dataset, shard)]
        """This writer's files. The last is the current one, and may not exist yet."""
        self._current_rows = self._schema.empty_table()
        self._bytes_in_all_versions = 0

    def append(self, rows: Sequence[Row]) -> int:
        """Store as many of the rows as the current file has room for, in one write. Returns how many."""
        count = 0
        size = self._current_rows.nbytes
        while count < len(rows) and size < FILE_BYTES:
            size += _estimated_bytes(rows[count])
            count += 1
        new_rows = pa.Table.from_pylist(rows[:count], self._schema)
        table = pa.concat_tables([self._current_rows, new_rows]).combine_chunks()
        content = encode(table)
        self._folder.write(self.names[-1], content)

        self._current_rows = table
        self._bytes_in_all_versions += len(content)
        is_rewritten_too_often = self._bytes_in_all_versions > _MAX_WRITE_AMPLIFICATION * len(content)
        if size >= FILE_BYTES or (self._folder.keeps_versions and is_rewritten_too_often):
            self.start_file()
        return count

    def start_file(self) -> None:
        """Leave the current file as it is, and put further rows into a new one."""
        self.names.append(_new_file_name(self._dataset, self._shard))
        self._current_rows = self._schema.empty_table()
        self._bytes_in_all_versions = 0


def _new_file_name(dataset: str, shard: Shard | None) -> str:
    """Return a name that no other writer has, so that folders can be pooled by copying."""
    stem = f"{dataset}/part-v{FORMAT_VERSION}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(6)}"
    return f"{stem}-{shard.label}.parquet" if shard else f"{stem}.parquet"


def _estimated_bytes(row: Row) -> int:
    lists = (row.get(name) for name in ("best_x", "early_x", "constraints_at_early_x", "trace_best", "trace_hit_best"))
    numbers = sum(len(each) for each in lists if each is not None)
    numbers += 2 * sum(map(len, row.get("log_values") or ()))  # With their counts of evaluations.
    return _SCALAR_COLUMNS_BYTES + len(row.get("traceback", "")) + 8 * numbers


def encoded_size(runs: Sequence[Row]) -> int:
    """Return the bytes of a data file with these runs."""
    return len(encode(pa.Table.from_pylist(runs, SCHEMAS[RUNS])))


def encode(table: pa.Table) -> bytes:
    """Return the content of a data file with these rows."""
    sink = pa.BufferOutputStream()
    repetitive = [field.name for field in table.schema if field.type == pa.string() and field.name != "run_id"]
    table = table.replace_schema_metadata({VERSION_KEY: str(FORMAT_VERSION)})
    pq.write_table(table, sink, compression="zstd", use_dictionary=repetitive, write_page_checksum=True)
    return bytes(sink.getvalue())
