"""What a reader of a table should know about the runs behind it."""

import json
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.statistics.cells import CELL
from experiments.wording import counted, listing

COLUMNS = ["best_value", "budget", "evaluations", "library_versions", "optimal_value"]
_MOST_NAMED = 4


def caveats(runs: pd.DataFrame) -> Iterator[str]:
    yield from _mixed_versions(runs)
    errors = runs[runs["optimal_value"].notna()]
    if len(errors):
        which = "Values" if len(errors) == len(runs) else f"For {_some(errors['function'])}, values"
        yield f"{which} are errors: f minus the problem's optimal value."
    if len(below := errors[errors["best_value"] < 0]):
        yield (
            f"Errors are negative in {counted(len(below), 'run')} on {_some(below['function'])}, down to "
            f"{below['best_value'].min():.2e}: beyond rounding, that means that the stated optimal value is wrong."
        )
    for algorithm, short in runs[runs["evaluations"] < runs["budget"]].groupby("algorithm", sort=False):
        low, high = int(short["evaluations"].min()), int(short["evaluations"].max())
        used = f"{low:,} to " * (low < high) + counted(high, "evaluation")
        yield f"{algorithm} returned early in {counted(len(short), 'run')}, after {used}."


def _mixed_versions(runs: pd.DataFrame) -> Iterator[str]:
    distinct = runs[[*CELL, "library_versions"]].dropna().drop_duplicates()
    rows = [
        (*cell, library, version)
        for *cell, versions in distinct[distinct.duplicated(CELL, keep=False)].itertuples(index=False)
        for library, version in json.loads(versions).items()
    ]
    used = pd.DataFrame(rows, columns=[*CELL, "library", "version"]).drop_duplicates()
    for library, mixed in used[used.duplicated([*CELL, "library"], keep=False)].groupby("library"):
        yield (
            f"Runs of {_some(mixed['algorithm'])} on {_some(mixed['function'])} mix versions of {library} "
            f"({listing(sorted(set(mixed['version'])))}); `ccpso discard` lets you redo them."
        )


def _some(labels: pd.Series) -> str:
    names = list(labels.unique())
    return listing(
        names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    )
