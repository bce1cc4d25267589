"""The derivatives of the cost and the constraints by the continuous variables, from differences."""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Floats
from algorithms.parts.derivatives.differences import differentiate
from algorithms.parts.derivatives.noise import EXACT_STEP, measure_noise
from algorithms.parts.derivatives.stencil import first_offsets
from algorithms.parts.derivatives.steps import STEP_RANGE, Steps
from algorithms.parts.derivatives.trials import one_worker
from algorithms.parts.proposals import Ahead, Proposal, Proposing, first_proposal, looking_ahead
from algorithms.parts.sqp.grouped_differences import GroupedDifferences
from algorithms.parts.sqp.problem import Point, ScaledProblem
from algorithms.parts.sqp.qp.hessian import MAX_DENSE_VARIABLES

_FORWARD_STEP = 1.5e-8
"""The step of a forward difference on exact outputs, relative to the variable's size."""
_CENTRAL_STEP = 6e-6
"""The step of a central difference on exact outputs, relative to the variable's size."""
_NOISE_CLEARANCE = 1e-3
"""Noise is measured this far inside the constraints that have `keep_feasible`."""
_MIN_GROUPED_VARIABLES = 50
"""With fewer variables, no pattern is learned."""
_BATCHES_WORTH_A_PATTERN = 4
"""Nor is one if a linearisation takes fewer batches than this."""
_MAX_SPARSE_SHARE = 0.1
"""A large Jacobian is kept sparse if at most this fraction of its entries are not zero."""


class Derivatives(NamedTuple):
    """Derivatives of the cost, and of the constraints with a row for each. Those are an array or a sparse array."""

    of_cost: Floats
    of_constraints: Any

    def of_lagrangian(self, multipliers: Floats) -> Floats:
        """Return the derivatives of the cost plus the constraints times their multipliers."""
        derivatives: Floats = self.of_cost + multipliers @ self.of_constraints
        return derivatives


class Linearization(NamedTuple):
    """What differences show at a point."""

    slopes: Derivatives
    curvatures: Derivatives | None
    """The second derivative along each variable, if the differences were central or grouped."""
    lower: Floats
    upper: Floats
    """The limits of a step: the bounds, or zero in a direction in which the function fails."""


