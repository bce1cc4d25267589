"""Moves of the integer variables, chosen by a mixed-integer linear model and followed by a short descent.

Each integer is moved up and down by a stride, which shows what that move alone does to the cost and to each constraint.
The model adds those effects up, and lets the continuous variables respond along their Jacobian. So it finds exchanges
between variables that a constraint ties together, where no single move is both feasible and better.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.proposals import Proposing
from algorithms.parts.sqp.descent import FIRST_RADIUS, SqpDescent
from algorithms.parts.sqp.model import ELASTIC_PENALTY
from algorithms.parts.sqp.problem import Point, ScaledProblem
from algorithms.parts.sqp.qp.silence import without_c_output

_FIRST_STRIDE = 0.25
"""Integers first move by this fraction of their range or their scale."""
_COMBINATIONS = 6
"""How many combinations of moves are tried before the stride is halved."""
_INTEGER_NODES = 200
"""The most branch-and-bound nodes that are spent on choosing a combination."""
_PROGRAMME_EFFORT = 10
"""Setting up a programme counts as this many nodes. Each evaluation of the search pays for one node."""
_MAX_COMBINED_MOVES = 100
"""Combinations are chosen among this many single moves."""


class IntegerSearch:
    """Moves the integers of finished descents. `evaluations` returns how many the whole search has spent."""

    def __init__(self, problem: ScaledProblem, evaluations: Callable[[], int]) -> None:
        self._problem = problem
        self._evaluations = evaluations
        self._effort = 0
        """What the mixed-integer programmes have cost so far, in branch-and-bound nodes."""

    def search(self, descent: SqpDescent, descend: Callable[[Point], Proposing[SqpDescent]]) -> Proposing[SqpDescent]:
        """Return the best descent that moves of the integers lead to. `descend` runs a short one."""
        problem = self._problem
        strides = np.maximum(np.floor(_FIRST_STRIDE * problem.distances[problem.integers]), 1.0)
        while True:
            variables, points = _single_moves(problem, descent.point, strides)
            neighbours = yield from problem.evaluate_batch(points)
            for x in self._combinations(_Neighbourhood(problem, descent, variables, neighbours)):
                start = yield from problem.evaluate(x)
                if start.has_failed:
                    continue
                candidate = yield from descend(start)
                if problem.rank(candidate.point) < problem.rank(descent.point):
                    descent = candidate
                    break
            else:
                if strides.max() == 1:
                    return descent
                strides = np.ceil(strides / 2)

    def _combinations(self, neighbourhood: "_Neighbourhood") -> Iterator[Floats]:
        """Yield different combinations of moves, with fewer moves in each, and last the best single move that gains."""
        most = neighbourhood.size
        tried: list[Flags] = []
        while most and len(tried) < _COMBINATIONS and self._effort <= _INTEGER_NODES + self._evaluations():
            is_chosen, nodes = neighbourhood.best_combination(most, tried)
            self._effort += _PROGRAMME_EFFORT + nodes
            if is_chosen is None:
                break
            tried.append(is_chosen)
            most = max(int(is_chosen.sum()) // 2, 2)
            yield neighbourhood.point_after(is_chosen)
        if neighbourhood.better_neighbours:
            yield min(neighbourhood.better_neighbours, key=self._problem.rank).x


def _single_moves(problem: ScaledProblem, point: Point, strides: Floats) -> tuple[Indices, Floats]:
    """Return the points that have one integer moved up or down by its stride, and which integer that is in each."""
    variables = np.tile(problem.integers, 2)
    targets = point.x[variables] + np.concatenate((strides, -strides))
    targets = targets.clip(problem.lower[variables], problem.upper[variables])
    can_move = targets != point.x[variables]
    points = np.tile(point.x, (int(can_move.sum()), 1))
    points[np.arange(len(points)), variables[can_move]] = targets[can_move]
    return variables[can_move], points


class _Neighbourhood:
    """The model that combines single moves from a descent's point. Each neighbour has one of `variables` moved."""

    def __init__(
        self, problem: ScaledProblem, descent: SqpDescent, variables: Indices, neighbours: list[Point]
    ) -> None:
        self._problem = problem
        self._descent = descent
        point = descent.point

        # The most promising moves: by the Lagrangian at a feasible point, and otherwise by the violation.
        is_feasible = point.violation <= problem.tolerance
        promise = [
            each.cost + float(descent.multipliers @ each.constraints) if is_feasible else each.violation
            for each in neighbours
        ]
        order = [move for move in np.argsort(promise) if not neighbours[move].has_failed]
        kept = np.array(order[:_MAX_COMBINED_MOVES], dtype=int)
        self._variables = variables[kept]
        self._targets = np.array([neighbours[move].x[variables[move]] for move in kept])
        self._changes = np.array([neighbours[move].outputs - point.outputs for move in kept])
        self.better_neighbours = [each for each in neighbours if problem.rank(each) < problem.rank(point)]
        self.size = len(kept)

    def point_after(self, is_chosen: Flags) -> Floats:
        """Return the point that these moves lead to."""
        x = self._descent.point.x.copy()
        x[self._variables[is_chosen]] = self._targets[is_chosen]
        return x

    def best_combination(self, most: int, tried: list[Flags]) -> tuple[Flags | None, int]:
        """Return which moves to make: at most `most`, and no combination that has been tried. Also the nodes spent.

        The model's variables are a binary for each move, the continuous step, and each constraint's violation.
        """
        problem, point, model = self._problem, self._descent.point, self._descent.model
        moves, reals, m = len(self._variables), len(problem.reals), len(point.constraints)
        costs = self._changes[:, 0] if model is None else np.concatenate((self._changes[:, 0], model.gradient))
        rows = sparse.csr_array(self._changes[:, 1:].T)
        if model is not None:
            rows = sparse.hstack((rows, sparse.csr_array(model.jacobian)), format="csr")
        units = abs(rows).max(axis=1).toarray().ravel()
        units[units == 0] = np.inf
        rows, limits = sparse.diags_array(1 / units) @ rows, -point.constraints / units
        identity = sparse.eye_array(m)

        def on_moves(matrix: Floats, lowest: float, highest: Floats | float) -> optimize.LinearConstraint:
            padded = sparse.hstack((sparse.csr_array(matrix), sparse.csr_array((len(matrix), reals + m))))
            return optimize.LinearConstraint(padded, lowest, highest)

        constraints = [
            optimize.LinearConstraint(sparse.hstack((rows, -identity)), ub=limits),
            optimize.LinearConstraint(sparse.hstack((rows, identity)), np.where(problem.is_equality, limits, -np.inf)),
            on_moves(np.ones((1, moves)), 1, most),
            on_moves((self._variables == np.unique(self._variables)[:, None]).astype(float), 0, 1),
        ]
        if tried:
            constraints.append(on_moves(np.where(tried, 1.0, -1.0), -np.inf, np.sum(tried, axis=1) - 1))
        radius = FIRST_RADIUS / 2 ** len(tried)
        lower = np.maximum((problem.lower - point.x)[problem.reals], -radius)
        upper = np.minimum((problem.upper - point.x)[problem.reals], radius)
        with without_c_output():
            result = optimize.milp(
                np.concatenate((costs / (np.abs(costs).max() or 1.0), np.full(m, ELASTIC_PENALTY))),
                integrality=np.arange(moves + reals + m) < moves,
                bounds=optimize.Bounds(
                    np.concatenate((np.zeros(moves), lower, np.zeros(m))),
                    np.concatenate((np.ones(moves), upper, np.full(m, np.inf))),
                ),
                constraints=constraints,
                options={"node_limit": _INTEGER_NODES},
            )
        return None if result.x is None else np.rint(result.x[:moves]) == 1, result.mip_node_count or 0
