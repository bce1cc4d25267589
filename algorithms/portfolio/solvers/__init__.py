"""The solvers of the portfolio.

    base.py           `SolverKind` and `Solver`, which is all that the loop knows of them
    claim.py          a guarantee of evaluations that grows with success
    constrained.py    SQP, and three searches for a better minimum under constraints
    least_squares.py  Levenberg-Marquardt, for residuals
    descents.py       quasi-Newton descents, with hops between them
    trust_region.py   a descent on quadratic models, for rough values and integers
    funnel.py         a smoothed descent for rippled funnels
    lines.py          searches along single variables, and random moves of a few
    population.py     differential evolution
    strategies.py     evolution strategies
    noisy.py          the evolution strategy that takes over when noise hides the gains
    surrogate.py      a Gaussian process, for functions that move in steps

To add one, write a `SolverKind` and its `Solver`, and list the kind below. Nothing else needs to change, except that
the portfolio's `revision` in `algorithms/registry.py` rises. Its numerical method belongs in `algorithms/parts/`.
"""

from algorithms.portfolio.solvers.base import SolverKind
from algorithms.portfolio.solvers.constrained import SQP, CoarseSQP, RepairedDE, RestartedSQP
from algorithms.portfolio.solvers.descents import QuasiNewtonHopping
from algorithms.portfolio.solvers.funnel import Funnel
from algorithms.portfolio.solvers.least_squares import LevenbergMarquardt
from algorithms.portfolio.solvers.lines import GlobalLines, Parabolas, SparseMoves
from algorithms.portfolio.solvers.noisy import NoisyES
from algorithms.portfolio.solvers.population import DifferentialEvolution
from algorithms.portfolio.solvers.strategies import ExploringES, FollowingES
from algorithms.portfolio.solvers.surrogate import GaussianProcess
from algorithms.portfolio.solvers.trust_region import TrustRegion

SOLVERS: tuple[SolverKind, ...] = (
    NoisyES(),
    SQP(),
    LevenbergMarquardt(),
    Parabolas(),
    GlobalLines(),
    TrustRegion(),
    GaussianProcess(),
    QuasiNewtonHopping(),
    FollowingES(),
    ExploringES(),
    SparseMoves(),
    Funnel(),
    DifferentialEvolution(),
    RestartedSQP(),
    CoarseSQP(),
    RepairedDE(),
)
"""The first that is urgent takes the turn. A new subproblem begins with the first that does not start late."""
