"""What a measurement is: a list of runs, a function that does one of them, and the file that records them."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from benchmarks import csv_runs
from benchmarks.pages import Blocks

OURS = "cc-portfolio"

Run: TypeAlias = dict[str, Any]
"""The columns that identify a run, which are the arguments of its trial. Its `solver` is ours unless it names one."""
Results: TypeAlias = dict[str, object]
"""The columns that a trial returns."""


class NotMeasured(Exception):
    """Some of the runs behind a table are not recorded."""


class Measurement(NamedTuple):
    """Runs that `python -m benchmarks.measure` does under one name. Several measurements may share a file."""

    file: Path
    trial: Callable[..., Results]
    runs: Callable[[], Iterable[Run]]

    def missing(self) -> list[Run]:
        """Return the runs that are not recorded."""
        runs = list(self.runs())
        done = {csv_runs.key(row, runs[0]) for row in csv_runs.read(self.file)}
        return [run for run in runs if csv_runs.key(run, run) not in done]

    def recorded(self) -> pd.DataFrame:
        """Return a row for each run, in the order of `runs`. Raise NotMeasured if one is missing."""
        if self.missing():
            raise NotMeasured
        return pd.DataFrame(self.runs()).merge(pd.read_csv(self.file), validate="one_to_one")


def is_ours(run: Mapping[str, object]) -> bool:
    """Return whether a run is of our portfolio, and not of another package."""
    return run.get("solver", OURS) == OURS


def grid(**columns: Iterable[object]) -> list[Run]:
    """Return a run for each combination of the columns' values."""
    return [dict(zip(columns, values, strict=True)) for values in itertools.product(*columns.values())]


def require_our_runs(runs: pd.DataFrame, seeds: int) -> None:
    """Raise NotMeasured unless ours has this many runs on each `problem` of `runs`.

    This serves where only another package can list the problems, since the tables are written without that package.
    """
    if runs.empty or (runs["solver"] == OURS).sum() != seeds * len(runs[["suite", "problem"]].drop_duplicates()):
        raise NotMeasured


def or_not_measured(block: Callable[[], str], text: str = "This has not been measured yet.") -> str:
    """Return a block's Markdown, or `text` if it lacks runs."""
    try:
        return block()
    except NotMeasured:
        return text


def measured_blocks(blocks: Blocks) -> Blocks:
    """Return the blocks such that one which lacks runs says so."""
    return {name: partial(or_not_measured, block) for name, block in blocks.items()}
