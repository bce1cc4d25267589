"""A problem in plain numbers, which is how a checkpoint says what its points are of."""

import json
from types import SimpleNamespace
from typing import Any

import numpy as np

from algorithms.problem.constraints import Linear
from algorithms.problem.statement import PosedProblem


def describe_problem(problem: PosedProblem) -> dict[str, Any]:
    """Return all of a problem but its code, under the names of `minimize`'s keywords."""
    space, constraints = problem.space, problem.constraints
    description = {
        "bounds": np.column_stack((space.lower, space.upper)),
        "x0": space.starts if len(space.starts) else None,
        "x_scale": space.scales if space.has_scales else None,
        "log_scale": space.is_log if space.is_log.any() else None,
        "integrality": space.is_integer if space.is_integer.any() else None,
        "maximize": problem.sign < 0,
        "constraints": [
            *({"lb": each.lb, "ub": each.ub} for each in constraints.nonlinear),
            *map(_describe_linear, constraints.linear),
        ],
    }
    return dict(as_plain(description))


def problem_keywords(description: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that state a described problem again. Its nonlinear constraints must not be called."""
    return description | {"constraints": [_constraint(**each) for each in description["constraints"]] or None}


def as_plain(value: object) -> Any:
    """Return a value as JSON gives it back. An object that JSON lacks counts by its class, not by its address."""

    def plain(each: object) -> object:
        return each.tolist() if isinstance(each, np.ndarray | np.generic) else type(each).__name__

    return json.loads(json.dumps(value, default=plain))


def differing_keys(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """Return the keys of `given` that have another value in `stored`. NaN equals NaN here."""
    return [key for key, value in given.items() if stored.get(key) != value and repr(stored.get(key)) != repr(value)]


def _describe_linear(constraint: Linear) -> dict[str, Any]:
    limits, matrix = constraint.limits, constraint.matrix.tocoo(copy=True)
    matrix.sum_duplicates()  # This also sorts the entries.
    matrix.eliminate_zeros()
    lb, ub = np.full(matrix.shape[0], -np.inf), np.full(matrix.shape[0], np.inf)
    for ends, sign in ((lb, -1), (ub, 1)):
        is_this_end = limits.inequality_signs == sign
        ends[limits.inequality_rows[is_this_end]] = limits.inequality_limits[is_this_end]
        ends[limits.equality_rows] = limits.equality_limits
    sparse_matrix = {"shape": matrix.shape, "rows": matrix.row, "columns": matrix.col, "entries": matrix.data}
    return {"lb": lb, "ub": ub, "matrix": sparse_matrix, "keep_feasible": constraint.keep_feasible}


def _constraint(lb: Any, ub: Any, matrix: dict[str, Any] | None = None, keep_feasible: Any = False) -> object:
    if matrix is None:
        return SimpleNamespace(fun=sum, lb=lb, ub=ub)
    from scipy import sparse

    places = np.array(matrix["rows"], int), np.array(matrix["columns"], int)
    a = sparse.csr_array((matrix["entries"], places), shape=matrix["shape"])
    return SimpleNamespace(A=a, lb=lb, ub=ub, keep_feasible=keep_feasible)
