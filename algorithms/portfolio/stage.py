"""A stage of a run: the part that takes place in one window, with one kind of value.

A variable with an open bound or an `x_scale` is confined to a window of a few scales around the best point, so that
steps in widths of the window mean something. When the best point reaches its edge, a new stage begins in a wider one.
One also begins when the first feasible point is found. Most runs have a single stage.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats
from algorithms.evaluation.box import Box
from algorithms.parts.local_search.dense_bfgs import DenseBFGS
from algorithms.parts.local_search.quasi_newton import QuasiNewton
from algorithms.parts.proposals import Incumbent, Proposing
from algorithms.portfolio.averaging import Averaging
from algorithms.portfolio.convergence import Convergence
from algorithms.portfolio.function.answers import Function
from algorithms.portfolio.noise import ValueErrors
from algorithms.problem.coordinates import Coordinates

if TYPE_CHECKING:
    from algorithms.parts.least_squares.fit import Fit
    from algorithms.parts.sqp.best_descent import BestDescent

FIRST_RADIUS = 5.0
"""How many scales the first window reaches from the start."""
WINDOW_GROWTH = 10.0
"""A window that has proved too narrow is followed by one that is this many times as wide."""
_NOMINAL_BOUNDS = 1e4
"""Bounds that are this many times as wide as the start and the best point are large get a window."""
_TINY_START, _CLEAR_RESPONSE = 1e-4, 1e-3
"""A start below the first gives its variable's size if halving it changes the value by the second fraction."""
_LEAST_REACH = 1e-12
"""A window reaches at least this fraction of its middle's size, so that rounding leaves it a width."""
_EDGE = 0.02
"""A window is too narrow once the incumbent is this near to a side that is not a bound."""
_PATIENCE = 50
"""A window is too narrow after this times n evaluations without a gain, if the function is flat at the incumbent."""
_PATIENCE_WITHIN_BOUNDS = 1000
"""A window inside finite bounds is widened after this times n evaluations, so that all of the box gets searched."""
_OFTEN_VIOLATED = 0.05
"""Constraints count as active if more than this fraction of all points have violated one."""


class Window:
    """The box that reaches `radius` scales from `middle`, within the bounds. Each integer has a whole unit in it."""

    def __init__(self, coordinates: Coordinates, middle: Floats, scales: Floats, radius: float) -> None:
        reach = np.maximum(radius * scales, _LEAST_REACH * np.abs(middle))
        half = np.where(coordinates.is_integer, 1 / 2, 0.0)
        least, greatest = coordinates.lower - half, coordinates.upper + half
        lower = np.where(coordinates.is_integer, np.floor(middle - reach), middle - reach) - half
        upper = np.where(coordinates.is_integer, np.ceil(middle + reach), middle + reach) + half
        self.box = box = Box(np.maximum(lower, least), np.minimum(upper, greatest))
        self._inside_lower = np.where(box.lower > least, box.lower + _EDGE * box.width, -np.inf)
        self._inside_upper = np.where(box.upper < greatest, box.upper - _EDGE * box.width, np.inf)
        self.can_widen = bool((box.lower > least).any() or (box.upper < greatest).any())

    def is_at_edge(self, x: Floats) -> bool:
        """Return whether `x` is near or beyond a side of the window that is not a bound of the problem."""
        return self.can_widen and bool((x < self._inside_lower).any() or (x > self._inside_upper).any())


def find_tiny_variables(function: Function) -> Proposing[Flags]:
    """Return which variables are as tiny as their starts, as in SI units. Other such starts only stand for zero."""
    coordinates, space = function.coordinates, function.search.problem.space
    x, value = function.best()
    may_be: Flags = (x != 0) & (np.abs(x) < _TINY_START) & ~space.is_log[coordinates.free]
    if space.has_scales or not len(space.starts) or function.search.ledger.has_residuals:  # A fit finds its own.
        return np.zeros(len(x), bool)
    point, variables = Incumbent(Box(coordinates.lower, coordinates.upper), x, value), np.flatnonzero(may_be)
    values = yield from point.probed(variables, point.box.clip(x / 2)[variables])
    may_be[variables] = np.abs(values - value) > _CLEAR_RESPONSE * abs(value)
    return may_be


