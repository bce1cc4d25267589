"""What a reader of a table should know about the runs behind it."""

import json
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.statistics.cells import CELL
from experiments.wording import counted, listing, listing_of_some

COLUMNS = ["best_value", "budget", "evaluations", "library_versions", "optimal_value"]
"""The columns that `caveats` needs besides the labels."""


def caveats(runs: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on each thing that could mislead: mixed versions, errors as values, or runs that ended early."""
    yield from _mixed_versions(runs)
    yield from _errors(runs)
    yield from _early_returns(runs)


def _errors(runs: pd.DataFrame) -> Iterator[str]:
    errors = runs[runs["optimal_value"].notna()]
    if len(errors):
        which = "Values" if len(errors) == len(runs) else f"For {listing_of_some(errors['function'])}, values"
        yield f"{which} are errors: f minus the problem's optimal value."
    negative = errors[errors["best_value"] < 0]
    if len(negative):
        yield (
            f"Errors are negative in {counted(len(negative), 'run')} on {listing_of_some(negative['function'])}, down "
            f"to {negative['best_value'].min():.2e}. Beyond rounding, the cause is noise (a run keeps its luckiest "
            "value), a function that is meant for maximising (return its negative), or a wrong optimal value."
        )


def _early_returns(runs: pd.DataFrame) -> Iterator[str]:
    for algorithm, short in runs[runs["evaluations"] < runs["budget"]].groupby("algorithm", sort=False):
        fewest = int(short["evaluations"].min())
        most = int(short["evaluations"].max())
        used = counted(most, "evaluation")
        if fewest < most:
            used = f"{fewest:,} to {used}"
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
            f"Runs of {listing_of_some(mixed['algorithm'])} on {listing_of_some(mixed['function'])} mix versions of "
            f"{library} ({listing(sorted(set(mixed['version'])))}); `ccpso discard` lets you redo them."
        )
