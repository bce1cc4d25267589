"""Which solvers a subproblem gets in `cc-portfolio-2`. They are those of `cc-portfolio`, and these.

    SparseMoves     the whole problem, and any subproblem with integers
    FunnelDescent   multimodal subproblems

Parabolas, BasinHopping and FunnelDescent move real variables only.
"""

from dataclasses import dataclass

from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio import selection
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.second.solvers import FunnelDescent, SparseMoves, TrustRegion
from algorithms.portfolio.solvers import BasinHopping, Solver
from algorithms.portfolio.start import ValueErrors
from algorithms.portfolio.structure import Subproblem


def select_solvers(
    subproblem: Subproblem, incumbent: ContextVector, noise: ValueErrors, settings: SecondSettings
) -> list[Solver]:
    """Return new solvers that suit the subproblem, at least one. The allocator tries the first of them first."""
    search = incumbent.search
    added: list[Solver] = []
    if subproblem.is_whole or len(subproblem.integers):
        added.append(SparseMoves(subproblem, incumbent, settings))
    affords_funnel = search.remaining >= settings.funnel_budget * search.dimension
    if subproblem.is_multimodal and len(subproblem.reals) > 1 and affords_funnel:
        added.append(FunnelDescent(subproblem, incumbent, settings, noise))
    allowed = [solver for solver in added if solver.name not in settings.excluded_solvers]
    return selection.select_solvers(subproblem, incumbent, noise, settings) + allowed


@dataclass
class SolverSelector:
    """Calls `select_solvers`, and puts the descent with which the run opens among the solvers of the whole problem."""

    incumbent: ContextVector
    noise: ValueErrors
    settings: SecondSettings
    opening_descent: BasinHopping | TrustRegion | None = None

    def __call__(self, subproblem: Subproblem) -> list[Solver]:
        solvers = select_solvers(subproblem, self.incumbent, self.noise, self.settings)
        descent = self.opening_descent
        if isinstance(descent, TrustRegion) and subproblem is descent.subproblem:  # Only until the first analysis.
            return [descent, *solvers]
        if isinstance(descent, BasinHopping) and subproblem.is_whole:  # It keeps the curvature that it has learned.
            descent.subproblem = subproblem
            return [descent if solver.name == descent.name else solver for solver in solvers]
        return solvers
