"""A checkpoint of `minimize` as a DataFrame."""

import os
from typing import Any

import numpy as np
import pandas as pd

from algorithms.checkpoints.description import problem_keywords
from algorithms.checkpoints.file import VERSION, read_unlocked
from algorithms.problem.outputs import FailedEvaluation, OutputsError
from algorithms.problem.reading.reader import OutputsReader
from algorithms.problem.statement import ProblemStatement, pose
from experiments.errors import InputError
from experiments.text.paths import user_path

_COLUMNS = ["fun", "failed", "violation", "error"]
_VECTORS = ("residuals", "inequalities", "equalities")


def load_search(checkpoint: str | os.PathLike[str]) -> pd.DataFrame:
    """Return a row for each evaluation in a checkpoint of `minimize` or `Optimizer`, also while the search runs.

    The rows are in the order in which the method asked for them. The columns are the variables `x0`, `x1`, ..., then
    `fun`, `failed`, `violation` (the largest of any constraint) and `error` (of a skipped evaluation). If the problem
    has `residuals`, `inequalities` or `equalities`, each is a column of arrays, in the terms of `Outputs`.
    Variables that have `names` go by those, with `_` appended to one that is also the name of another column.
    """
    path = user_path(os.fspath(checkpoint))
    try:
        contents = read_unlocked(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    if contents.version < VERSION:
        raise InputError(
            f"{path} is of an earlier ccpso and holds no points; repeat the call that wrote it to convert it"
        )
    if not contents.description:
        return pd.DataFrame(columns=_COLUMNS)

    keywords = problem_keywords(contents.description["problem"])
    problem = pose(ProblemStatement(None, **keywords), dimension=len(keywords["bounds"]))
    reader = OutputsReader(problem)
    points = np.empty((len(contents.log), problem.space.dimension))
    rows: list[dict[str, Any]] = []
    for _, _, x, outcome in contents.log.in_order():
        if x is None or outcome is None:
            continue
        try:
            outputs = reader.read(x, outcome)
        except OutputsError as error:  # It ended the search.
            outputs = reader.read(x, outcome := FailedEvaluation.of(error))
        points[len(rows)] = x
        rows.append(
            {
                "fun": problem.sign * outputs.cost,
                "failed": bool(np.isnan(outputs.cost)),
                "violation": outputs.violation,
                "error": outcome.summary if isinstance(outcome, FailedEvaluation) else None,
            }
            | {name: vector for name in _VECTORS if len(vector := getattr(outputs, name))}
        )
    names = contents.description.get("names") or [f"x{i}" for i in range(points.shape[1])]
    columns = [f"{name}_" if name in (*_COLUMNS, *_VECTORS) else name for name in names]
    variables = pd.DataFrame(points[: len(rows)], columns=columns, copy=False)
    outcomes = pd.DataFrame(rows) if rows else pd.DataFrame(columns=_COLUMNS)
    if not reader.has_constraints:
        outcomes["violation"] = 0.0
    return pd.concat([variables, outcomes], axis=1)
