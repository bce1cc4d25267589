"""Which solvers a subproblem gets in `cc-portfolio-2`. They are those of `cc-portfolio`, and these:

SparseMoves             the whole problem, and any subproblem with integers
DifferentialEvolution   the whole problem, if it was not divided and the budget lets a population converge
FunnelDescent           multimodal subproblems

Parabolas and BasinHopping move real variables only.
"""

import math

import numpy as np

from algorithms.arrays import Indices
from algorithms.evaluation.context_vector import ContextVector
from algorithms.portfolio import selection
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.second.solvers import DifferentialEvolution, FunnelDescent, SparseMoves
from algorithms.portfolio.solvers import Solver
from algorithms.portfolio.start import ValueErrors
from algorithms.portfolio.structure import Subproblem


def describe(subproblem: Subproblem, integers: Indices, batch_size: int, dimension: int) -> Subproblem:
    """Tell the subproblem its integers and its share of a batch, and return it."""
    subproblem.integers = np.intersect1d(subproblem.variables, integers)
    subproblem.batch_size = math.ceil(batch_size * subproblem.dimension / dimension)
    return subproblem


def select_solvers(
    subproblem: Subproblem, incumbent: ContextVector, noise: ValueErrors, settings: SecondSettings
) -> list[Solver]:
    """Return new solvers that suit the subproblem, at least one. The allocator tries the first of them first."""
    solvers = selection.select_solvers(subproblem, incumbent, noise, settings)
    n, remaining = subproblem.dimension, incumbent.search.remaining
    added: list[Solver] = []
    if subproblem.is_whole or len(subproblem.integers):
        added.append(SparseMoves(subproblem, incumbent, settings))
    if subproblem.is_multimodal and len(subproblem.reals) > 1:
        if remaining >= settings.funnel_budget * incumbent.search.dimension:
            added.append(FunnelDescent(subproblem, incumbent, settings, noise))
    if subproblem.is_whole and n <= settings.max_de_variables:
        if remaining >= settings.de_budget * n:
            added.append(DifferentialEvolution(subproblem, incumbent, settings, settings.de_share))
    return solvers + [solver for solver in added if solver.name not in settings.excluded_solvers]
