"""Differential evolution whose children are repaired with a Jacobian, for problems with many local minima.

A random move almost never keeps an equality or an active inequality. So each child is first moved onto the linearised
constraints, which costs no evaluation, and again after its evaluation if it promises to replace its parent.
"""

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from algorithms.arrays import Floats, Indices
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.sqp.descent import Descent
from algorithms.portfolio.constrained.sqp.linearization import scale_rows

_REGULARISATION = 1e-10
"""The fraction by which the diagonal of the normal equations is raised, since constraints may be dependent."""


class RepairedPopulation:
    """A population around the point of a finished descent, whose Jacobian and merit it uses."""

    def __init__(self, problem: ScaledProblem, descent: Descent, rng: Generator, settings: ConstrainedSettings) -> None:
        self._problem = problem
        self._rng = rng
        self._settings = settings
        self.use_model_of(descent)
        centre = descent.point
        shape = settings.population_size, len(centre.x)
        points = centre.x + settings.population_spread * problem.distances * rng.standard_normal(shape)
        self._members = self._evaluated(points, [centre] * len(points), repairs_all=True)

    @property
    def best(self) -> Point:
        """The best member."""
        return min(self._members, key=self._key)

    @property
    def has_collapsed(self) -> bool:
        """Whether the members are all but the same."""
        return bool(np.ptp([each.x for each in self._members], axis=0).max() < self._settings.collapsed_spread)

    def use_model_of(self, descent: Descent) -> None:
        """Repair and judge points by the Jacobian and the weights of this descent from now on."""
        self._descent = descent
        if descent.model is not None:
            self._rows = scale_rows(descent.model.jacobian, descent.model.reciprocal_lengths)

    def advance(self) -> None:
        """Give each member a child by current-to-pbest mutation, and keep the better of the two."""
        settings, rng = self._settings, self._rng
        members = sorted(self._members, key=self._key)
        x = np.array([each.x for each in members])
        size, n = x.shape
        elite = x[rng.integers(int(settings.elite_share * size), size=size)]
        order = rng.permutation(size)
        moves = rng.uniform(*settings.mutation_range, (size, 1)) * (elite - x + x[order] - x[np.roll(order, 1)])
        is_crossed = rng.random((size, n)) < float(n) ** -rng.random((size, 1))  # From one variable to all.
        is_crossed[np.arange(size), rng.integers(n, size=size)] = True
        children = self._evaluated(x + is_crossed * moves, members, repairs_all=False)
        self._members = [min(pair, key=self._key) for pair in zip(children, members, strict=True)]

    def _key(self, point: Point) -> tuple[float, float]:
        """Sort by the merit, but first by the violation of constraints that no repair can reach."""
        model = self._descent.model
        if model is None or point.has_failed:
            return self._problem.rank(point)
        beyond_repair = self._problem.largest_violation(np.where(model.row_lengths == 0, point.constraints, 0.0))
        return (beyond_repair if beyond_repair > self._problem.tolerance else 0.0), self._descent.merit(point)

    def _evaluated(self, points: Floats, parents: list[Point], *, repairs_all: bool) -> list[Point]:
        """Repair the points, evaluate them, and repair again those that are infeasible and might beat their parent."""
        problem, descent, model = self._problem, self._descent, self._descent.model
        points = np.clip(points, problem.lower, problem.upper)
        if model is None:
            return problem.evaluate_batch(points)
        for x, parent in zip(points, parents, strict=True):
            if not parent.has_failed:
                x[:] = self._repaired(x, parent.constraints + model.jacobian @ (x - parent.x)[problem.reals])
        children = problem.evaluate_batch(points)

        def deserves_repair(child: Point, parent: Point) -> bool:
            if child.has_failed or child.violation <= problem.tolerance:
                return False
            missed = np.where(problem.violations(child.constraints) > 0, child.constraints, 0.0)
            return repairs_all or child.cost + float(descent.multipliers @ missed) < descent.merit(parent)

        rows = list(range(len(children)))
        for _ in range(self._settings.repairs):
            rows = [row for row in rows if deserves_repair(children[row], parents[row])]
            if not rows:
                break
            points = np.array([self._repaired(children[row].x, children[row].constraints) for row in rows])
            repaired = dict(zip(rows, problem.evaluate_batch(points), strict=True))
            rows = [row for row in rows if self._key(repaired[row]) < self._key(children[row])]
            for row in rows:
                children[row] = repaired[row]
        return children

    def _repaired(self, x: Floats, constraints: Floats) -> Floats:
        """Return `x` moved onto the linearised constraints, whose values at `x` are given.

        The move is the shortest in a randomly weighted norm. So it is sometimes spread over many variables, and
        sometimes left to a few, which keeps the others in their local minima.
        """
        problem, model = self._problem, self._descent.model
        assert model is not None
        distances = constraints * model.reciprocal_lengths
        lower, upper = (problem.lower - x)[problem.reals], (problem.upper - x)[problem.reals]
        unevenness = self._settings.repair_unevenness * self._rng.random()
        weights = np.exp(unevenness * self._rng.standard_normal(len(lower)))
        step = np.zeros(len(lower))
        is_held = problem.is_equality & (model.row_lengths > 0)
        for _ in range(self._settings.repair_passes):
            misses = distances + self._rows @ step
            if problem.largest_violation(misses * model.row_lengths) <= problem.tolerance:
                break
            is_held |= misses > 0
            step += self._shortest_step(np.flatnonzero(is_held), misses, weights)
            weights[(step < lower) | (step > upper)] = 0.0
            step = step.clip(lower, upper)
        return problem.moved(x, step)

    def _shortest_step(self, held: Indices, misses: Floats, weights: Floats) -> Floats:
        rows = self._rows[held]
        try:
            if sparse.issparse(rows):
                weighted = rows.copy()
                weighted.data *= weights[weighted.indices]
                normal = (weighted @ rows.T).tocsc()
                raised = sparse.diags_array(_REGULARISATION * (normal.diagonal() + 1))
                multipliers = splu((normal + raised).tocsc()).solve(misses[held])
            else:
                normal = (rows * weights) @ rows.T
                normal[np.diag_indices_from(normal)] += _REGULARISATION * (normal.diagonal() + 1)
                multipliers = np.linalg.solve(normal, misses[held])
        except (linalg.LinAlgError, RuntimeError):
            return np.zeros(len(weights))
        step: Floats = np.nan_to_num(-weights * (multipliers @ rows))
        return step
