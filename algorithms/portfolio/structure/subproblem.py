"""A part of the problem that has solvers of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from algorithms.arrays import Flags, Floats, Indices
from algorithms.problem.coordinates import Coordinates

MAX_FULL_COVARIANCE = 200
"""The most variables for which a full covariance matrix is worth learning. Larger subproblems are "large"."""
_GUESSED_COST = 10
"""Before there is a measure of it, a solver is assumed to need this times n evaluations to gain what there is."""


@dataclass(eq=False)
class Subproblem:
    """Some variables, to be optimised while the others stay at the incumbent.

    It is one group of interacting variables, or all the separable variables, or the whole problem.
    Subproblems compare by identity: one that survives a new analysis is the same object, and keeps its solvers.
    """

    variables: Indices
    is_integer: Flags
    """For each of its variables, whether solvers must move it in whole steps."""
    batch_size: int = 1
    """How many of its points can be evaluated in the time of one."""
    is_separable: bool = False
    """Whether none of its variables was found to interact with any other."""
    is_additive: bool = True
    """Whether it adds a term of its own to the function, whatever the other variables are."""
    is_whole: bool = False
    """Whether it is the whole problem, with every variable that is not pinned."""
    is_unexamined: bool = False
    """Whether it is the whole problem before the first analysis."""
    is_fallback: bool = False
    """Whether it is the whole problem, kept only in case the analysis is wrong and the others do not suffice."""
    has_outputs: bool = False
    """Whether it is the whole problem for the solvers that use residuals or constraints, and for no others."""
    is_multimodal: bool = False
    """Whether scans along its variables suggest many local minima."""
    weight: float = 0.0
    """An estimate of how much its variables can change the value."""
    gain: float = 0.0
    """The total gain of its solvers so far."""

    @cached_property
    def reals(self) -> Indices:
        """Its variables that are not integers."""
        return self.variables[~self.is_integer]

    @property
    def least_moves(self) -> Floats:
        """For each of its variables, the smallest change that has an effect: 1 for an integer, and else 0."""
        return self.is_integer.astype(np.float64)

    @property
    def dimension(self) -> int:
        """The number of its variables."""
        return len(self.variables)

    @property
    def is_large(self) -> bool:
        """Whether it has too many variables for a full covariance matrix."""
        return self.dimension > MAX_FULL_COVARIANCE

    def guessed_rate(self, gain: float) -> float:
        """Return the gain per evaluation of a solver that can gain this much, before there is a measure of it."""
        return gain / (_GUESSED_COST * self.dimension)


def whole_problem(coordinates: Coordinates, batch_size: int, **flags: bool) -> Subproblem:
    """Return the subproblem of all variables."""
    return Subproblem(np.arange(coordinates.dimension), coordinates.is_integer, batch_size, is_whole=True, **flags)
