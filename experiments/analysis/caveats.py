"""What a reader of a table should know about the runs behind it."""

import json
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.statistics import ordering
from experiments.analysis.statistics.cells import CELL
from experiments.text.wording import counted, listing, listing_of_some
from experiments.traces import CONTEXT

COLUMNS = ["best_value", "budget", "evaluations", "library_versions", "nfailed", *CONTEXT, *ordering.COLUMNS]
"""The columns that `caveats` reads besides the labels. Without one, it is silent on that subject."""


def caveats(runs: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on each thing that could mislead: mixed versions, errors, noise, failures and early ends."""
    yield from _mixed_versions(runs)
    yield from _errors(runs)
    yield from _noise(runs)
    yield from failed_evaluations(runs)
    yield from _early_returns(runs)


def _errors(runs: pd.DataFrame) -> Iterator[str]:
    if "optimal_value" not in runs:
        return
    errors = runs[runs["optimal_value"].notna()]
    if len(errors):
        which = "Values" if len(errors) == len(runs) else f"For {listing_of_some(errors['function'])}, values"
        yield f"{which} are errors: f minus the problem's optimal value."
    beyond_optimum = errors[ordering.Sample.of(errors).costs < 0]
    maximised = ordering.is_maximised(beyond_optimum)
    noise = "noise"
    if ordering.is_constrained(beyond_optimum).any():
        noise = f"the constraints' tolerance, {noise}"
    negative = beyond_optimum[~maximised]
    if len(negative):
        yield (
            f"Errors are negative in {counted(len(negative), 'run')} on {listing_of_some(negative['function'])}, down "
            f"to {negative['best_value'].min():.2e}. Beyond rounding, the cause is {noise}, a function that is meant "
            "for maximising (set maximize), or a wrong optimal value."
        )
    positive = beyond_optimum[maximised]
    if len(positive):
        yield (
            f"Values exceed the maximum in {counted(len(positive), 'run')} on {listing_of_some(positive['function'])}, "
            f"by up to {positive['best_value'].max():.2e}. Beyond rounding, the cause is {noise} "
            "or a wrong optimal value."
        )


def _noise(runs: pd.DataFrame) -> Iterator[str]:
    if "noise" not in runs:
        return
    noisy = runs[runs["noise"].fillna(0) > 0]
    if len(noisy):
        yield (
            f"Under the noise of {listing_of_some(noisy['function'])}, a run's final value is the mean of fresh "
            "evaluations of its best point."
        )


def failed_evaluations(runs: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence if evaluations gave NaN or were skipped. It names the cell with the largest share."""
    if not {"nfailed", "evaluations"} <= set(runs):
        return
    counts = runs[[*CELL, "evaluations"]].assign(failed=runs["nfailed"].astype("Int64").fillna(0).astype(int))
    affected = counts[counts["failed"] > 0]
    if not len(affected):
        return
    by_cell = counts.groupby(CELL, sort=False, observed=True).sum()
    shares = by_cell["failed"] / by_cell["evaluations"]
    function, _, algorithm = shares.idxmax()
    yield (
        f"{counted(affected['failed'].sum(), 'evaluation')} failed in {counted(len(affected), 'run')} on "
        f"{listing_of_some(affected['function'])}. Failed evaluations count against the budget; the largest share is "
        f"{100 * shares.max():.3g}%, for {algorithm} on {function}."
    )


def _early_returns(runs: pd.DataFrame) -> Iterator[str]:
    if not {"budget", "evaluations"} <= set(runs):
        return
    for algorithm, short in runs[runs["evaluations"] < runs["budget"]].groupby("algorithm", sort=False):
        fewest = int(short["evaluations"].min())
        most = int(short["evaluations"].max())
        used = counted(most, "evaluation")
        if fewest < most:
            used = f"{fewest:,} to {used}"
        yield f"{algorithm} returned early in {counted(len(short), 'run')}, after {used}."


def _mixed_versions(runs: pd.DataFrame) -> Iterator[str]:
    if "library_versions" not in runs:
        return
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
