"""Projected L-BFGS on finite differences, in NumPy, which runs one iteration at a time on any group of variables.

Lengths are in box widths. Gradients are in units of the first gradient's largest entry, so that no product overflows.
"""

import copy
import math
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Flags, Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.parts.derivatives.stencil import curvature_factors, first_offsets, second_offsets
from algorithms.parts.derivatives.trials import FEWEST_WORKERS
from algorithms.parts.local_search.inverse_hessian import InverseHessian
from algorithms.parts.local_search.line_at_once import search_line_at_once
from algorithms.parts.proposals import Incumbent, Proposal, Proposing, first_proposal, looking_ahead

_EPS = 2.0**-52
_ROUNDOFF = 4 * _EPS
"""A change of less than this fraction of the value is rounding."""

# The model of the curvature
_PAIRS_PER_VARIABLE, _MAX_PAIRS = 2, 100
"""The memory of a small problem: the first times its dimension, up to the second."""
_LARGE_DIMENSION = 500
"""A problem with more variables than this is large, and gets a shorter memory."""
_MEMORY_NUMBERS, _MIN_PAIRS = 30_000, 10
"""The memory of a large problem: the first over its dimension, and at least the second."""
_FLOOR_QUANTILE = 0.15
"""No variable counts as flatter than this quantile of the second derivatives, since it may be at an inflection."""
_MODELLED_SHARE, _MAX_MODELLED_BOUNDS = 0.4, 60
"""A model of the bounds holds up to this fraction of the variables at them, and at most this many."""

# Finite differences
_VALUE_ERROR = 100 * _EPS
"""The relative error of a value that is assumed in sizing a difference."""
_DEFAULT_DIFFERENCE, _MAX_DIFFERENCE = 1e-6, 1e-2
"""The length of a forward difference where the second derivative is unknown, and the longest difference."""
_MAX_COARSE_DIFFERENCE = 0.1
"""The longest difference if the values have few digits."""
_COARSE_WIDENING = 20
"""All differences are this many times as long if the values have few digits."""
_CENTRAL_WIDENING = 30
"""Central differences are this many times as long as forward ones."""
_FORWARD_SHARE, _CENTRAL_SHARE = 1e-6, 1e-2
"""A forward and a central difference are at least these fractions of the last move."""
_INITIAL_MOVE = 1e-2
"""Stands in for the last move before there is one."""
_RETRY_EXPONENTS = (-2, 1)
"""After a failed iteration, the range of log10 of a random factor on the differences."""
_BOUND_RECHECK_PERIOD = 4
"""A variable that a bound holds is probed only once in this many iterations."""

# The line search
_MAX_STEP = 0.5
"""The step along which the line is searched changes no variable by more than this."""
_FEW_VARIABLES = 10
"""Up to this dimension a gradient is cheap, so the line search starts with fewer trials."""
_FIRST_TRIALS, _FIRST_TRIALS_IF_FEW = (0.4, 1.0, 2.5), (0.5, 1.0)
"""The multiples of the step that are tried first."""
_LONGER_TRIALS, _SHORTER_TRIALS = np.array([2.5, 6.0]), np.array([0.04, 0.2])
"""Until a minimum is bracketed, these multiples of the longest trial are tried next, or these of the shortest."""
_MAX_BRACKETING_ROUNDS = 10
_VERTEX_TOLERANCE = 0.02
"""The vertex of a bracket is not evaluated if it is within this fraction of the best trial's length."""

# Progress
_EARLY_ITERATIONS = 3
"""The number of iterations that count as the start of a descent."""
_FAILURES_BEFORE_GRADIENT_STEP = 2
"""After this many failed iterations in a row, the memory is ignored. If that fails too, the descent has stalled."""


