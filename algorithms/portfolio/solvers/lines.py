"""Solvers that change one variable, or a few, in each point."""

import math
from dataclasses import dataclass

from algorithms.parts.local_search.brent_step import BrentStep
from algorithms.parts.local_search.coordinates import ParabolicSearch
from algorithms.parts.local_search.sparse_moves import SparseMoveSearch
from algorithms.parts.proposals import Proposing
from algorithms.portfolio.solvers.base import Solver, SolverKind
from algorithms.portfolio.stage import Stage
from algorithms.portfolio.structure.subproblem import Subproblem
from algorithms.portfolio.turn import Turn


def _suits_single_variables(subproblem: Subproblem) -> bool:
    return not subproblem.is_fallback and (subproblem.is_separable or subproblem.is_whole or subproblem.is_large)


@dataclass(frozen=True)
class Parabolas(SolverKind):
    """A local search that moves each variable to the vertex of a parabola through three points."""

    name = "parabolas"
    separable_step: float = 0.2
    """The first step on separable variables."""
    coupled_step: float = 0.02
    """The first step elsewhere. A long move of one variable would mostly make up for the others, and be undone."""

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return _suits_single_variables(subproblem) and len(subproblem.reals) > 0

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _ParabolasSolver(self, subproblem, stage)


class _ParabolasSolver(Solver):
    def __init__(self, kind: Parabolas, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        step = kind.separable_step if subproblem.is_separable else kind.coupled_step
        self._method = ParabolicSearch(subproblem.reals, step, subproblem.batch_size)

    def take_turn(self, turn: Turn) -> Proposing[None]:
        while turn.goes_on:
            yield from self._method.iterate(turn.incumbent, turn.rng)


@dataclass(frozen=True)
class GlobalLines(SolverKind):
    """A global search of each variable's whole interval. It opens a run whose few variables are all separable."""

    name = "global-lines"
    lines_at_once: int = 24
    """The number of variables that are searched side by side."""
    grid_points: int = 4
    """A line starts with this many evenly spaced points beside its ends."""
    separable_passes: int = 4
    """On separable variables a visit goes as deep as lets the budget pay for this many passes."""
    coupled_passes: int = 20
    """On other variables the first pass goes as deep as lets the budget pay for this many. Each later one doubles."""
    depth_range: tuple[int, int] = (10, 60)
    """The least and the most evaluations per variable of the first pass, not counting the grid."""
    max_depth: int = 300

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return _suits_single_variables(subproblem)

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _GlobalLinesSolver(self, subproblem, stage)


class _GlobalLinesSolver(Solver):
    kind: GlobalLines

    def __init__(self, kind: GlobalLines, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.starts_late = not subproblem.is_multimodal
        self._opens = subproblem.is_unexamined and subproblem.is_separable
        self._has_finished = False
        least, most = kind.depth_range
        passes = kind.separable_passes if subproblem.is_separable else kind.coupled_passes
        if stage.has_few_variables and not subproblem.is_separable:  # Long turns would starve the restarts.
            most = least
        # An opening takes each gain at once, one evaluation of one variable at a time.
        self._method = BrentStep(
            subproblem.variables,
            subproblem.is_integer,
            depth=1 if self._opens else min(max(stage.budget // (passes * subproblem.dimension), least), most),
            lines_at_once=max(1 if self._opens else kind.lines_at_once, subproblem.batch_size),
            grid_points=0 if self._opens else kind.grid_points,
            is_separable=subproblem.is_separable,
        )

    @property
    def is_urgent(self) -> bool:
        return self._opens and self._method.is_separable and not self._has_finished and self.stage.opens_plainly

    def take_turn(self, turn: Turn) -> Proposing[None]:
        search = self._method
        while turn.goes_on:
            passes = search.passes
            yield from search.iterate(turn.incumbent, turn.rng)
            if search.passes > passes and not search.is_separable:
                search.depth = min(2 * search.depth, self.kind.max_depth)
            if search.is_finished:
                self._has_finished = True
                return

    def guaranteed_evaluations(self) -> float:
        """Whole passes solve a problem that is separable and multimodal, and a part of a pass does not."""
        subproblem, search = self.subproblem, self._method
        is_decisive = subproblem.is_whole and subproblem.is_separable and subproblem.is_multimodal
        goes_on = (search.is_separable or not search.passes) and not self._has_finished
        return math.inf if is_decisive and goes_on else 0.0


@dataclass(frozen=True)
class SparseMoves(SolverKind):
    """A greedy random search that changes one or a few variables at a time. Kinks and penalties do not stop it."""

    name = "sparse-moves"
    round_robin_weight: float = 4.0
    guaranteed_share: float = 0.03
    """The fraction of the evaluations that it is guaranteed on a problem that does not fall into separate parts."""
    moves_per_variable: float = 0.1
    """It tries this times n moves at once, within `moves_range`."""
    moves_range: tuple[int, int] = (8, 64)

    def applies_to(self, subproblem: Subproblem, stage: Stage) -> bool:
        return subproblem.is_whole or bool(subproblem.is_integer.any())

    def start(self, subproblem: Subproblem, stage: Stage) -> Solver:
        return _SparseMovesSolver(self, subproblem, stage)


class _SparseMovesSolver(Solver):
    def __init__(self, kind: SparseMoves, subproblem: Subproblem, stage: Stage) -> None:
        super().__init__(kind, subproblem, stage)
        self.round_robin_weight = kind.round_robin_weight
        self.starts_late = not subproblem.is_integer.any()
        self._method = SparseMoveSearch(stage.window.box, subproblem.variables, subproblem.least_moves)
        fewest, most = kind.moves_range
        count = min(max(int(kind.moves_per_variable * subproblem.dimension), fewest), most)
        self._count = max(count, subproblem.batch_size)
        self._share = kind.guaranteed_share if subproblem.is_whole and not subproblem.is_fallback else 0.0
        self._evaluations_at_start = stage.evaluations

    def take_turn(self, turn: Turn) -> Proposing[None]:
        while turn.goes_on:
            yield from self._method.iterate(turn.incumbent, self._count, turn.rng)

    def guaranteed_evaluations(self) -> float:
        """Return a small share, since among the solvers of many overlapping groups its turn would hardly come."""
        return self._share * (self.stage.evaluations - self._evaluations_at_start) - self._count