class Linearizer:
    """Takes differences along the continuous variables, in batches and within the bounds.

    Each variable needs an evaluation of its own, unless `GroupedDifferences` finds that all outputs are sparse.
    `batch_size` returns how many points can be evaluated in the time of one.
    """

    def __init__(self, problem: ScaledProblem, batch_size: Callable[[], int] = one_worker) -> None:
        self.batch_size = batch_size
        self.forward_step = _FORWARD_STEP
        self.central_step = _CENTRAL_STEP
        self.is_noisy = False
        self._problem = problem
        self._grouped: GroupedDifferences | None = None
        n, reals = len(problem.reals), problem.reals
        self._steps = Steps(problem.lower[reals], problem.upper[reals], np.ones(n), np.zeros(n, dtype=bool))

    @property
    def cost(self) -> float:
        """The evaluations of one linearisation by forward differences."""
        return min(len(self._problem.reals), self._grouped.cost if self._grouped else math.inf)

    def copy_for_one_worker(self) -> "Linearizer":
        """Return a linearizer with these steps, which learns no pattern and shares nothing that changes."""
        other = copy.copy(self)
        other.batch_size, other._grouped = one_worker, None
        return other

    def prepare(self, point: Point, rng: Generator, ahead: Ahead = tuple) -> Proposing[None]:
        """Lengthen the steps if the outputs are noisy or rounded near `point`, and learn their pattern if that pays.

        `ahead` gives what the descent will propose first if they are exact.
        """
        problem = self._problem
        x = problem.moved(point.x, self._steps.generic_point(point.x[problem.reals], rng) - point.x[problem.reals])
        x = problem.clear_of_kept_constraints(x, _NOISE_CLEARANCE)
        seed = rng.integers(2**63)  # Both measurements take the same line, whose points are paid for once.

        def step_for(base: Point, columns: Any) -> Proposing[float]:
            def function(rows: Floats) -> Proposing[Floats]:
                outputs = yield from self._outputs(base, rows)
                return outputs[:, columns]

            x, y = base.x[problem.reals], base.outputs[columns]
            noise = yield from measure_noise(function, x, y, self._steps, np.random.default_rng(seed))
            return noise.step

        def line_and_differences() -> Iterator[Proposal]:
            yield from first_proposal(step_for(point._replace(x=problem.nearest_allowed(x[None])[0]), [0]))
            yield from ahead()

        base = yield from looking_ahead(problem.evaluate(x), line_and_differences)
        if base.has_failed:
            base = point
        step = yield from step_for(base, [0])  # By itself, since many exact constraints would hide a noisy cost.
        if not problem.is_linear.all():
            has_moved = ~problem.is_linear & (base.constraints != point.constraints)  # Some follow only integers.
            of_constraints = yield from step_for(
                base, 1 + np.flatnonzero(has_moved if has_moved.any() else ~problem.is_linear)
            )
            step = max(step, of_constraints)
        self.is_noisy = step >= EXACT_STEP
        if self.is_noisy:
            self.forward_step = step
            self.central_step = min(step ** (2 / 3), STEP_RANGE[1])
        # Moving many variables at once would cross the kept constraints, and such a point is not evaluated as given.
        is_slow = len(problem.reals) >= max(_MIN_GROUPED_VARIABLES, _BATCHES_WORTH_A_PATTERN * self.batch_size())
        if is_slow and not problem.has_kept_constraints:
            self._grouped = GroupedDifferences(problem, self._steps)
            yield from self._grouped.learn(base, rng)

    def lengths(self, point: Point, min_size: float, *, central: bool) -> Floats:
        """Return the shortest steps that noise and rounding allow."""
        sizes = np.maximum(np.abs(point.x[self._problem.reals]), min_size)
        return sizes * (self.central_step if central else self.forward_step)

    def linearize(self, point: Point, lengths: Floats, *, central: bool) -> Proposing[Linearization]:
        """Return the derivatives from steps of these lengths. A point that fails is tried on the other side."""
        problem, steps = self._problem, self._steps
        lengths = np.minimum(lengths, (steps.upper - steps.lower) / 4)
        base = yield from self._base(point, lengths)
        x = base.x[problem.reals]
        wanted = first_offsets(x, lengths, steps.upper)
        found = yield from differentiate(partial(self._outputs, base), x, base.outputs, wanted, steps, central=central)

        taken = found.first.steps
        lower, upper = steps.lower - point.x[problem.reals], steps.upper - point.x[problem.reals]
        upper[(taken == 0) | ((taken < 0) & (wanted > 0))] = 0.0
        lower[(taken == 0) | ((taken > 0) & (wanted < 0))] = 0.0
        curvatures = None if found.curvatures is None else self._as_derivatives(found.curvatures)
        return Linearization(self._as_derivatives(found.slopes, point), curvatures, lower, upper)

    def linearize_by_pattern(self, point: Point, *, central: bool) -> Proposing[Linearization | None]:
        """Return the derivatives from short steps of many variables at once, or None if there is no such pattern."""
        if self._grouped is None:
            return None
        found = yield from self._grouped.at(point, central=central)
        if found is None:
            return None
        x = point.x[self._problem.reals]
        slopes, curvatures = found
        limits = self._steps.lower - x, self._steps.upper - x
        return Linearization(self._as_derivatives(slopes, point), self._as_derivatives(curvatures), *limits)

    def _base(self, point: Point, lengths: Floats) -> Proposing[Point]:
        """Return the point around which the differences are taken, so that `keep_feasible` moves none of them."""
        x = self._problem.clear_of_kept_constraints(point.x, 2 * lengths.max())
        if x is point.x:
            return point
        base = yield from self._problem.evaluate(x)
        return point if base.has_failed else base

    def _outputs(self, base: Point, rows: Floats) -> Proposing[Floats]:
        points = np.tile(base.x, (len(rows), 1))
        points[:, self._problem.reals] = rows
        return self._problem.outputs(points)

    def _as_derivatives(self, rows: sparse.csr_array, point: Point | None = None) -> Derivatives:
        """Split a matrix with a row per output. Linear constraints get their exact slopes at `point`."""
        problem = self._problem
        is_small = len(problem.reals) <= MAX_DENSE_VARIABLES
        matrix = rows.toarray()[1:] if is_small else rows[1:]
        if problem.is_linear.any() and point is not None:
            exact = problem.linear_jacobian(point.x)[:, problem.reals]
            if is_small:
                matrix[problem.is_linear] = exact.toarray()
            else:
                stacked = sparse.vstack((matrix[~problem.is_linear], exact), format="csr")
                matrix = stacked[np.argsort(np.argsort(problem.is_linear, kind="stable"))]
        if not is_small and matrix.nnz > _MAX_SPARSE_SHARE * np.prod(matrix.shape):
            matrix = matrix.toarray()
        return Derivatives(rows[:1].toarray()[0], matrix)


def scale_rows(matrix: Any, factors: Floats) -> Any:
    """Return an array or a sparse array with each row multiplied by its factor."""
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.diags_array(factors) @ matrix)
    return matrix * factors[:, None]
