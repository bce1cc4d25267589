"""SciPy's three forms of constraints, turned into inequalities g <= 0 and equalities h == 0."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Indices
from algorithms.problem.bounds import Mask, as_numbers


class Limits:
    """The limits lb <= c <= ub on the values c of one constraint, split into inequalities and equalities."""

    def __init__(self, name: str, lb: Floats, ub: Floats, size: int) -> None:
        if not {lb.size, ub.size} <= {1, size}:
            raise ValueError(f"{name} has {size} values, but {max(lb.size, ub.size)} limits")
        self.name = name
        lb, ub = np.broadcast_to(lb.ravel(), size), np.broadcast_to(ub.ravel(), size)
        above = np.flatnonzero(np.isfinite(ub) & (lb < ub))
        below = np.flatnonzero(np.isfinite(lb) & (lb < ub))
        self.inequality_rows: Indices = np.concatenate((above, below))
        self.inequality_signs = np.concatenate((np.ones(len(above)), -np.ones(len(below))))
        self.inequality_limits = np.concatenate((ub[above], lb[below]))
        self.equality_rows: Indices = np.flatnonzero(lb == ub)
        self.equality_limits = lb[self.equality_rows]

    def inequalities(self, values: Floats) -> Floats:
        """Return g, which is at most zero where `values` are within their limits."""
        g: Floats = self.inequality_signs * (values[self.inequality_rows] - self.inequality_limits)
        return g

    def equalities(self, values: Floats) -> Floats:
        """Return h, which is zero where `values` equal their limits."""
        return values[self.equality_rows] - self.equality_limits


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A constraint whose values come from a function of one point. Their number is known once it has been called."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    lb: Floats
    ub: Floats
    kind: str = ""
    """The "type" of one that was given as a dict, and so states no limits of its own."""

    def __call__(self, point: Floats) -> Any:
        return self.function(point, *self.args)


@dataclass(frozen=True, eq=False)
class Linear:
    """A constraint on `matrix @ x`, where `matrix` is a SciPy sparse array. It costs no evaluation."""

    matrix: Any
    limits: Limits
    keep_feasible: Mask
    """A boolean per row: whether the function may be called only where the row holds."""


class Constraints:
    """The constraints that were given as `constraints=`, beside any that the function returns in its `Outputs`."""

    def __init__(self, given: Any, dimension: int) -> None:
        self.nonlinear: list[Nonlinear] = []
        self.linear: list[Linear] = []
        for number, constraint in enumerate(as_constraint_list(given)):
            name = f"constraints[{number}]"
            if isinstance(constraint, Mapping):
                self.nonlinear.append(_from_dict(name, constraint))
            elif hasattr(constraint, "fun") and hasattr(constraint, "lb"):
                self.nonlinear.append(_from_nonlinear_constraint(name, constraint))
            elif hasattr(constraint, "A") and hasattr(constraint, "lb"):
                self.linear.append(_from_linear_constraint(name, constraint, dimension))
            elif hasattr(constraint, "lb") and hasattr(constraint, "ub"):
                self.linear.append(_from_bounds(name, constraint, dimension))
            else:
                raise ValueError(
                    f"{name} is a {type(constraint).__name__}; expected SciPy's LinearConstraint, "
                    'NonlinearConstraint or Bounds, or a dict such as {"type": "ineq", "fun": c} for c(x) >= 0'
                )

    def __bool__(self) -> bool:
        return bool(self.nonlinear or self.linear)

    @property
    def keeps_any_feasible(self) -> bool:
        """Whether any linear constraint has `keep_feasible`."""
        return any(constraint.keep_feasible.any() for constraint in self.linear)

    def linear_jacobians(self, dimension: int) -> tuple[Any, Any]:
        """Return the sparse Jacobians of the linear inequalities and equalities, which are the last of each kind."""
        (of_inequalities, _), (of_equalities, _) = self.linear_systems(dimension)
        return of_inequalities, of_equalities

    def linear_systems(
        self, dimension: int, *, only_kept: bool = False
    ) -> tuple[tuple[Any, Floats], tuple[Any, Floats]]:
        """Return A and b of A x <= b, and those of A x == b; if `only_kept`, for the rows that have `keep_feasible`."""
        from scipy import sparse

        a, b = [sparse.csr_array((0, dimension))], [np.empty(0)]
        a_eq, b_eq = [sparse.csr_array((0, dimension))], [np.empty(0)]
        for constraint in self.linear:
            limits = constraint.limits
            is_wanted = constraint.keep_feasible | (not only_kept)
            wanted = is_wanted[limits.inequality_rows]
            signs = limits.inequality_signs[wanted]
            a.append(constraint.matrix[limits.inequality_rows[wanted]].multiply(signs[:, None]))
            b.append(signs * limits.inequality_limits[wanted])
            wanted = is_wanted[limits.equality_rows]
            a_eq.append(constraint.matrix[limits.equality_rows[wanted]])
            b_eq.append(limits.equality_limits[wanted])
        inequalities = sparse.vstack(a, format="csr"), np.concatenate(b)
        return inequalities, (sparse.vstack(a_eq, format="csr"), np.concatenate(b_eq))


def as_constraint_list(given: Any) -> Sequence[Any]:
    """Return the constraints as a sequence, whether there are none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Collection) and not isinstance(given, Mapping | str) else [given]


