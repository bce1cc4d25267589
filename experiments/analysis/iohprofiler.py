"""Runs in the IOHprofiler format, as iohinspector and IOHanalyzer read it."""

import json
import math
import re
from collections.abc import Callable, Iterator

import pandas as pd

from experiments.analysis.naming import renamed
from experiments.analysis.statistics.ordering import any_maximised
from experiments.errors import InputError
from experiments.functions import FUNCTIONS, coco
from experiments.grid.seeds import digest
from experiments.text.anonymity import without_folders
from experiments.traces import HITS, has_hits, with_hits

_IOH_VERSION = "0.3.18"
"""Readers choose their parser by this, so it is a version of `ioh`, not ours."""
_LARGEST_ID = 65_535
_OUR_SUITE = "ccpso"
_FIRST_BUILT_IN_ID = 1001
"""The ids below it are left to COCO's functions."""
_USER_IDS = range(2001, _LARGEST_ID + 1)
_HASH_LENGTH = 6


def iohprofiler_files(runs: pd.DataFrame, tell: Callable[[str], None]) -> Iterator[tuple[str, str]]:
    """Yield each file's relative name and its text. Runs keep the order of their seeds; solutions are left out."""
    if runs["dimension"].max() > _LARGEST_ID:
        raise InputError(f"the IOHprofiler format holds at most {_LARGEST_ID:,} dimensions")
    runs = renamed(with_hits(runs), None)
    ids = _function_ids(runs, tell)
    for algorithm, of_algorithm in runs.groupby("algorithm", sort=False):
        folder = _file_name(algorithm)
        if folder != algorithm:  # Two labels may then have the same file name.
            folder += f".{digest(algorithm)[:_HASH_LENGTH]}"
        for function, of_function in of_algorithm.groupby("function", sort=False):
            suite, number = ids[function]
            stem = f"f{number}_{_file_name(function)}"
            scenarios = []
            for dimension, cell in of_function.groupby("dimension"):
                path = f"data_{stem}/IOHprofiler_f{number}_DIM{dimension}.dat"
                yield f"{folder}/{path}", _traces(cell)
                scenarios.append({"dimension": int(dimension), "path": path, "runs": list(_summaries(cell))})
            caveat = "" if all(map(has_hits, of_function[HITS[0]])) else "; running times are upper bounds"
            source = without_folders(of_function["algorithm_source"].iloc[0])
            description = {
                "version": _IOH_VERSION,
                "suite": suite,
                "function_id": number,
                "function_name": function,
                "maximization": any_maximised(of_function),
                "algorithm": {"name": algorithm, "info": source + caveat},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(description, indent=1, allow_nan=False)


def _function_ids(runs: pd.DataFrame, tell: Callable[[str], None]) -> dict[str, tuple[str, int]]:
    """Return each function's suite and number. Where two would get the same, one takes the next free user's number."""
    sources = runs.groupby("function")["function_source"].first()
    uses = {label: source.rpartition("@")[0] for label, source in sources.items()}
    wanted = {label: _own_id(label, uses[label]) for label in sorted(uses, key=lambda label: label != uses[label])}
    owners = {pair: label for label, pair in reversed(wanted.items())}
    for label, pair in wanted.items():
        if owners[pair] != label:
            first = _hashed_place(label)
            candidates = ((_OUR_SUITE, _USER_IDS[place]) for place in range(first - len(_USER_IDS), first))
            free = next((each for each in candidates if each not in owners), None)
            if free is None:
                raise InputError(f"the IOHprofiler format holds at most {len(_USER_IDS):,} functions of your own")
            owners[free] = label
            tell(f"{owners[pair]} has the id {pair[1]}, so {label} gets {free[1]} in this export.")
    return {label: pair for pair, label in owners.items()}


def _own_id(label: str, use: str) -> tuple[str, int]:
    """Return the suite and number of a function: COCO's, a built-in's fixed one, or one derived from its label."""
    if use in coco.SUITE_OF:
        suite = coco.SUITE_OF[use]
        return suite.name, suite.functions.index(use) + 1
    if label == use and use in FUNCTIONS:
        return _OUR_SUITE, _FIRST_BUILT_IN_ID + FUNCTIONS.index(use)
    return _OUR_SUITE, _USER_IDS[_hashed_place(label)]


def _hashed_place(label: str) -> int:
    return int(digest(label), 16) % len(_USER_IDS)


def _file_name(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", label)


def _traces(cell: pd.DataFrame) -> str:
    """Return a .dat file. One reader starts a run at each header and the other at each evaluation 1, so it has both."""
    lines = []
    for counts, best in zip(cell["trace_evaluations"], cell["trace_best"], strict=True):
        lines += ["evaluations raw_y", *(f"{n} {y!r}" for n, y in zip(counts.tolist(), best.tolist(), strict=True))]
    return "\n".join(lines) + "\n"


def _summaries(cell: pd.DataFrame) -> Iterator[dict[str, object]]:
    for run in cell.itertuples():
        last = float(run.trace_best[-1])
        value = last if math.isfinite(last) else None  # JSON has no infinity.
        found_at = int(run.trace_evaluations[(run.trace_best == last).argmax()])
        best = {"evals": found_at, "x": [], "y": value}
        yield {"instance": int(run.seed) % _LARGEST_ID + 1, "evals": int(run.evaluations), "best": best}
