"""Carrying a problem's constraints to the workers: as a table's plain data, or in the pickle of a callable.

A table's constraint is "file.py:name", which names SciPy's objects, or has the keys of one of SciPy's three forms:

    { type = "ineq", fun = "file.py:name", args = [...] }
    { fun = "file.py:name", lb = ..., ub = ... }
    { A = [[...]], lb = ..., ub = ..., keep_feasible = ... }

Pickles in stored results folders refer to the classes of this module by name.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from algorithms.callables.pickling import name_of
from algorithms.problem.bounds import as_numbers
from algorithms.problem.constraints import arguments_of, as_constraint_list

IN_THE_PICKLE = "python"
"""Stands for a function's constraints in its keywords, if its bundle holds a `WithConstraints`."""


@dataclass(frozen=True, eq=False)
class WithConstraints:
    """A callable and its constraints. They are pickled as one, so that they still share whatever state they have."""

    function: Callable[..., Any]
    constraints: list[Any]

    @property
    def __name__(self) -> str:
        return name_of(self.function)

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        return self.function(*arguments, **parameters)


@dataclass(frozen=True, eq=False)
class _LinearConstraint:
    """What SciPy's class of that name says, in a form whose hash depends on neither SciPy nor the matrix's storage."""

    shape: tuple[int, int]
    entries: tuple[Any, tuple[Any, Any]]
    """The values that are not zero, with their rows and columns."""
    lb: Any
    ub: Any
    keep_feasible: Any

    @property
    def A(self) -> Any:
        from scipy import sparse

        return sparse.csr_array(self.entries, shape=self.shape)


def from_table(entries: Sequence[Any], load: Callable[[str], Any]) -> list[Any]:
    """Return a table's constraints as `minimize` takes them. `load` returns the object that "file.py:name" names."""
    constraints: list[Any] = []
    for entry in entries:
        if isinstance(entry, str):
            named = load(entry)
            if callable(named):
                raise ValueError(
                    f"{entry} is a function, which does not say where it is feasible. For c(x) >= 0 write "
                    f'{{ type = "ineq", fun = "{entry}" }}, and for c(x) <= 0 write {{ fun = "{entry}", ub = 0 }}'
                )
            constraints += as_constraint_list(named)
        elif isinstance(entry, Mapping):
            fields = dict(entry)
            if isinstance(fields.get("fun"), str):
                fields["fun"] = load(fields["fun"])
            constraints.append(fields if "type" in fields else SimpleNamespace(**{"lb": None, "ub": None} | fields))
        else:
            constraints.append(entry)
    return constraints


def essence(constraint: Any) -> Any:
    """Return a checked constraint without its derivatives and caches, which bear on no result and so on no run id."""
    if isinstance(constraint, Mapping):
        return {"type": str(constraint["type"]).lower(), "fun": constraint["fun"], "args": arguments_of(constraint)}
    # Adding 0.0 turns -0.0 into 0.0, so both give one run id.
    lb = as_numbers("lb", -np.inf if constraint.lb is None else constraint.lb).ravel() + 0.0
    ub = as_numbers("ub", np.inf if constraint.ub is None else constraint.ub).ravel() + 0.0
    if hasattr(constraint, "fun"):
        return SimpleNamespace(fun=constraint.fun, lb=lb, ub=ub)
    if not hasattr(constraint, "A"):
        return SimpleNamespace(lb=lb, ub=ub, keep_feasible=np.asarray(getattr(constraint, "keep_feasible", False)))

    from scipy import sparse

    given = constraint.A if sparse.issparse(constraint.A) else np.atleast_2d(as_numbers("A", constraint.A))
    matrix = sparse.coo_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()  # This also sorts the entries.
    matrix.eliminate_zeros()
    entries = matrix.data, (matrix.row.astype(np.int64), matrix.col.astype(np.int64))
    keep_feasible = np.array(getattr(constraint, "keep_feasible", False), dtype=bool)
    return _LinearConstraint((int(matrix.shape[0]), int(matrix.shape[1])), entries, lb, ub, keep_feasible)
