"""Which solvers a subproblem gets in `cc-portfolio`.

    Parabolas, GlobalLines   separable variables, the whole problem, and large groups
    BasinHopping             every group, and the whole problem
    LocalES                  the same, except for a small multimodal group
    RestartES                every group; under noise it is the only solver

The fallback, which is the whole problem where the groups should suffice, gets only BasinHopping and LocalES.
"""

from functools import partial

from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.evolution.covariance import DiagonalCovariance, FullCovariance, LimitedMemoryCovariance
from algorithms.portfolio.settings import Settings
from algorithms.portfolio.solvers import BasinHopping, GlobalLines, LocalES, Parabolas, RestartES, Solver
from algorithms.portfolio.start import ValueErrors
from algorithms.portfolio.structure import Subproblem


def select_solvers(
    subproblem: Subproblem, incumbent: ContextVector, noise: ValueErrors, settings: Settings
) -> list[Solver]:
    """Return new solvers that suit the subproblem, at least one. The allocator tries the first of them first."""
    n = subproblem.dimension
    is_large = n > settings.max_full_covariance
    full = partial(FullCovariance, learning_rate_factor=settings.learning_rate_factor)
    local_covariance = LimitedMemoryCovariance if is_large else full
    affords_full = not is_large and incumbent.search.budget >= settings.full_covariance_budget * n * n
    restart_covariance = full if affords_full else DiagonalCovariance

    if noise.is_noisy:  # Only a population averages noise out. The other solvers rely on single differences.
        return [RestartES(subproblem, incumbent, settings, restart_covariance, is_noisy=True)]

    has_reals = len(subproblem.reals) > 0
    solvers: list[Solver] = []
    if not subproblem.is_fallback and (subproblem.is_separable or subproblem.is_whole or is_large):
        if has_reals:
            solvers.append(Parabolas(subproblem, incumbent, settings))
        solvers.append(GlobalLines(subproblem, incumbent, settings))
    if subproblem.is_whole or not subproblem.is_separable:
        if has_reals:
            solvers.append(BasinHopping(subproblem, incumbent, settings, noise))
        if subproblem.is_whole or is_large or not subproblem.is_multimodal:
            solvers.append(LocalES(subproblem, incumbent, settings, local_covariance))
    if not subproblem.is_separable and not subproblem.is_fallback:
        solvers.append(RestartES(subproblem, incumbent, settings, restart_covariance, is_noisy=False))

    allowed = [solver for solver in solvers if solver.name not in settings.excluded_solvers]
    return allowed or solvers
