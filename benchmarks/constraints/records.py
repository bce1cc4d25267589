"""The committed per-run values: a CSV file in `runs/` for each measurement, with a row for each run."""

from collections.abc import Mapping
from pathlib import Path

from benchmarks import csv_runs

RUNS = Path(__file__).with_name("runs")
OURS = "cc-portfolio-2"
DEVELOPMENT_INSTANCES = range(1, 6)
TEST_INSTANCES = range(11, 14)
FAMILY_BUDGET_PER_VARIABLE = 200
TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-6)
"""The errors that count as targets on bbob-constrained."""


def recorded(name: str) -> list[dict[str, str]]:
    """Return the rows of a measurement."""
    return csv_runs.read(RUNS / f"{name}.csv")


def record(name: str, run: Mapping[str, object], results: Mapping[str, object]) -> None:
    """Write a finished run to the file of its measurement."""
    csv_runs.write(RUNS / f"{name}.csv", run, results)
