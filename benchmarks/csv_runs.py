"""Committed per-run values as CSV: a file for each measurement, with a row for each run."""

import csv
from collections.abc import Mapping
from pathlib import Path


def read(file: Path) -> list[dict[str, str]]:
    """Return the rows of a measurement, or none if it has no file yet."""
    return list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []


def is_row_of(run: Mapping[str, object], row: Mapping[str, str]) -> bool:
    """Return whether a row belongs to the run that these columns identify."""
    return all(row[column] == str(value) for column, value in run.items())


def write(file: Path, run: Mapping[str, object], results: Mapping[str, object]) -> None:
    """Print a finished run and write it to its file, in place of any earlier row for the same run."""
    row = {column: str(value) for column, value in {**run, **results}.items()}
    kept = [each for each in read(file) if not is_row_of(run, each)]
    file.parent.mkdir(exist_ok=True)
    with file.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(row), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted([*kept, row], key=lambda each: [(len(each[key]), each[key]) for key in run]))
    print(file.stem, *row.values(), flush=True)
