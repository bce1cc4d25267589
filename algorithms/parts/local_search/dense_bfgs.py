"""BFGS with a full matrix on forward differences, for a few variables. It needs fewer evaluations than L-BFGS there.

Lengths are in box widths. Gradients are in units of the first gradient's length, so that no product overflows.
"""

import math

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.box import Box
from algorithms.parts.derivatives.stencil import curvature_factors, first_offsets, second_offsets
from algorithms.parts.derivatives.trials import FEWEST_WORKERS
from algorithms.parts.local_search.line_at_once import search_line_at_once
from algorithms.parts.proposals import Incumbent, Probed, Proposing

_EPS = 2.0**-52
_ROUNDOFF = 20 * _EPS
"""A change of less than this fraction of the value is rounding."""
_FIRST_DIFFERENCE = 1e-8
"""The length of a difference on exact values, until the curvature is known."""
_DIFFERENCE_RANGE = (1e-11, 1e-7)
"""The shortest and the longest difference on exact values."""
_LONGEST_DIFFERENCE = 0.02
"""The longest difference on values with errors."""
_CENTRAL_WIDENING = 30
"""Central differences are this many times as long as forward ones."""
_FIRST_STEP, _LONGEST_FIRST_STEP = 0.2, 4.0
"""The root mean square of the first step. After a restart it may be up to the second, so as to reach the bounds."""
_FLATTEST = 1e-5
"""The first matrix has at least this fraction of the lowest curvature along a step."""
_RECENT_STEPS = 2
"""The fall of the lowest curvature is measured over this many steps."""
_DAMPING = 0.2
"""An update keeps at least this fraction of the curvature along its step, as in Powell (1978)."""
_GAIN_GROWTH = 4.0
"""A line search begins with a step that promises this many times the last gain, at most."""
_BACKTRACKING_RANGE = (0.1, 0.5)
"""The least and the most of its length that a failed step keeps."""
_MAX_EXTENSION = 4.0
"""A successful step is extended by at most this factor."""
_MAX_TRIALS = 10
_WORTHWHILE_SHARE = 0.1
"""A line search ends when its parabola promises less than this fraction of the gain so far."""
_EARLY_ITERATIONS = 3
"""The number of iterations that count as the start of a descent."""


