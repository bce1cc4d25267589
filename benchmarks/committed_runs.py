"""Updating the final values that are committed in `runs/`, one Parquet file for each experiment."""

import sys
from pathlib import Path

import pandas as pd

_KEY = ["algorithm", "function", "dimension", "seed"]


def covers(new: pd.DataFrame, file: Path) -> bool:
    """Return whether `new` has each of the file's runs."""
    if not file.exists():
        return True
    committed = pd.MultiIndex.from_frame(pd.read_parquet(file, columns=_KEY))
    return bool(committed.isin(pd.MultiIndex.from_frame(new[_KEY])).all())


def replace(new: pd.DataFrame, file: Path) -> bool:
    """Replace the file's runs by `new`, and return whether that was done.

    An unfinished experiment is passed over with a message, since it would drop runs, or mix two wall times.
    """
    if not covers(new, file):
        print(f"{file.name} is kept: the results lack some of its runs. Finish them, or delete it.", file=sys.stderr)
        return False
    new.to_parquet(file, compression="zstd")
    return True


def add(new: pd.DataFrame, file: Path) -> None:
    """Add runs to the file. One that is there already is replaced in place, since tables follow the file's order."""
    both = pd.concat([pd.read_parquet(file), new], ignore_index=True) if file.exists() else new
    first_places = both.groupby(_KEY, sort=False).ngroup()
    latest = both.set_axis(first_places).drop_duplicates(_KEY, keep="last")
    latest.sort_index().to_parquet(file, compression="zstd", index=False)