def arguments_of(constraint: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return the "args" of a dict constraint. As in SciPy, an array is unpacked like a list."""
    args = constraint.get("args", ())
    is_sequence = isinstance(args, list | tuple) or (isinstance(args, np.ndarray) and args.ndim > 0)
    return tuple(args) if is_sequence else (args,)


def _from_dict(name: str, constraint: Mapping[str, Any]) -> Nonlinear:
    kind = str(constraint.get("type")).lower()
    if kind not in ("eq", "ineq"):
        raise ValueError(f'{name}: expected "type" to be "eq" or "ineq", got {constraint.get("type")!r}')
    if not callable(constraint.get("fun")):
        raise ValueError(f'{name}: expected a function under "fun"')
    if limits := constraint.keys() & {"lb", "ub"}:  # Other keys are ignored, as in SciPy.
        raise ValueError(f'{name}: a dict takes no "{min(limits)}"; give limits as NonlinearConstraint(fun, lb, ub)')
    ub = np.array([0.0 if kind == "eq" else np.inf])
    return Nonlinear(name, constraint["fun"], arguments_of(constraint), np.zeros(1), ub, kind)


def _from_nonlinear_constraint(name: str, constraint: Any) -> Nonlinear:
    if np.any(getattr(constraint, "keep_feasible", False)):
        raise ValueError(
            f"{name}: keep_feasible cannot be promised for a nonlinear constraint, whose value is known only after an "
            "evaluation. Let the function return NaN where it cannot be computed"
        )
    if not callable(constraint.fun):
        raise ValueError(f"{name}: expected a function, got a {type(constraint.fun).__name__}")
    return Nonlinear(name, constraint.fun, (), *_read_limits(name, constraint))


def _from_linear_constraint(name: str, constraint: Any, dimension: int) -> Linear:
    from scipy import sparse

    given = constraint.A if sparse.issparse(constraint.A) else np.atleast_2d(as_numbers(name, constraint.A))
    matrix = sparse.csr_array(given, dtype=np.float64)
    rows, columns = matrix.shape
    if columns != dimension:
        raise ValueError(f"{name}: its matrix has {columns} columns, for {dimension} variables")
    if not np.isfinite(matrix.data).all():
        raise ValueError(f"{name}: its matrix holds a number that is not finite")
    keep_feasible = np.broadcast_to(getattr(constraint, "keep_feasible", False), rows).astype(bool)
    return Linear(matrix, Limits(name, *_read_limits(name, constraint), rows), keep_feasible)


def _from_bounds(name: str, bounds: Any, dimension: int) -> Linear:
    from scipy import sparse

    limits = Limits(name, *_read_limits(name, bounds), dimension)
    keep_feasible = np.broadcast_to(getattr(bounds, "keep_feasible", False), dimension).astype(bool)
    return Linear(sparse.eye_array(dimension, format="csr"), limits, keep_feasible)


def _read_limits(name: str, constraint: Any) -> tuple[Floats, Floats]:
    lb = as_numbers(name, -np.inf if constraint.lb is None else constraint.lb).ravel()
    ub = as_numbers(name, np.inf if constraint.ub is None else constraint.ub).ravel()
    if lb.size != ub.size and 1 not in (lb.size, ub.size):
        raise ValueError(f"{name} has {lb.size} lower and {ub.size} upper limits")
    if not ((lb <= ub) & (lb < np.inf) & (ub > -np.inf)).all():
        raise ValueError(f"{name}: no value lies within its limits; expected lb <= ub, and no NaN")
    return lb, ub
