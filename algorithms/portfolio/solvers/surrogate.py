"""A global search on a model of all the points that it has evaluated."""

from dataclasses import dataclass

import numpy as np

from algorithms.parts.local_search.gaussian_process import GaussianProcessSearch
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


@dataclass(frozen=True)
class GaussianProcess(SolverKind):
    """Opens a run whose few variables move the function only in steps, so that there is no slope to follow."""

    name = "gaussian-process"
    random_points: int = 8
    """It begins with this many."""
    max_points: int = 150
    """It ends with this many, since its own time grows with their cube."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return subproblem.is_unexamined and stage.has_few_variables and stage.errors.is_flat

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _ProcessSolver(self, subproblem, stage)


class _ProcessSolver(Solver):
    kind: GaussianProcess

    def __init__(self, kind: GaussianProcess, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self._method = GaussianProcessSearch(subproblem.dimension)

    @property
    def is_urgent(self) -> bool:
        return len(self._method.points) < self.kind.max_points and self.stage.opens_plainly

    @property
    def is_available(self) -> bool:
        return False

    def take_turn(self, turn: Turn) -> Proposing[None]:
        search, incumbent, box = self._method, turn.incumbent, turn.incumbent.box
        if not len(search.points):
            search.tell((incumbent.x[None] - box.lower) / box.width, np.array([incumbent.value]))
        while turn.goes_on and self.is_urgent:
            if len(search.points) <= self.kind.random_points:
                points = turn.rng.random((max(self.kind.random_points, self.stage.batch_size), box.dimension))
            else:
                x = box.lower + search.candidates(turn.rng) * box.width
                candidates = (np.where(self.subproblem.is_integer, np.rint(x), x) - box.lower) / box.width
                points = search.best_of(candidates, self.stage.batch_size, turn.rng)
            values = yield from incumbent.improve(self.subproblem.variables, box.clip(box.lower + points * box.width))
            search.tell(points, values)
