"""Runs in the IOHprofiler format, as iohinspector and IOHanalyzer read it."""

import json
import math
import re
from collections.abc import Iterator

import pandas as pd

from experiments.analysis.statistics.ordering import any_maximised
from experiments.errors import InputError
from experiments.functions import FUNCTIONS
from experiments.traces import HITS, has_hits, with_hits

_IOH_VERSION = "0.3.18"
"""Readers choose their parser by this, so it is a version of `ioh`, not ours."""
_LARGEST_ID = 65_535
_FIRST_USER_ID = 101
_LATER_BUILT_INS = 60_000
"""Is added to the number of a built-in function after the hundredth, so that it is not that of a user's."""


def iohprofiler_files(runs: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """Yield each file's relative name and its text. Runs keep the order of their seeds; solutions are left out."""
    if runs["dimension"].max() > _LARGEST_ID:
        raise InputError(f"the IOHprofiler format holds at most {_LARGEST_ID:,} dimensions")
    runs = with_hits(runs)
    ids = _function_ids(runs)
    for position, (algorithm, of_algorithm) in enumerate(runs.groupby("algorithm", sort=False), 1):
        folder = _file_name(algorithm)
        if folder != algorithm:  # Two labels may then have the same file name.
            folder += f".{position}"
        for function, of_function in of_algorithm.groupby("function", sort=False):
            stem = f"f{ids[function]}_{_file_name(function)}"
            scenarios = []
            for dimension, cell in of_function.groupby("dimension"):
                path = f"data_{stem}/IOHprofiler_f{ids[function]}_DIM{dimension}.dat"
                yield f"{folder}/{path}", _traces(cell)
                scenarios.append({"dimension": int(dimension), "path": path, "runs": list(_summaries(cell))})
            caveat = "" if all(map(has_hits, of_function[HITS[0]])) else "; running times are upper bounds"
            description = {
                "version": _IOH_VERSION,
                "suite": "ccpso",
                "function_id": ids[function],
                "function_name": function,
                "maximization": any_maximised(of_function),
                "algorithm": {"name": algorithm, "info": of_function["algorithm_source"].iloc[0] + caveat},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(description, indent=1, allow_nan=False)


def _function_ids(runs: pd.DataFrame) -> dict[str, int]:
    """Return each function's number. A built-in has a fixed one. A user's function may have a later built-in's name."""
    fixed = {
        name: number if number < _FIRST_USER_ID else _LATER_BUILT_INS + number
        for number, name in enumerate(FUNCTIONS, 1)
    }
    sources = runs.groupby("function", sort=False)["function_source"].first()
    uses = {label: source.rpartition("@")[0] for label, source in sources.items()}
    others = [
        label for label, use in uses.items() if label not in fixed or (use != label and fixed[label] > _LATER_BUILT_INS)
    ]
    return fixed | {name: number for number, name in enumerate(others, _FIRST_USER_ID)}


def _file_name(label: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", label)


def _traces(cell: pd.DataFrame) -> str:
    """Return a .dat file. One reader starts a run at each header and the other at each evaluation 1, so it has both."""
    lines = []
    for counts, best in zip(cell["trace_evaluations"], cell["trace_best"], strict=True):
        lines += ["evaluations raw_y", *(f"{n} {y!r}" for n, y in zip(counts.tolist(), best.tolist(), strict=True))]
    return "\n".join(lines) + "\n"


def _summaries(cell: pd.DataFrame) -> Iterator[dict[str, object]]:
    for position, run in enumerate(cell.itertuples()):
        last = float(run.trace_best[-1])  # Unlike `best_value`, it is infinite for an infeasible run.
        value = last if math.isfinite(last) else None  # JSON has no infinity.
        found_at = int(run.trace_evaluations[(run.trace_best == last).argmax()])
        best = {"evals": found_at, "x": [], "y": value}
        yield {"instance": position % _LARGEST_ID + 1, "evals": int(run.evaluations), "best": best}