class DenseBFGS:
    """A descent of an incumbent in the given variables. `batch_size` points can be evaluated in the time of one."""

    def __init__(self, box: Box, variables: Indices, batch_size: int = 1) -> None:
        self._batch_size = batch_size
        self._box = box.subset(variables)
        self._variables = variables
        self._hessian: Floats | None = None
        """None until a step has shown the curvature."""
        self._unit = 0.0
        self._first_pairs: list[tuple[Floats, Floats]] = []
        self._assumed_curvature = math.nan
        self._first_drop = 1.0
        """How much of the gradient the first step left. That is little if one direction is much the steepest."""
        self.restart(keep_curvature=False)
        self._has_restarted = False

    def restart(self, *, keep_curvature: bool) -> None:
        """Begin a new descent, because the point has jumped. After a small jump the curvature is worth keeping."""
        if not keep_curvature:
            self._hessian, self._unit, self._first_pairs = None, 0.0, []
        self._previous: tuple[Floats, Floats] | None = None
        self._planned_lengths: Floats | None = None
        """With several workers, those of the next differences, which begin before the trial's value is known."""
        self._last_gain = math.inf
        self._iterations = 0
        self._is_central = False
        self._has_restarted = True
        self.has_stalled = False
        """Whether it can find no further gain."""
        self.promise: tuple[float, Floats] = 0.0, np.zeros(len(self._variables))
        """The gain and the step that its latest model promised. After a stall, a large one shows lost precision."""
        self.went_far = False
        """Whether it still gained after its first few iterations."""

    def forget_gradient(self) -> None:
        """Make no update from the last gradient and the next, because other variables have moved in between."""
        self._previous = None

    def iterate(self, incumbent: Incumbent, rng: Generator, noise_level: float = 0.0) -> Proposing[None]:
        """Estimate the gradient and search one line. Values are exact to within `noise_level` plus rounding.

        After an iteration without a gain it takes central differences. After a second it has stalled.
        """
        box, x, before = self._box, incumbent.x[self._variables], incumbent.value
        gradient = yield from self._gradient(incumbent, x, noise_level)
        if self._previous is not None:
            if not self._first_pairs:
                self._first_drop = float(np.linalg.norm(gradient) / np.linalg.norm(self._previous[1]))
            self._update((x - self._previous[0]) / box.width, gradient - self._previous[1])
        self._previous = x, gradient
        self._iterations += 1

        hessian = self._hessian
        if hessian is None:
            length = _FIRST_STEP * (_LONGEST_FIRST_STEP / _FIRST_STEP) ** (rng.random() if self._has_restarted else 0)
            hessian = np.eye(len(x)) * (np.linalg.norm(gradient) / (length * math.sqrt(len(x))) or 1.0)
        step = minimum_within_bounds(gradient, hessian, (box.lower - x) / box.width, (box.upper - x) / box.width)
        slope = self._unit * float(gradient @ step)
        self.promise = -slope / 2, step * box.width
        if not -slope > _ROUNDOFF * abs(before):
            self.has_stalled = True
            return
        if self._batch_size < FEWEST_WORKERS:
            yield from self._search_line(incumbent, x, step * box.width, slope)
        else:
            lengths = self._planned_lengths = self._difference_lengths(before, noise_level)
            yield from search_line_at_once(
                incumbent,
                self._variables,
                self._first_length(slope) * step * box.width,
                self._first_length(slope) * slope,
                self._batch_size,
                lambda trial: self._probes(trial, trial.x[self._variables], lengths),
            )
        gain = before - incumbent.value
        if gain > _ROUNDOFF * abs(before):
            self._last_gain = gain
            self.went_far = self._iterations > _EARLY_ITERATIONS
        else:
            self.has_stalled, self._is_central = self._is_central, True
            self._previous, self._last_gain, self._planned_lengths = None, math.inf, None

    def _gradient(self, incumbent: Incumbent, x: Floats, noise_level: float) -> Proposing[Floats]:
        box, value = self._box, incumbent.value

        lengths = (
            self._difference_lengths(value, noise_level) if self._planned_lengths is None else self._planned_lengths
        )
        probes = self._probes(incumbent, x, lengths)
        probes[0].ahead = lambda: probes[1:]

        def offsets_and_slopes(probe: Probed) -> Proposing[tuple[Floats, Floats]]:
            values = yield probe
            taken = (probe.targets - x) / box.width
            return taken, (values - value) / taken

        first, slopes = yield from offsets_and_slopes(probes[0])
        if self._is_central:
            second, other_slopes = yield from offsets_and_slopes(probes[1])
            central = slopes - (slopes - other_slopes) * curvature_factors(first, second) * first / 2
            slopes = np.where(np.isfinite(central), central, np.where(np.isfinite(slopes), slopes, other_slopes))
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        self._unit = self._unit or float(np.abs(slopes).max())
        return slopes / (self._unit or 1.0)

    def _probes(self, incumbent: Incumbent, x: Floats, lengths: Floats) -> list[Probed]:
        """Return the one or two sets of points whose differences give the gradient at `x`."""
        box = self._box
        offsets = [first_offsets(x, np.maximum(lengths * box.width, 2 * np.spacing(np.abs(x))), box.upper)]
        if self._is_central:
            offsets.append(second_offsets(x, offsets[0], box.lower, box.upper))
        return [Probed(incumbent, self._variables, box.clip(x + each)) for each in offsets]

    def _difference_lengths(self, value: float, noise_level: float) -> Floats:
        """Return lengths that balance the truncation error against that of the values."""
        n = len(self._variables)
        exact, coarse = np.full(n, _FIRST_DIFFERENCE), np.full(n, math.sqrt(noise_level / (abs(value) or 1.0)))
        if self._hessian is not None:
            curvatures = self._unit * self._hessian.diagonal()
            exact = np.clip(2 * np.sqrt(_EPS * abs(value) / curvatures), *_DIFFERENCE_RANGE)
            coarse = 2 * np.sqrt(noise_level / curvatures)
        lengths: Floats = np.fmax(exact, coarse) * (_CENTRAL_WIDENING if self._is_central else 1)
        return np.fmin(lengths, _LONGEST_DIFFERENCE)

    def _update(self, s: Floats, y: Floats) -> None:
        """Learn from a step and its change of the gradient.

        BFGS corrects a curvature that is too low at once, and one that is too high only slowly. But a low one also
        sends steps far astray. So until there have been as many steps as variables, the matrix is built anew
        each time, from the best guess at the curvature that those steps allow.
        """
        if len(self._first_pairs) > len(s):
            self._hessian = self._hessian if self._hessian is None else _updated(self._hessian, s, y)
            return
        if s @ y > 0 or self._first_pairs:
            self._first_pairs.append((s, y))
            curvature = self._first_curvature()
            hessian, pairs = np.eye(len(s)) * curvature, self._first_pairs
            if self._hessian is not None and curvature == self._assumed_curvature:
                hessian, pairs = self._hessian, pairs[-1:]
            self._assumed_curvature = curvature
            for pair in pairs:
                hessian = _updated(hessian, *pair)
            self._hessian = hessian

    def _first_curvature(self) -> float:
        """Return the curvature to assume where no step has gone: the lowest seen, and less while that still falls."""
        convex = [(s, y) for s, y in self._first_pairs if s @ y > 0]
        curvatures = [float(s @ y / (s @ s)) for s, y in convex]
        lowest, earlier = min(curvatures), curvatures[:-_RECENT_STEPS]
        if earlier:
            fall = (lowest / min(earlier)) ** 2
        else:
            fall = min(lowest / max(float(y @ y / (s @ y)) for s, y in convex), self._first_drop**2)
        return lowest * max(fall, _FLATTEST)

    def _first_length(self, slope: float) -> float:
        return min(1.0, _GAIN_GROWTH * self._last_gain / -slope)

    def _search_line(self, incumbent: Incumbent, x: Floats, step: Floats, slope: float) -> Proposing[None]:
        """Try one multiple of the step after another, each at the vertex of a parabola through the best so far."""
        start = incumbent.value
        changes = {0.0: 0.0}
        length = self._first_length(slope)
        latest = x
        for _ in range(_MAX_TRIALS):
            point = self._box.clip(x + length * step)
            if np.array_equal(point, latest):
                return
            (value,) = yield from incumbent.improve(self._variables, point[None])
            latest, changes[length] = point, value - start
            length, promised = _next_trial(changes, slope)
            gain = start - incumbent.value
            if gain > 0 and not promised > _WORTHWHILE_SHARE * gain:
                return


