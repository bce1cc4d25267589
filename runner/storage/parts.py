"""Part files. A driver rewrites a part of its own whole, so a reader never meets half a row."""

import re
import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.parquet as pq

from experiments.errors import InputError
from runner.storage.folder import Folder
from runner.storage.layout import (
    FORMAT_VERSION,
    OPTIONAL,
    SCHEMAS,
    SCHEMAS_BY_VERSION,
    VERSION_KEY,
    check_version,
    kind_of,
)

Row: TypeAlias = dict[str, Any]

PART_NAME = re.compile(r"\w+/part-[\w-]+\.parquet")
PART_BYTES = 8_000_000
"""In memory; less on disk."""
_MOST_REWRITTEN = 8
"""Where every version of a file is kept, a part ends once its versions add up to this many times its size."""


class DamagedPartError(Exception):
    pass


def part_names(folder: Folder, dataset: str) -> Iterator[str]:
    """The files that pandas would read: it passes over names that begin with . or _."""
    return (f"{dataset}/{name}" for name in folder.names_in(dataset) if not name.startswith((".", "_")))


def read_part(folder: Folder, name: str, columns: Sequence[str] | None = None) -> pa.Table:
    """Only bytes that arrived and do not parse are damage. Failing to fetch them is an OSError."""
    if columns is not None:
        try:
            with folder.open(name) as file:
                return _parse(file, folder, name, columns)
        except DamagedPartError:
            pass
    content = folder.read(name)
    try:
        return _parse(pa.BufferReader(content), folder, name, columns)
    except DamagedPartError:
        if folder.read(name) == content:
            raise
        return read_part(folder, name, columns)  # S3 gave the size of one version and the bytes of the next.


def _parse(source: pa.NativeFile, folder: Folder, name: str, columns: Sequence[str] | None) -> pa.Table:
    """Rows of any version, under today's columns."""
    kind = kind_of(name.partition("/")[0])
    try:
        file = pq.ParquetFile(source, page_checksum_verification=True)
        version = int((file.schema_arrow.metadata or {}).get(VERSION_KEY.encode(), 0))
        check_version(version, f"{folder}/{name}")
        if version < 1 or not file.schema_arrow.equals(present := SCHEMAS_BY_VERSION[version][kind]):
            raise DamagedPartError("it lacks ccpso's columns or format version")
        wanted = [SCHEMAS[kind].field(column) for column in columns or SCHEMAS[kind].names]
        table = file.read([field.name for field in wanted if field.name in present.names], use_threads=False)
        table.validate(full=True)
        required = (table[column] for column in table.column_names if column not in OPTIONAL)
        if table.num_rows != file.metadata.num_rows or any(column.null_count for column in required):
            raise DamagedPartError("values are missing from it")
        filled = [table[f.name] if f.name in present.names else pa.nulls(table.num_rows, f.type) for f in wanted]
        return pa.table(filled, pa.schema(wanted, SCHEMAS[kind].metadata))
    except (InputError, MemoryError):
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise DamagedPartError(str(error).partition("\n")[0]) from None


def new_part_name(dataset: str) -> str:
    """No two writers share a name, so folders pool by copying.

    It sorts after the names of version 1: pandas and DuckDB take their columns from the first file.
    """
    return f"{dataset}/part-v{FORMAT_VERSION}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(6)}.parquet"


def write_part(folder: Folder, dataset: str, table: pa.Table) -> None:
    folder.write(new_part_name(dataset), _encode(table))


class PartWriter:
    """Appends rows to one dataset, in parts that nobody else writes."""

    def __init__(self, folder: Folder, dataset: str) -> None:
        self._folder, self._dataset, self._schema = folder, dataset, SCHEMAS[dataset]
        self.names: list[str] = []
        self._saved: pa.Table
        self._written: int
        self._start_part()

    def append(self, rows: Sequence[Row]) -> int:
        """One write, with as many of the rows as the part has room for. Returns how many."""
        count, size = 0, self._saved.nbytes
        while count < len(rows) and size < PART_BYTES:
            count, size = count + 1, size + size_of(rows[count])
        table = pa.concat_tables([self._saved, pa.Table.from_pylist(rows[:count], self._schema)]).combine_chunks()
        self._folder.write(self.names[-1], content := _encode(table))
        self._saved, self._written = table, self._written + len(content)
        if size >= PART_BYTES or (self._folder.keeps_versions and self._written > _MOST_REWRITTEN * len(content)):
            self._start_part()
        return count

    def _start_part(self) -> None:
        self.names.append(new_part_name(self._dataset))
        self._saved, self._written = self._schema.empty_table(), 0


def size_of(row: Row) -> int:
    numbers = sum(len(row[name]) for name in ("best_x", "trace_best", "trace_hit_best") if row.get(name) is not None)
    return 1500 + len(row.get("traceback", "")) + 8 * numbers


def _encode(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    repetitive = [field.name for field in table.schema if field.type == pa.string() and field.name != "run_id"]
    pq.write_table(table, sink, compression="zstd", use_dictionary=repetitive, write_page_checksum=True)
    return bytes(sink.getvalue())
