"""`JacobianEstimator`: sparse Jacobians of any batch function, with a pattern that it learns and mends."""

import itertools

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.derivatives.colouring import NO_COLOUR, colour_columns, dense_rows
from algorithms.parts.derivatives.differences import Differences, take_differences
from algorithms.parts.derivatives.group_tests import GroupTests
from algorithms.parts.derivatives.noise import Noise, measure_noise
from algorithms.parts.derivatives.settings import DerivativeSettings
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, BatchFunction, Steps, have_succeeded

_DEFAULTS = DerivativeSettings()


class JacobianEstimator:
    """Estimates the Jacobian of `function` by differences, and never evaluates it outside the bounds.

        estimator = JacobianEstimator(function, lower, upper, scales, outputs=len(y), rng=rng)
        estimator.measure_noise(x, y)          # optional: otherwise the outputs are taken to be exact
        estimator.learn_pattern(x, y)          # optional: otherwise the first estimate moves one variable at a time
        jacobian = estimator.estimate(x, y)    # a CSR array with a row per output

    Throughout, `y` is the function's finite outputs at `x`. A dependence that is missing from the pattern is found
    when it first matters; to miss few, begin at `steps.generic_point(x, rng)`. Leave out `learn_pattern` if a dense
    row is needed exactly, since that costs an evaluation per variable anyway. Any method may raise `TooLargeError`.

    Args:
        lower, upper: the bounds, which may be infinite. Equal ones pin a variable. At least one must be free.
        scales: a typical distance for each variable.
        outputs: how many outputs the function has.
        is_integer: the variables that take whole steps. Their bounds and their values in `x` must be whole.
    """

    def __init__(
        self,
        function: BatchFunction,
        lower: Floats,
        upper: Floats,
        scales: Floats,
        *,
        outputs: int,
        rng: Generator,
        is_integer: Flags | None = None,
        settings: DerivativeSettings = _DEFAULTS,
    ) -> None:
        if is_integer is None:
            is_integer = np.zeros(len(lower), dtype=bool)
        self.steps = Steps(lower, upper, scales, is_integer, settings)
        self.noise = Noise.none(outputs, settings)
        self.pattern: sparse.csr_array | None = None
        """True where an output may depend on a variable. None until something is known."""
        self.is_dense_row = np.zeros(outputs, dtype=bool)
        """The few rows, if any, that `estimate_cheaply` only updates."""
        self._function = function
        self._rng = rng
        self._settings = settings
        self._free = np.flatnonzero(self.steps.is_free)
        self._confirmed = sparse.csr_array((outputs, len(lower)), dtype=bool)
        """The entries of the pattern that a difference has shown. They are never removed."""
        self._unjudged: sparse.csr_array | None = None
        """The candidates on which the latest differences had nothing to say."""
        self._colours: Indices | None = None
        """None if the variables are moved one at a time."""
        self._cheap_colours: Indices | None = None
        """The colours without the dense rows. None if that saves nothing."""
        self._excused_misses = np.zeros(outputs)
        """For each row that keeps failing the check, how large a miss is let pass."""
        self._times_tested = np.zeros(outputs, dtype=int)

    @property
    def cost(self) -> int:
        """The evaluations of a forward `estimate`, unless points fail or the pattern needs mending."""
        return len(self._free) if self._colours is None else int(self._colours.max()) + 2

    @property
    def cheap_cost(self) -> int:
        """The same for `estimate_cheaply`."""
        return self.cost if self._cheap_colours is None else int(self._cheap_colours.max()) + 2

    def measure_noise(self, x: Floats, y: Floats) -> None:
        """Fit the steps and the thresholds to the noise and rounding at `x`. Exact outputs cost two evaluations."""
        self.noise = measure_noise(self._function, x, y, self.steps, self._rng, self._settings)

    def learn_pattern(self, x: Floats, y: Floats) -> None:
        """Find the pattern by group tests. If the rows are dense, it gives up after a handful."""
        self._set_pattern(self._confirmed + self._test_rows(x, y, np.arange(len(y))))

    def estimate(self, x: Floats, y: Floats, *, central: bool = False) -> sparse.csr_array:
        """Return the Jacobian at `x`. Central differences cost twice as much, and are exact for a quadratic.

        The column of a variable is zero if the function fails on both sides of `x`.
        """
        jacobian = self._estimate_whole(x, y, central)
        if self._colours is not None and self._mend(jacobian, x, y, np.ones(len(y), dtype=bool)):
            jacobian = self._estimate_whole(x, y, central)
        self._drop_unconfirmed()
        return jacobian

    def estimate_cheaply(self, x: Floats, y: Floats, previous: sparse.csr_array | None) -> sparse.csr_array:
        """Return a Jacobian whose sparse rows are new, and whose dense rows are `previous`'s after secant updates."""
        if self._cheap_colours is None:
            return self.estimate(x, y)
        jacobian = self._estimate_sparse_rows(x, y, previous)
        if self._mend(jacobian, x, y, ~self.is_dense_row):
            if self._cheap_colours is None:
                return self.estimate(x, y)
            jacobian = self._estimate_sparse_rows(x, y, previous)
        self._drop_unconfirmed()
        return jacobian

    # Differences

    def _estimate_whole(self, x: Floats, y: Floats, central: bool) -> sparse.csr_array:
        colours, pattern = self._colours, self.pattern
        if colours is None:
            colours = np.where(self.steps.is_free, np.cumsum(self.steps.is_free) - 1, NO_COLOUR)
            pattern = None
        # The errors of central differences balance at the cube root of the noise, not at its square root.
        step = min(self.noise.step ** (2 / 3), self._settings.step_range[1]) if central else self.noise.step
        ahead = self._differences(x, y, colours, self.steps.lengths(x, step))
        changes = ahead.entries(pattern)
        self._confirm(changes, ahead, np.zeros(len(y), dtype=bool))
        if not central:
            return _scale_columns(changes, ahead.reciprocal_steps())

        a = ahead.steps
        has_room = (self.steps.lower <= x - a) & (x - a <= self.steps.upper)
        behind = self._differences(x, y, colours, np.where(has_room, -a, a / 2))
        b = behind.steps
        # The slope at x of the parabola through the three points, or of the line if there are only two.
        weights = np.divide(b, b - a, out=np.ones(len(x)), where=(b != 0) & (b != a))
        from_ahead = _scale_columns(changes, weights * ahead.reciprocal_steps())
        return from_ahead + _scale_columns(behind.entries(pattern), (1 - weights) * behind.reciprocal_steps())

    def _estimate_sparse_rows(self, x: Floats, y: Floats, previous: sparse.csr_array | None) -> sparse.csr_array:
        assert self._cheap_colours is not None and self.pattern is not None
        colours = self._cheap_colours
        differences = self._differences(x, y, colours, self.steps.lengths(x, self.noise.step))
        changes = differences.entries(_keep_rows(self.pattern, ~self.is_dense_row))
        self._confirm(changes, differences, self.is_dense_row)

        # Each colour's change of a dense row that its old entries do not explain is shared among the variables.
        dense = np.flatnonzero(self.is_dense_row)
        moved = np.flatnonzero(differences.steps)
        shape = len(x), differences.changes.shape[1]
        is_member = sparse.csr_array((np.ones(len(moved)), (moved, colours[moved])), shape=shape)
        is_entry = self.pattern[dense].astype(float)
        old = (
            sparse.csr_array(is_entry.shape) if previous is None else _scale_columns(previous[dense], differences.steps)
        )
        unexplained = differences.changes[dense] - old @ is_member
        shares = unexplained.multiply((is_entry @ is_member).power(-1.0))
        new = old + is_entry.multiply(shares @ is_member.T)
        changes = changes + _placement(dense, len(y)) @ new
        return _scale_columns(changes, differences.reciprocal_steps())

    def _differences(self, x: Floats, y: Floats, colours: Indices, steps: Floats) -> Differences:
        return take_differences(self._function, x, y, colours, steps, self.steps, self._settings)

    # The pattern

    def _test_rows(self, x: Floats, y: Floats, rows: Indices) -> sparse.csr_array:
        """Return the candidates that group tests leave in these rows, in an array of the Jacobian's shape."""
        settings = self._settings
        step = float(np.clip(settings.test_step_factor * self.noise.step, *settings.test_step_range))
        thresholds = settings.noise_margin * self.noise.deviations[rows]

        def unchanged_by(is_moved: Flags) -> Flags:
            if self.noise.step < settings.repeated_test_step:
                return unchanged_once_by(is_moved)
            return np.asarray(unchanged_once_by(is_moved) & unchanged_once_by(is_moved))

        def unchanged_once_by(is_moved: Flags) -> Flags:
            outputs = np.full((len(is_moved), len(y)), np.nan)
            for factor, signs in zip((1.0, *settings.retry_factors), itertools.cycle(SIGNS_BY_ATTEMPT)):
                missing = np.flatnonzero(~have_succeeded(outputs))
                if not len(missing):
                    break
                points = np.tile(x, (len(missing), 1))
                targets = self.steps.random_targets(x, abs(factor) * step, self._rng, signs)
                points[:, self._free] = np.where(is_moved[missing], targets[self._free], x[self._free])
                outputs[missing] = self._function(points)
            return np.asarray((np.abs(outputs[:, rows] - y[rows]) <= thresholds) & have_succeeded(outputs)[:, None])

        candidates = GroupTests(unchanged_by, len(rows), len(self._free), settings).run(self._rng)
        return (_placement(rows, len(y)) @ candidates @ _placement(self._free, len(x)).T).astype(bool).tocsr()

    def _confirm(self, changes: sparse.csr_array, differences: Differences, is_unmeasured_row: Flags) -> None:
        """Note the entries that changed beyond the noise, and the candidates that these differences cannot judge."""
        thresholds = self._settings.noise_margin * self.noise.deviations
        seen = changes.copy()
        seen.data = np.abs(seen.data) > np.repeat(thresholds, np.diff(seen.indptr))
        self._confirmed = self._confirmed + seen
        self._unjudged = None
        if self.pattern is not None:
            in_failed_columns = _scale_columns(self.pattern, (differences.steps == 0).astype(float))
            is_faint_row = abs(changes).max(axis=1).toarray().ravel() < self._settings.clear_margin * thresholds
            self._unjudged = (_keep_rows(self.pattern, is_unmeasured_row | is_faint_row) + in_failed_columns).astype(
                bool
            )

    def _drop_unconfirmed(self) -> None:
        self._set_pattern(self._confirmed if self._unjudged is None else self._confirmed + self._unjudged)

    def _mend(self, jacobian: sparse.csr_array, x: Floats, y: Floats, is_checked: Flags) -> bool:
        """Check the rows on one more difference, test the wrong ones anew, and return whether the pattern grew."""
        assert self.pattern is not None
        settings = self._settings
        point = np.where(self.steps.is_integer, x, self.steps.random_targets(x, self.noise.step, self._rng))
        outputs = self._function(point[None])
        if not have_succeeded(outputs).all():
            return False
        misses = np.abs(outputs[0] - y - jacobian @ (point - x))
        terms = abs(jacobian) @ np.abs(point - x)
        lowest, highest = settings.check_tolerance_range
        tolerances = min(lowest + settings.check_steps * self.noise.step, highest) * terms
        tolerances += settings.check_floor * terms.mean() + self._excused_misses
        errors = np.maximum(self.noise.errors, np.spacing(np.abs(y)))
        tolerances += settings.noise_margin * errors * np.sqrt(2 * np.diff(self.pattern.indptr) + 2)
        wrong = np.flatnonzero(is_checked & (misses > tolerances))
        if not len(wrong):
            return False

        # A kink or strong curvature also causes a miss, and must not set off new tests at every estimate.
        was_tested = self._times_tested[wrong] >= settings.free_retests
        self._excused_misses[wrong[was_tested]] = settings.noise_margin * misses[wrong[was_tested]]
        self._times_tested[wrong] += 1
        entries_before = self.pattern.nnz
        self._set_pattern(self.pattern + self._test_rows(x, y, wrong))
        return bool(self.pattern.nnz > entries_before)

    def _set_pattern(self, pattern: sparse.csr_array) -> None:
        pattern.eliminate_zeros()
        if self.pattern is not None and not (pattern != self.pattern).nnz:
            return
        self.pattern = pattern
        settings, is_free = self._settings, self.steps.is_free
        most = int(settings.max_colour_share * len(self._free)) - 1  # The check takes an evaluation too.
        self._colours = colour_columns(pattern, is_free, most)
        self._cheap_colours = None
        is_dense = dense_rows(np.diff(pattern.indptr), settings)
        if is_dense.any():
            most = int(settings.max_colour_share * self.cost) - 1
            self._cheap_colours = colour_columns(_keep_rows(pattern, ~is_dense), is_free, most)
        self.is_dense_row = is_dense & (self._cheap_colours is not None)


def _scale_columns(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    return sparse.csr_array(matrix @ sparse.diags_array(factors))


def _keep_rows(pattern: sparse.csr_array, is_kept: Flags) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(is_kept.astype(float)) @ pattern).astype(bool)


def _placement(places: Indices, size: int) -> sparse.csr_array:
    """Return the matrix that puts the rows of another at `places` among `size` rows."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))