def _updated(hessian: Floats, s: Floats, y: Floats) -> Floats:
    """Return the matrix after a damped BFGS update, or as it is if that overflows."""
    image = hessian @ s
    measured, modelled = s @ y, s @ image
    if measured < _DAMPING * modelled:
        weight = (1 - _DAMPING) * modelled / (modelled - measured)
        y, measured = weight * y + (1 - weight) * image, _DAMPING * modelled
    updated: Floats = hessian + y[:, None] * (y / measured) - image[:, None] * (image / modelled)
    return updated if math.isfinite(updated.sum()) and updated.diagonal().min() > 0 else hessian


def _next_trial(changes: dict[float, float], slope: float) -> tuple[float, float]:
    """Return the next length, and the further gain that it promises, given the change of the value at each so far."""
    lengths = sorted(changes)
    best = min(range(len(lengths)), key=lambda index: changes[lengths[index]])
    if len(lengths) == 2 or best == 0:  # The parabola has the slope at 0, and goes through the nearest trial.
        t = lengths[1]
        centre, linear, quadratic = 0.0, slope, (changes[t] / t - slope) / t
    else:
        a, centre, c = lengths[min(best, len(lengths) - 2) - 1 :][:3]
        left, right = (changes[centre] - changes[a]) / (centre - a), (changes[c] - changes[centre]) / (c - centre)
        quadratic = (right - left) / (c - a)
        linear = left + quadratic * (centre - a)
    if not math.isfinite(quadratic):  # A trial has failed.
        return lengths[1] * _BACKTRACKING_RANGE[0], 0.0
    vertex = centre - linear / (2 * quadratic) if quadratic > 0 else math.inf
    least, most = (0.0, _MAX_EXTENSION * lengths[best]) if best else np.multiply(_BACKTRACKING_RANGE, lengths[1])
    length = float(min(max(vertex, least), most))
    predicted = changes[centre] + (length - centre) * (linear + quadratic * (length - centre))
    return length, 0.0 if length in changes else changes[lengths[best]] - predicted


def minimum_within_bounds(gradient: Floats, hessian: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the step between `lower` and `upper` that minimises a convex quadratic, by a primal active-set method."""
    step = np.zeros(len(gradient))
    is_held = ((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0))
    for _ in range(3 * len(gradient)):
        free = np.flatnonzero(~is_held)
        move = np.zeros(len(step))
        try:
            move[free] = -np.linalg.solve(hessian[free][:, free], (gradient + hessian @ step)[free])
        except np.linalg.LinAlgError:
            break
        room = np.where(move > 0, upper, lower) - step
        fractions = np.divide(room, move, out=np.full(len(move), np.inf), where=move != 0)
        blocking = fractions.argmin()
        if fractions[blocking] < 1:
            step += fractions[blocking] * move
            step[blocking] = upper[blocking] if move[blocking] > 0 else lower[blocking]
            is_held[blocking] = True
            continue
        step += move
        pulls_inwards = is_held * (gradient + hessian @ step) * np.where(step >= upper, 1, -1)
        if not pulls_inwards.max() > 0:
            break
        is_held[pulls_inwards.argmax()] = False
    return step
