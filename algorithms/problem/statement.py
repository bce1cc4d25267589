"""A problem as the user states it, and as it stands once every part of that has been checked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.parameters import checked, flag, one_of, positive, real
from algorithms.problem.ambiguity import check_bounds_are_pairs, check_x0_is_points
from algorithms.problem.bounds import as_numbers, as_pairs, read_bounds, read_mask, read_scales, read_starts
from algorithms.problem.constraints import Constraints
from algorithms.problem.function import UserFunction
from algorithms.problem.polytope import Polytope
from algorithms.problem.space import Space

DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class ProblemStatement:
    """The fields of `ccpso.Problem`, as they were given. `minimize` documents them.

    Those after `optimal_value` are the one table of a problem's keywords, for `minimize`, `Optimizer` and experiments.
    A keyword that can be checked by itself has its "check". The `function` is None where values are told or logged.
    """

    function: Any
    bounds: Any = None
    vectorized: bool = False
    optimal_value: float | None = None
    _: KW_ONLY
    x0: Any = None
    x_scale: Any = None
    log_scale: Any = None
    integrality: Any = None
    maximize: bool = field(default=False, metadata={"check": flag})
    constraints: Any = None
    constraint_tolerance: float | None = field(default=None, metadata={"check": real(0, math.inf)})
    on_error: str = field(default="raise", metadata={"check": one_of("choice", ("raise", "skip"))})
    timeout: float | None = field(default=None, metadata={"check": positive})

    def __post_init__(self) -> None:
        for name in ("bounds", "constraints"):  # Each is read more than once.
            if isinstance(getattr(self, name), Iterator):
                object.__setattr__(self, name, list(getattr(self, name)))

    def as_keywords(self) -> dict[str, Any]:
        """Return the fields by name, from which an altered statement can be made."""
        return {name: getattr(self, name) for name in ProblemStatement.__dataclass_fields__}


PROBLEM_KEYWORDS = tuple(each.name for each in fields(ProblemStatement) if each.kw_only)
KEYWORD_CHECKS = {each.name: each.metadata["check"] for each in fields(ProblemStatement) if each.metadata}


@dataclass(frozen=True, eq=False)
class PosedProblem:
    """A checked problem of a known dimension, ready to be searched."""

    function: UserFunction
    space: Space
    constraints: Constraints
    constraint_tolerance: float
    tolerance_is_default: bool
    """Whether the user gave none, so that `Tolerances` suits it to each constraint."""
    sign: float
    """1 for a minimisation and -1 for a maximisation. A method minimises the function's value times this."""
    timeout: float | None
    polytope: Polytope | None
    """Where the function may be called, if any linear constraint has `keep_feasible`."""

    def decode(self, points: Floats) -> Floats:
        """Return the rows that the function is called with, for rows of box coordinates."""
        x = self.space.decode(points)
        return x if self.polytope is None else self.polytope.moved_inside(x)


def pose(
    statement: ProblemStatement, dimension: int | None = None, *, args: tuple[Any, ...] = (), clip_x0: bool = False
) -> PosedProblem:
    """Check a statement, and raise a ValueError that names the keyword if it is wrong or contradicts itself.

    Given the `dimension`, a single pair of bounds and a single number as `x0` serve for all variables.
    """
    space = _space(statement, dimension, clip_x0)
    constraints = Constraints(statement.constraints, space.dimension)
    on_error = _checked(statement, "on_error")
    function = UserFunction(
        statement.function,
        vectorized=statement.vectorized,
        args=args,
        constraints=constraints.nonlinear,
        skips_failures=on_error == "skip",
    )
    tolerance = _checked(statement, "constraint_tolerance")
    return PosedProblem(
        function,
        space,
        constraints,
        DEFAULT_TOLERANCE if tolerance is None else tolerance,
        tolerance_is_default=tolerance is None,
        sign=-1.0 if _checked(statement, "maximize") else 1.0,
        timeout=_checked(statement, "timeout"),
        polytope=Polytope(constraints, space) if constraints.keeps_any_feasible else None,
    )


def pose_in_box(function: Callable[[Floats], float], lower: Floats, upper: Floats) -> PosedProblem:
    """Return the problem of minimising a function of our own between bounds that need no check."""
    dimension = len(lower)
    none = np.zeros(dimension, bool)
    space = Space(lower, upper, np.empty((0, dimension)), None, is_log=none, is_integer=none)
    constraints = Constraints(None, dimension)
    return PosedProblem(UserFunction(function), space, constraints, DEFAULT_TOLERANCE, True, 1.0, None, None)


def _checked(statement: ProblemStatement, keyword: str) -> Any:
    value = getattr(statement, keyword)
    is_left_out = value is None and getattr(ProblemStatement, keyword) is None
    return None if is_left_out else checked(keyword, KEYWORD_CHECKS[keyword], value)


def _space(statement: ProblemStatement, dimension: int | None, clip_x0: bool) -> Space:
    bounds, x0 = statement.bounds, statement.x0
    if x0 is None and statement.x_scale is not None:
        raise ValueError("x_scale says how far the answer is from `x0`, so it needs `x0`")
    if dimension is None:
        check_bounds_are_pairs(bounds)
        check_x0_is_points(x0, bounds)
    if bounds is not None:
        bounds = as_pairs(bounds)
    if dimension is None and x0 is not None:
        dimension = _dimension_of(x0, bounds)
    lower, upper = read_bounds(bounds, dimension, may_be_open=x0 is not None)
    dimension = len(lower)
    return Space(
        lower,
        upper,
        starts=np.empty((0, dimension)) if x0 is None else read_starts(x0, lower, upper, clip=clip_x0),
        scales=None if statement.x_scale is None else read_scales(statement.x_scale, dimension),
        is_log=read_mask("log_scale", statement.log_scale, dimension),
        is_integer=read_mask("integrality", statement.integrality, dimension),
    )


def _dimension_of(x0: Any, pairs: Any) -> int:
    """A matrix holds a point per row, unless there are as many pairs of bounds as it has entries."""
    starts = as_numbers("x0", x0)
    if not starts.size:
        raise ValueError("x0 is empty; expected a number for each variable")
    has_a_pair_per_entry = pairs is not None and pairs.shape == (starts.size, 2)
    return starts.shape[1] if starts.ndim == 2 and not has_a_pair_per_entry else starts.size
