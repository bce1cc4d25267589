"""Part files: a dataset grows by rewriting its last one whole, so a reader never meets half a row."""

import re
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from experiments.errors import InputError
from runner.storage.folder import Folder
from runner.storage.layout import SCHEMAS, VERSION_KEY, check_version

PART_NAME = re.compile(r"\w+/part-(\d+)-\w+\.parquet")
PART_BYTES = 8_000_000
"""In memory; less on disk."""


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
    expected = SCHEMAS[name.partition("/")[0]]
    try:
        file = pq.ParquetFile(source, page_checksum_verification=True)
        version = (file.schema_arrow.metadata or {}).get(VERSION_KEY.encode())
        if version is not None:
            check_version(int(version), f"{folder}/{name}")
        if version is None or not file.schema_arrow.equals(expected):
            raise DamagedPartError("it lacks ccpso's columns or format version")
        table = file.read(columns, use_threads=False)
        table.validate(full=True)
        if table.num_rows != file.metadata.num_rows or any(column.null_count for column in table.columns):
            raise DamagedPartError("values are missing from it")
        return table
    except (InputError, MemoryError):
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise DamagedPartError(str(error).partition("\n")[0]) from None


class PartWriter:
    """Appends rows to one dataset. A row stays in memory until a write that holds it has succeeded."""

    def __init__(self, folder: Folder, dataset: str, last: tuple[str, pa.Table] | None = None) -> None:
        self._folder, self._dataset, self._schema = folder, dataset, SCHEMAS[dataset]
        self.unsaved: list[dict[str, Any]] = []
        self._unsaved_bytes = 0
        numbered = last and PART_NAME.fullmatch(last[0])
        self._number = int(numbered[1]) if numbered else -1
        if last and numbered and last[1].nbytes < PART_BYTES and not folder.lock_can_lapse:
            self._name, self._saved = last
        else:
            self._start_part()

    @property
    def is_full(self) -> bool:
        return self._unsaved_bytes >= PART_BYTES

    def add(self, row: dict[str, Any]) -> None:
        self.unsaved.append(row)
        self._unsaved_bytes += _size(row)

    def flush(self, *, even_if_empty: bool = False) -> None:
        while self.unsaved or even_if_empty:
            count, size = 0, self._saved.nbytes
            while count < len(self.unsaved) and size < PART_BYTES:
                count, size = count + 1, size + _size(self.unsaved[count])
            rows = pa.Table.from_pylist(self.unsaved[:count], self._schema)
            table = pa.concat_tables([self._saved, rows]).combine_chunks()
            self._folder.write(self._name, _encode(table))
            self._unsaved_bytes -= size - self._saved.nbytes
            self._saved, self.unsaved, even_if_empty = table, self.unsaved[count:], False
            if table.nbytes >= PART_BYTES:
                self._start_part()

    def _start_part(self) -> None:
        self._number += 1
        # The random ending lets people pool the parts of several folders by copying.
        self._name = f"{self._dataset}/part-{self._number:05}-{secrets.token_hex(4)}.parquet"
        self._saved = self._schema.empty_table()


def _size(row: dict[str, Any]) -> int:
    return 400 + len(row.get("traceback", "")) + 8 * len(row.get("best_x", ())) + 16 * len(row.get("trace_best", ()))


def _encode(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    repetitive = [field.name for field in table.schema if field.type == pa.string() and field.name != "run_id"]
    pq.write_table(table, sink, compression="zstd", use_dictionary=repetitive, write_page_checksum=True)
    return bytes(sink.getvalue())