def _scales(function: Function, x: Floats, is_tiny: Flags) -> Floats:
    """Return a typical distance for each variable near `x`, or infinity if its window is its whole range."""
    coordinates, space = function.coordinates, function.search.problem.space
    scales = np.where(coordinates.is_stretched, coordinates.distances, np.inf)
    if not len(space.starts):
        return scales
    start = np.abs(coordinates.from_box(space.encoded_starts[:1])[0])
    sizes = np.maximum(start, np.abs(x))
    is_tiny = is_tiny & (sizes > 0)
    sizes = np.where(is_tiny, sizes, np.maximum(sizes, 1.0))
    is_nominal = ~coordinates.is_stretched & (coordinates.distances > _NOMINAL_BOUNDS * sizes)
    return np.where(is_nominal | (is_tiny & coordinates.is_stretched), sizes, scales)


@dataclass
class Learned:
    """What one solver has learned and others build on."""

    convergence: Convergence
    is_tiny: Flags
    """Which variables are as tiny as their starts. Any other counts as having a size of at least 1."""
    opening_descent: QuasiNewton | DenseBFGS | None = None
    """The descent that opened this stage, whose curvature is still good after the structure has been analysed."""
    constrained: "BestDescent | None" = None
    """The best descent under the constraints, once there has been one. It outlasts the stages."""
    fit: "Fit | None" = None
    """The descents on the residuals, if there are any. They outlast the stages too."""


class Stage:
    """What the solvers share. It begins at the best point of the search.

    Args:
        batch_size: how many points can be evaluated in the time of one.
        has_good_start: whether that point is the user's or a result of earlier work, and not a random one.
    """

    def __init__(
        self,
        function: Function,
        averaging: Averaging,
        learned: Learned,
        radius: float,
        batch_size: int,
        rng: Generator,
        *,
        has_good_start: bool,
    ) -> None:
        x, value = function.best()
        self.function = function
        self.learned = learned
        self.batch_size = batch_size
        self.has_good_start = has_good_start
        self.window = Window(function.coordinates, x, _scales(function, x, learned.is_tiny), radius)
        self.dimension = len(x)
        self.has_few_variables = function.has_few_variables
        self.incumbent = Incumbent(self.window.box, x, value)
        self.errors = ValueErrors(function, averaging, self.incumbent, rng)
        self._first_value = value
        self._evaluations_before = function.search.evaluations

    @property
    def evaluations(self) -> int:
        """How many there have been since the stage began."""
        return self.function.search.evaluations - self._evaluations_before

    @property
    def budget(self) -> int:
        """Those, and the ones that solvers may still spend."""
        return self.evaluations + self.function.remaining

    @property
    def has_active_constraints(self) -> bool:
        """Whether constraints hold the best point where it is, or are so often violated that they may hold the next."""
        best = self.learned.constrained
        is_often_violated = self.function.penalty.violated_share > _OFTEN_VIOLATED
        return best is not None and (best.has_active_constraints or is_often_violated)

    @property
    def opens_plainly(self) -> bool:
        """Whether solvers that know nothing of constraints may open the stage. After a violation, SQP does."""
        return not self.function.penalty.were_violated

    @property
    def is_too_narrow(self) -> bool:
        """Whether the incumbent has reached the edge of the window, or the search should look beyond it."""
        if not self.window.can_widen:
            return False
        has_waited = self.evaluations > _PATIENCE * self.dimension
        is_on_a_plateau = has_waited and self.errors.is_flat and self.incumbent.value >= self._first_value
        is_bounded = not self.function.coordinates.is_stretched.any()
        has_had_its_time = is_bounded and self.evaluations > _PATIENCE_WITHIN_BOUNDS * self.dimension
        is_exhausted = self.function.memory.is_asked_too_often
        return is_on_a_plateau or has_had_its_time or is_exhausted or self.window.is_at_edge(self.incumbent.x)

    @property
    def is_over(self) -> bool:
        """Whether the search has ended, or a new stage must begin."""
        penalty = self.function.penalty
        has_become_feasible = penalty.seeks_feasibility and penalty.has_feasible_point
        return self.function.has_ended or has_become_feasible or self.is_too_narrow
