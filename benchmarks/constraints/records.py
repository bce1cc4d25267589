"""The committed per-run values: a CSV file in `runs/` for each measurement, with a row for each run."""

import csv
from collections.abc import Mapping
from pathlib import Path

RUNS = Path(__file__).with_name("runs")
OURS = "cc-portfolio-2"


def record(name: str, run: Mapping[str, object], results: Mapping[str, object]) -> None:
    """Print a finished run and write it to its file, in place of any earlier row for the same `run`."""
    file = RUNS / f"{name}.csv"
    key = {column: str(value) for column, value in run.items()}
    row = key | {column: str(value) for column, value in results.items()}
    earlier = list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []
    kept = [each for each in earlier if not key.items() <= each.items()]
    with file.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(row), lineterminator="\n")
        writer.writeheader()
        writer.writerows([*kept, row])
    print(*row.values(), flush=True)
