"""The final values that are committed beside the manual, one Parquet file for each experiment."""

import sys
from pathlib import Path

import pandas as pd

KEY = ["algorithm", "function", "dimension", "seed"]


def covers(new: pd.DataFrame, file: Path) -> bool:
    """Whether `new` has each of the file's runs."""
    if not file.exists():
        return True
    kept = pd.MultiIndex.from_frame(pd.read_parquet(file, columns=KEY))
    return bool(kept.isin(pd.MultiIndex.from_frame(new[KEY])).all())


def replace(new: pd.DataFrame, file: Path) -> bool:
    """Whether it did. An unfinished experiment is passed over: it would drop runs, or mix two wall times."""
    if not covers(new, file):
        print(f"{file.name} is kept: the results lack some of its runs. Finish them, or delete it.", file=sys.stderr)
        return False
    new.to_parquet(file, compression="zstd")
    return True


def add(new: pd.DataFrame, file: Path) -> None:
    """A run that is there already keeps its place, since the tables follow the file's order."""
    both = pd.concat([pd.read_parquet(file), new], ignore_index=True) if file.exists() else new
    latest = both.set_axis(both.groupby(KEY, sort=False).ngroup()).drop_duplicates(KEY, keep="last")
    latest.sort_index().to_parquet(file, compression="zstd", index=False)
