"""The committed per-run values: a CSV file in `runs/` for each measurement, with a row for each run."""

import csv
from collections.abc import Mapping
from pathlib import Path

RUNS = Path(__file__).with_name("runs")
OURS = "cc-portfolio-2"
DEVELOPMENT_INSTANCES = range(1, 6)
TEST_INSTANCES = range(11, 14)
FAMILY_BUDGET_PER_VARIABLE = 200
TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-6)
"""The errors that count as targets on bbob-constrained."""


def recorded(name: str) -> list[dict[str, str]]:
    """Return the rows of a measurement."""
    file = RUNS / f"{name}.csv"
    return list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []


def is_row_of(run: Mapping[str, object], row: Mapping[str, str]) -> bool:
    """Return whether a row belongs to the run that these columns identify."""
    return all(row[column] == str(value) for column, value in run.items())


def record(name: str, run: Mapping[str, object], results: Mapping[str, object]) -> None:
    """Print a finished run and write it to its file, in place of any earlier row for the same run."""
    row = {column: str(value) for column, value in {**run, **results}.items()}
    kept = [each for each in recorded(name) if not is_row_of(run, each)]
    RUNS.mkdir(exist_ok=True)
    with (RUNS / f"{name}.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(row), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted([*kept, row], key=lambda each: [(len(each[key]), each[key]) for key in run]))
    print(name, *row.values(), flush=True)
