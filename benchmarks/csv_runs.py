"""Committed per-run values as CSV, with a row for each run."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

Row = Mapping[str, object]


def read(file: Path) -> list[dict[str, str]]:
    """Return the rows of a file, or none if it does not exist yet."""
    return list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []


def key(row: Row, columns: Iterable[str]) -> tuple[str, ...]:
    """Return a row's entries in these columns, as the file has them."""
    return tuple(str(row[column]) for column in columns)


def is_row_of(run: Row, row: Row) -> bool:
    """Return whether a row belongs to the run that these columns identify."""
    return key(row, run) == key(run, run)


def append(file: Path, row: Row) -> None:
    """Add a row to a file, which is created if need be."""
    file.parent.mkdir(exist_ok=True)
    with file.open("a+", newline="") as stream:
        stream.seek(0)
        header = next(csv.reader([stream.readline()]))
        writer = csv.DictWriter(stream, header or list(row), lineterminator="\n")
        if not header:
            writer.writeheader()
        writer.writerow(row)


def delete(file: Path, runs: Sequence[Row]) -> None:
    """Remove the rows of these runs, which are all identified by the same columns."""
    rows = read(file)
    if not rows or not runs:
        return
    deleted = {key(run, runs[0]) for run in runs}
    temporary = file.with_suffix(".tmp")
    with temporary.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(row for row in rows if key(row, runs[0]) not in deleted)
    temporary.replace(file)


def write(file: Path, run: Row, results: Row) -> None:
    """Write a run to a file, in place of any earlier row for the same run."""
    delete(file, [run])
    append(file, {**run, **results})
