"""Differential evolution whose children are repaired with a Jacobian, for problems with many local minima.

A random move almost never keeps an equality or an active inequality. So each child is first moved onto the linearised
constraints, which costs no evaluation, and again after its evaluation if it promises to replace its parent.
"""

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from algorithms.arrays import Floats, Indices
from algorithms.parts.proposals import Proposing
from algorithms.parts.sqp.descent import SqpDescent
from algorithms.parts.sqp.linearization import scale_rows
from algorithms.parts.sqp.problem import Point, ScaledProblem

_POPULATION_SIZE = 20
"""The number of members, and so of points in a batch."""
_POPULATION_SPREAD = 0.2
"""The standard deviation of the first members around the best point."""
_ELITE_SHARE = 0.25
"""A child moves towards a member from this best fraction."""
_MUTATION_RANGE = (0.4, 1.0)
"""The factor of the differences between members lies between these."""
_COLLAPSED_SPREAD = 1e-6
"""The population has collapsed when its members are this close together."""
_REPAIRS = 2
"""How often an infeasible child is repaired and evaluated again, if it might then replace its parent."""
_REPAIR_PASSES = 3
"""How often a repair is solved, each time with the constraints and bounds that the last one crossed."""
_REPAIR_UNEVENNESS = 4.0
"""The standard deviation of the logarithms of the random weights by which the variables share a repair."""

_REGULARISATION = 1e-10
"""The fraction by which the diagonal of the normal equations is raised, since constraints may be dependent."""


class RepairedPopulation:
    """A population around the point of a finished descent, whose Jacobian and merit it uses."""

    def __init__(self, problem: ScaledProblem, descent: SqpDescent, rng: Generator) -> None:
        self._problem = problem
        self._rng = rng
        self.use_model_of(descent)
        self._members: list[Point] = []

    def populate(self) -> Proposing[None]:
        """Draw new members around the descent's point."""
        problem, rng, centre = self._problem, self._rng, self._descent.point
        shape = _POPULATION_SIZE, len(centre.x)
        points = centre.x + _POPULATION_SPREAD * problem.distances * rng.standard_normal(shape)
        self._members = yield from self._evaluated(points, [centre] * len(points), repairs_all=True)

    @property
    def best(self) -> Point:
        """The best member."""
        return min(self._members, key=self._key)

    @property
    def has_collapsed(self) -> bool:
        """Whether it has no members yet, or they are all but the same."""
        members = [each.x for each in self._members]
        return not members or bool(np.ptp(members, axis=0).max() < _COLLAPSED_SPREAD)

    def use_model_of(self, descent: SqpDescent) -> None:
        """Repair and judge points by the Jacobian and the weights of this descent from now on."""
        self._descent = descent
        if descent.model is not None:
            self._rows = scale_rows(descent.model.jacobian, descent.model.reciprocal_lengths)

    def advance(self) -> Proposing[None]:
        """Give each member a child by current-to-pbest mutation, and keep the better of the two."""
        rng = self._rng
        members = sorted(self._members, key=self._key)
        x = np.array([each.x for each in members])
        size, n = x.shape
        elite = x[rng.integers(int(_ELITE_SHARE * size), size=size)]
        order = rng.permutation(size)
        moves = rng.uniform(*_MUTATION_RANGE, (size, 1)) * (elite - x + x[order] - x[np.roll(order, 1)])
        is_crossed = rng.random((size, n)) < float(n) ** -rng.random((size, 1))  # From one variable to all.
        is_crossed[np.arange(size), rng.integers(n, size=size)] = True
        children = yield from self._evaluated(x + is_crossed * moves, members, repairs_all=False)
        self._members = [min(pair, key=self._key) for pair in zip(children, members, strict=True)]

    def _key(self, point: Point) -> tuple[float, float]:
        """Sort by the merit, but first by the violation of constraints that no repair can reach."""
        model = self._descent.model
        if model is None or point.has_failed:
            return self._problem.rank(point)
        beyond_repair = self._problem.largest_violation(np.where(model.row_lengths == 0, point.constraints, 0.0))
        return (beyond_repair if beyond_repair > self._problem.tolerance else 0.0), self._descent.merit(point)

    def _evaluated(self, points: Floats, parents: list[Point], *, repairs_all: bool) -> Proposing[list[Point]]:
        """Repair the points, evaluate them, and repair again those that are infeasible and might beat their parent."""
        problem, descent, model = self._problem, self._descent, self._descent.model
        points = np.clip(points, problem.lower, problem.upper)
        if model is None:
            return (yield from problem.evaluate_batch(points))
        for x, parent in zip(points, parents, strict=True):
            if not parent.has_failed:
                x[:] = self._repaired(x, parent.constraints + model.jacobian @ (x - parent.x)[problem.reals])
        children = yield from problem.evaluate_batch(points)

        def deserves_repair(child: Point, parent: Point) -> bool:
            if child.has_failed or child.violation <= problem.tolerance:
                return False
            missed = np.where(problem.violations(child.constraints) > 0, child.constraints, 0.0)
            return repairs_all or child.cost + float(descent.multipliers @ missed) < descent.merit(parent)

        rows = list(range(len(children)))
        for _ in range(_REPAIRS):
            rows = [row for row in rows if deserves_repair(children[row], parents[row])]
            if not rows:
                break
            points = np.array([self._repaired(children[row].x, children[row].constraints) for row in rows])
            evaluated = yield from problem.evaluate_batch(points)
            repaired = dict(zip(rows, evaluated, strict=True))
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
        unevenness = _REPAIR_UNEVENNESS * self._rng.random()
        weights = np.exp(unevenness * self._rng.standard_normal(len(lower)))
        step = np.zeros(len(lower))
        is_held = problem.is_equality & (model.row_lengths > 0)
        for _ in range(_REPAIR_PASSES):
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