class QuasiNewton:
    """An L-BFGS descent of an incumbent in the given variables.

    `batch_size` is how many points can be evaluated in the time of one. A line search then tries more at once.
    """

    def __init__(self, box: Box, variables: Indices, batch_size: int = 1) -> None:
        n = len(variables)
        self._first_trials = np.array(_FIRST_TRIALS if n > _FEW_VARIABLES else _FIRST_TRIALS_IF_FEW)
        self._batch_size = batch_size
        self._box = box.subset(variables)
        self._variables = variables
        if n <= _LARGE_DIMENSION:
            memory = min(_PAIRS_PER_VARIABLE * n, _MAX_PAIRS)
        else:
            memory = max(_MIN_PAIRS, _MEMORY_NUMBERS // n)
        self._inverse_hessian = InverseHessian(n, memory)
        self._most_modelled_bounds = min(int(_MODELLED_SHARE * n), _MAX_MODELLED_BOUNDS)
        self._gradient = np.zeros(n)
        self._second_derivatives = np.zeros(n)
        """Along each variable, or 0 where that is unknown."""
        self._gradient_unit = 0.0
        """The largest entry of the first gradient that was not zero, or 0 until then."""
        self.restart(keep_curvature=False)

    def restart(self, *, keep_curvature: bool) -> None:
        """Begin a new descent, because the point has jumped. After a small jump the curvature is worth keeping."""
        if not keep_curvature:
            self._inverse_hessian.clear()
        self._previous_x: Floats | None = None
        self._planned: tuple[float, float] | None = None
        """With several workers, the value and the noise level that size the next differences, which begin early."""
        self._iterations = 0
        self._last_move = _INITIAL_MOVE
        self._failures = 0
        self.has_stalled = False
        """Whether it can find no further gain."""
        self.went_far = False
        """Whether it still gained after its first few iterations."""

    def forget_gradient(self) -> None:
        """Make no pair from the last gradient and the next, because other variables have moved in between."""
        self._previous_x = None

    def iterate(self, incumbent: Incumbent, rng: Generator, noise_level: float = 0.0) -> Proposing[None]:
        """Estimate the gradient and search one line. Values are exact to within `noise_level` plus rounding.

        After an iteration without a gain it takes central differences. After two it steps along the scaled gradient.
        """
        box = self._box
        x = incumbent.x[self._variables]
        before = incumbent.value
        gradient = yield from self._estimate_gradient(incumbent, x, noise_level, rng)
        if self._previous_x is not None:
            self._inverse_hessian.add_pair((x - self._previous_x) / box.width, gradient - self._gradient)
        self._previous_x = x
        self._gradient = gradient
        self._iterations += 1

        free = ~self._held_by_bounds(x)
        diagonal = self._inverse_diagonal()
        ignores_memory = self._failures >= _FAILURES_BEFORE_GRADIENT_STEP
        step = -diagonal * gradient * free if ignores_memory else self._newton_step(x, diagonal, free)
        if np.isfinite(step).all() and step.any():
            step = step * min(1, _MAX_STEP / np.abs(step).max()) * box.width
            if self._batch_size < FEWEST_WORKERS:
                yield from self._search_line(incumbent, x, step)
            else:
                self._planned = before, noise_level
                expected = partial(self._expected_differences, x, rng)
                slope = self._gradient_unit * float(gradient @ (step / box.width))
                yield from search_line_at_once(incumbent, self._variables, step, slope, self._batch_size, expected)

        if before - incumbent.value > _ROUNDOFF * abs(before):
            if ignores_memory:  # The memory was what misled it.
                self._inverse_hessian.clear()
            self._note_a_move(x, incumbent)
            self.went_far = self._iterations > _EARLY_ITERATIONS
        else:
            self._failures += 1
        self.has_stalled = self._failures > _FAILURES_BEFORE_GRADIENT_STEP

    def _note_a_move(self, x: Floats, incumbent: Incumbent) -> None:
        move = (incumbent.x[self._variables] - x) / self._box.width
        self._last_move = float(np.sqrt(move @ move / len(x)))
        self._failures = 0

    def _expected_differences(self, x: Floats, rng: Generator, trial: Incumbent) -> list[Proposal]:
        """Return what the next iteration will first propose, if this one gains by a move from `x` to `trial`."""
        later = copy.copy(self)
        later._note_a_move(x, trial)
        return first_proposal(later._estimate_gradient(trial, trial.x[self._variables], 0.0, rng))

    def _newton_step(self, x: Floats, diagonal: Floats, free: Flags) -> Floats:
        model, box, most = self._inverse_hessian, self._box, self._most_modelled_bounds
        if np.count_nonzero(~free) <= most:
            room = (box.lower - x) / box.width, (box.upper - x) / box.width
            if (step := model.step_within(self._gradient, diagonal, *room, most)) is not None:
                return step
        return model.newton_step(self._gradient, diagonal, free)

    def _held_by_bounds(self, x: Floats) -> Flags:
        return ((x <= self._box.lower) & (self._gradient > 0)) | ((x >= self._box.upper) & (self._gradient < 0))

    def _inverse_diagonal(self) -> Floats:
        """Return a guess at the inverse Hessian's diagonal. An unknown second derivative counts as the median one."""
        curvatures = np.abs(self._second_derivatives)
        known = curvatures[curvatures > 0] if curvatures.any() else np.ones(1)
        floor, median = np.quantile(known, (_FLOOR_QUANTILE, 0.5)).tolist()
        diagonal: Floats = 1 / np.maximum(np.where(curvatures > 0, curvatures, median), floor)
        return diagonal

    def _estimate_gradient(
        self, incumbent: Incumbent, x: Floats, noise_level: float, rng: Generator
    ) -> Proposing[Floats]:
        """Return forward differences, corrected by the second derivatives.

        Those are measured by central differences: at the start, after 4, 8, 16, ... iterations, and after a failure.
        """
        box, value, iterations = self._box, incumbent.value, self._iterations
        is_scheduled = iterations == 0 or (iterations > _EARLY_ITERATIONS and iterations.bit_count() == 1)
        is_central = is_scheduled or self._failures > 0
        h = self._difference_steps(x, *(self._planned or (value, noise_level)), is_central, rng)
        probed = np.flatnonzero(~self._held_by_bounds(x))
        models_them = len(x) - len(probed) <= self._most_modelled_bounds
        if is_central or models_them or iterations % _BOUND_RECHECK_PERIOD == 0:
            probed = np.arange(len(x))

        def offsets_and_slopes(targets: Floats) -> Proposing[tuple[Floats, Floats]]:
            # A probe may not leave the box, so the slope is taken over the step that is left after clipping.
            targets = box.clip(targets)
            offsets = ((targets - x) / box.width)[probed]
            values = yield from incumbent.probed(self._variables[probed], targets[probed])
            slopes = (values - value) / offsets
            if not self._gradient_unit:
                self._gradient_unit = float(_finite_or_zero(np.abs(slopes)).max(initial=0))
            return offsets, slopes / (self._gradient_unit or 1)

        def second_differences() -> Proposing[tuple[Floats, Floats]]:
            return offsets_and_slopes(x + second_offsets(x, h, box.lower, box.upper))

        first = offsets_and_slopes(x + h)
        offsets, slopes = yield from (
            looking_ahead(first, lambda: first_proposal(second_differences())) if is_central else first
        )
        if is_central:
            other_offsets, other_slopes = yield from second_differences()
            second = _finite_or_zero((slopes - other_slopes) * curvature_factors(offsets, other_offsets))
            exceeds_error = np.abs(second) * offsets**2 * self._gradient_unit > _ROUNDOFF * abs(value) + noise_level
            self._second_derivatives = np.where(exceeds_error, second, 0.0)
            slopes = np.where(np.isfinite(slopes), slopes, other_slopes)
        gradient = self._gradient.copy()
        gradient[probed] = _finite_or_zero(slopes - self._second_derivatives[probed] * offsets / 2)
        return gradient

    def _difference_steps(
        self, x: Floats, value: float, noise_level: float, is_central: bool, rng: Generator
    ) -> Floats:
        """Return each variable's signed step, in its own units, balancing truncation error against that of values."""
        second = self._second_derivatives
        error = (_VALUE_ERROR * abs(value) + noise_level) / (self._gradient_unit or 1)
        lengths = np.where(second != 0, np.sqrt(error / np.abs(second)), _DEFAULT_DIFFERENCE)
        longest = _MAX_DIFFERENCE
        if noise_level > _DEFAULT_DIFFERENCE**2 * abs(value) > 0:
            # The second derivative corrects a forward difference, so that it too can be long.
            lengths = _COARSE_WIDENING * np.where(second != 0, lengths, math.sqrt(noise_level / abs(value)))
            longest = _MAX_COARSE_DIFFERENCE
        if is_central:
            lengths = np.maximum(_CENTRAL_WIDENING * lengths, _CENTRAL_SHARE * self._last_move)
        else:
            lengths = np.maximum(lengths, _FORWARD_SHARE * self._last_move)
        if self._failures:
            lengths *= 10 ** rng.uniform(*_RETRY_EXPONENTS)
        lengths = np.maximum(np.minimum(lengths, longest) * self._box.width, 2 * np.spacing(np.abs(x)))
        return first_offsets(x, lengths, self._box.upper)

    def _search_line(self, incumbent: Incumbent, x: Floats, step: Floats) -> Proposing[None]:
        """Bracket a minimum along `step`, then try the vertex of its parabola.

        The search is nearly exact, since a few more values cost little beside a gradient.
        """
        value_at = {0.0: incumbent.value}
        trials = self._first_trials
        for _ in range(_MAX_BRACKETING_ROUNDS):
            trial_values = yield from incumbent.improve(self._variables, self._box.clip(x + trials[:, None] * step))
            value_at = dict(zip(trials.tolist(), trial_values.tolist(), strict=True)) | value_at
            lengths, values = np.array(sorted(value_at.items())).T
            best = int(values.argmin())
            if best == 0:
                trials = lengths[1] * _SHORTER_TRIALS
            elif best == len(lengths) - 1:
                trials = lengths[-1] * _LONGER_TRIALS
            else:
                a, b, c = lengths[best - 1 : best + 2]
                f_a, f_b, f_c = values[best - 1 : best + 2]
                left_slope, right_slope = (f_b - f_a) / (b - a), (f_c - f_b) / (c - b)
                if f_c < np.inf:
                    vertex = (a + b) / 2 - left_slope * (c - a) / (2 * (right_slope - left_slope))
                else:
                    vertex = (b + c) / 2
                if a < vertex < c and abs(vertex - b) > _VERTEX_TOLERANCE * b:
                    yield from incumbent.improve(self._variables, self._box.clip(x + vertex * step)[None])
                return


def _finite_or_zero(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, 0.0)
