"""Moves of the integer variables, chosen by a mixed-integer linear model and followed by a short descent.

Each integer is moved up and down by a stride, which shows what that move alone does to the cost and to each constraint.
The model adds those effects up, and lets the continuous variables respond along their Jacobian. So it finds exchanges
between variables that a constraint ties together, where no single move is both feasible and better.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.portfolio.constrained.scaled import Point, ScaledProblem
from algorithms.portfolio.constrained.settings import ConstrainedSettings
from algorithms.portfolio.constrained.silence import without_c_output
from algorithms.portfolio.constrained.sqp.descent import Descent


def search_integers(
    problem: ScaledProblem, descent: Descent, descend: Callable[[Point], Descent], settings: ConstrainedSettings
) -> Descent:
    """Return the best descent that moves of the integers lead to from a finished one. `descend` runs a short one."""
    strides = np.maximum(np.floor(settings.first_stride * problem.distances[problem.integers]), 1.0)
    while True:
        for x in _Neighbourhood(problem, descent, strides, settings).proposals():
            start = problem.evaluate(x)
            if start.has_failed:
                continue
            candidate = descend(start)
            if problem.rank(candidate.point) < problem.rank(descent.point):
                descent = candidate
                break
        else:
            if strides.max() == 1:
                return descent
            strides = np.ceil(strides / 2)


class _Neighbourhood:
    """The single moves from a descent's point, which it evaluates as one batch, and the model that combines them."""

    def __init__(
        self, problem: ScaledProblem, descent: Descent, strides: Floats, settings: ConstrainedSettings
    ) -> None:
        self._problem = problem
        self._descent = descent
        self._settings = settings
        point = descent.point
        variables = np.tile(problem.integers, 2)
        targets = point.x[variables] + np.concatenate((strides, -strides))
        targets = targets.clip(problem.lower[variables], problem.upper[variables])
        can_move = targets != point.x[variables]
        self._variables: Indices = variables[can_move]
        self._targets = targets[can_move]
        points = np.tile(point.x, (len(self._targets), 1))
        points[np.arange(len(points)), self._variables] = self._targets
        neighbours = problem.evaluate_batch(points)

        # The most promising moves: by the Lagrangian at a feasible point, and otherwise by the violation.
        is_feasible = point.violation <= problem.tolerance
        promise = [
            each.cost + float(descent.multipliers @ each.constraints) if is_feasible else each.violation
            for each in neighbours
        ]
        order = [move for move in np.argsort(promise) if not neighbours[move].has_failed]
        kept = np.array(order[: settings.max_combined_moves], dtype=int)
        self._variables, self._targets = self._variables[kept], self._targets[kept]
        self._changes = np.array([neighbours[move].outputs - point.outputs for move in kept])
        self._better_neighbours = [each for each in neighbours if problem.rank(each) < problem.rank(point)]

    def proposals(self) -> Iterator[Floats]:
        """Yield different combinations of moves, with fewer moves in each, and last the best single move that gains."""
        most = len(self._variables)
        tried: list[Flags] = []
        while most and len(tried) < self._settings.integer_proposals:
            is_chosen = self._best_combination(most, tried)
            if is_chosen is None:
                break
            tried.append(is_chosen)
            most = max(int(is_chosen.sum()) // 2, 2)
            x = self._descent.point.x.copy()
            x[self._variables[is_chosen]] = self._targets[is_chosen]
            yield x
        if self._better_neighbours:
            yield min(self._better_neighbours, key=self._problem.rank).x

    def _best_combination(self, most: int, tried: list[Flags]) -> Flags | None:
        """Return which moves to make: at most `most`, and no combination that has been tried.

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
        radius = self._settings.first_radius / 2 ** len(tried)
        lower = np.maximum((problem.lower - point.x)[problem.reals], -radius)
        upper = np.minimum((problem.upper - point.x)[problem.reals], radius)
        with without_c_output():
            result = optimize.milp(
                np.concatenate((costs / (np.abs(costs).max() or 1.0), np.full(m, self._settings.elastic_penalty))),
                integrality=np.arange(moves + reals + m) < moves,
                bounds=optimize.Bounds(
                    np.concatenate((np.zeros(moves), lower, np.zeros(m))),
                    np.concatenate((np.ones(moves), upper, np.full(m, np.inf))),
                ),
                constraints=constraints,
                options={"node_limit": self._settings.integer_nodes},
            )
        return None if result.x is None else np.rint(result.x[:moves]) == 1
