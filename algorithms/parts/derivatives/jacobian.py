"""`JacobianEstimator`: sparse Jacobians of any batch function, with a pattern that it learns and mends."""

import copy
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import sparse

from algorithms.arrays import Flags, Floats, Indices
from algorithms.parts.derivatives.colouring import colour_columns, dense_rows
from algorithms.parts.derivatives.differences import (
    RETRY_FACTORS,
    Differences,
    differentiate,
    scale_columns,
    take_differences,
)
from algorithms.parts.derivatives.group_tests import GroupTests
from algorithms.parts.derivatives.noise import NOISE_MARGIN, Noise, is_rough, measure_noise
from algorithms.parts.derivatives.steps import SIGNS_BY_ATTEMPT, STEP_RANGE, BatchFunction, Steps, have_succeeded
from algorithms.parts.proposals import Proposal, Proposing, first_proposal, looking_ahead

_CLEAR_MARGIN = 10.0
"""Differences remove a row's unchanged candidates only if its largest change is this many times what noise explains."""
_TEST_STEP_FACTOR = 10.0
"""A test moves a variable by this multiple of a difference's step."""
TEST_STEP_RANGE = (1e-3, 0.5)
"""The shortest and the longest step of a test."""
_REPEATED_TEST_STEP = 0.02
"""If noise makes a difference's step longer, each test is done twice: changes often cancel to within the noise."""
_MAX_COLOUR_SHARE = 0.7
"""With more colours per variable than this, variables are moved one at a time, which relies on no pattern."""
_CHECK_TOLERANCE_RANGE = (0.02, 0.25)
"""A row is wrong if it misses a test difference by a fraction of the sum of its terms' magnitudes in this range."""
_CHECK_FLOOR = 1e-4
"""A row's miss of a test difference is ignored below this fraction of the mean size of all rows' terms."""
_CHECK_STEPS = 10.0
"""The tolerance of a test difference grows by this multiple of the step, since long differences are inexact."""
_FREE_RETESTS = 2
"""A row that has been tested anew this often is tested again only for a clearly larger miss."""


class JacobianEstimator:
    """Estimates the Jacobian of `function` by differences, and never evaluates it outside the bounds.

        estimator = JacobianEstimator(function, steps, outputs=len(y), rng=rng)
        yield from estimator.measure_noise(x, y)         # optional: otherwise the outputs are taken to be exact
        yield from estimator.learn_pattern(x, y)         # optional: otherwise each variable is first moved by itself
        jacobian = yield from estimator.estimate(x, y)   # a CSR array with a row per output

    Throughout, `y` is the function's finite outputs at `x`. A dependence that is missing from the pattern is found
    when it first matters; to miss few, begin at `steps.generic_point(x, rng)`. Leave out `learn_pattern` if a dense
    row is needed exactly, since that costs an evaluation per variable anyway. Any method may raise `TooLargeError`.

    Args:
        steps: the variables' bounds, which may be infinite but not equal, and their scales.
        outputs: how many outputs the function has.
    """

    def __init__(self, function: BatchFunction, steps: Steps, *, outputs: int, rng: Generator) -> None:
        self.steps = steps
        self.noise = Noise.none(outputs)
        self.pattern: sparse.csr_array | None = None
        """True where an output may depend on a variable. None until something is known."""
        self.is_dense_row = np.zeros(outputs, dtype=bool)
        """The few rows, if any, that `estimate_cheaply` only updates."""
        self._function = function
        self._rng = rng
        self._dimension = len(steps.lower)
        self._confirmed = sparse.csr_array((outputs, self._dimension), dtype=bool)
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
        return self._dimension if self._colours is None else int(self._colours.max()) + 2

    @property
    def cheap_cost(self) -> int:
        """The same for `estimate_cheaply`."""
        return self.cost if self._cheap_colours is None else int(self._cheap_colours.max()) + 2

    def measure_noise(self, x: Floats, y: Floats, *, is_rough: bool = False) -> Proposing[None]:
        """Fit the steps and the thresholds to the noise and rounding at `x`. Exact outputs cost two evaluations."""
        self.noise = yield from measure_noise(self._function, x, y, self.steps, self._rng, is_rough=is_rough)

    def finds_roughness(self, x: Floats, y: Floats, jacobian: sparse.csr_array) -> Proposing[bool]:
        """Return whether a new Jacobian's differences were too short for a function that is smooth only in pieces."""
        is_short = self.noise.step < TEST_STEP_RANGE[0] and not self.steps.is_integer.all()
        return is_short and (yield from is_rough(self._function, x, y, jacobian, self.steps, self._rng))

    def learn_pattern(self, x: Floats, y: Floats) -> Proposing[None]:
        """Find the pattern by group tests. If the rows are dense, it gives up after a handful."""
        candidates = yield from self._test_rows(x, y, np.arange(len(y)))
        self._set_pattern(self._confirmed + candidates)

    def estimate(self, x: Floats, y: Floats, *, central: bool = False) -> Proposing[sparse.csr_array]:
        """Return the Jacobian at `x`. Central differences cost twice as much, and are exact for a quadratic.

        The column of a variable is zero if the function fails on both sides of `x`.
        """
        jacobian = yield from looking_ahead(self._estimate_whole(x, y, central), lambda: self._expected_check(x))
        if self._colours is not None and (yield from self._mend(jacobian, x, y, np.ones(len(y), dtype=bool))):
            jacobian = yield from self._estimate_whole(x, y, central)
        self._drop_unconfirmed()
        return jacobian

    def estimate_cheaply(self, x: Floats, y: Floats, previous: sparse.csr_array | None) -> Proposing[sparse.csr_array]:
        """Return a Jacobian whose sparse rows are new, and whose dense rows are `previous`'s after secant updates."""
        if self._cheap_colours is None:
            return (yield from self.estimate(x, y))
        jacobian = yield from self._estimate_sparse_rows(x, y, previous)
        if (yield from self._mend(jacobian, x, y, ~self.is_dense_row)):
            if self._cheap_colours is None:
                return (yield from self.estimate(x, y))
            jacobian = yield from self._estimate_sparse_rows(x, y, previous)
        self._drop_unconfirmed()
        return jacobian

    def expected_at(self, x: Floats) -> Iterator[Proposal]:
        """Yield what a forward `estimate` at `x` would propose, if nothing else draws from the generator before it."""
        yield from first_proposal(self._estimate_whole(x, self.noise.errors, central=False))
        yield from self._expected_check(x)

    def copy_for(self, function: BatchFunction, steps: Steps, rng: Generator) -> "JacobianEstimator":
        """Return an estimator that begins with what this one has learned, and then goes its own way."""
        other = copy.copy(self)
        other._function, other.steps, other._rng = function, steps, rng
        other._excused_misses, other._times_tested = self._excused_misses.copy(), self._times_tested.copy()
        return other

    # Differences

    def _estimate_whole(self, x: Floats, y: Floats, central: bool) -> Proposing[sparse.csr_array]:
        pattern = None if self._colours is None else self.pattern
        # The errors of central differences balance at the cube root of the noise, not at its square root.
        step = min(self.noise.step ** (2 / 3), STEP_RANGE[1]) if central else self.noise.step
        offsets = self.steps.lengths(x, step)
        found = yield from differentiate(
            self._function, x, y, offsets, self.steps, central=central, colours=self._colours, pattern=pattern
        )
        self._confirm(found.first.entries(pattern), found.first, np.zeros(len(y), dtype=bool))
        return found.slopes

    def _estimate_sparse_rows(
        self, x: Floats, y: Floats, previous: sparse.csr_array | None
    ) -> Proposing[sparse.csr_array]:
        assert self._cheap_colours is not None and self.pattern is not None
        colours, offsets = self._cheap_colours, self.steps.lengths(x, self.noise.step)
        differences = yield from take_differences(self._function, x, y, colours, offsets, self.steps)
        changes = differences.entries(_keep_rows(self.pattern, ~self.is_dense_row))
        self._confirm(changes, differences, self.is_dense_row)

        # Each colour's change of a dense row that its old entries do not explain is shared among the variables.
        dense = np.flatnonzero(self.is_dense_row)
        moved = np.flatnonzero(differences.steps)
        shape = len(x), differences.changes.shape[1]
        is_member = sparse.csr_array((np.ones(len(moved)), (moved, colours[moved])), shape=shape)
        is_entry = self.pattern[dense].astype(float)
        old = (
            sparse.csr_array(is_entry.shape) if previous is None else scale_columns(previous[dense], differences.steps)
        )
        unexplained = differences.changes[dense] - old @ is_member
        shares = unexplained.multiply((is_entry @ is_member).power(-1.0))
        new = old + is_entry.multiply(shares @ is_member.T)
        changes = changes + _placement(dense, len(y)) @ new
        return scale_columns(changes, differences.reciprocal_steps())

    # The pattern

    def _test_rows(self, x: Floats, y: Floats, rows: Indices) -> Proposing[sparse.csr_array]:
        """Return the candidates that group tests leave in these rows, in an array of the Jacobian's shape."""
        step = float(np.clip(_TEST_STEP_FACTOR * self.noise.step, *TEST_STEP_RANGE))
        thresholds = NOISE_MARGIN * self.noise.deviations[rows]

        def unchanged_by(is_moved: Flags) -> Proposing[Flags]:
            is_unchanged = yield from unchanged_once_by(is_moved)
            if self.noise.step >= _REPEATED_TEST_STEP:
                is_unchanged &= yield from unchanged_once_by(is_moved)
            return is_unchanged

        def unchanged_once_by(is_moved: Flags) -> Proposing[Flags]:
            outputs = np.full((len(is_moved), len(y)), np.nan)
            for factor, signs in zip((1.0, *RETRY_FACTORS), itertools.cycle(SIGNS_BY_ATTEMPT)):
                missing = np.flatnonzero(~have_succeeded(outputs))
                if not len(missing):
                    break
                targets = self.steps.random_targets(x, abs(factor) * step, self._rng, signs)
                outputs[missing] = yield from self._function(np.where(is_moved[missing], targets, x))
            return np.asarray((np.abs(outputs[:, rows] - y[rows]) <= thresholds) & have_succeeded(outputs)[:, None])

        candidates = yield from GroupTests(unchanged_by, len(rows), self._dimension).run(self._rng)
        return (_placement(rows, len(y)) @ candidates).astype(bool).tocsr()

    def _confirm(self, changes: sparse.csr_array, differences: Differences, is_unmeasured_row: Flags) -> None:
        """Note the entries that changed beyond the noise, and the candidates that these differences cannot judge."""
        thresholds = NOISE_MARGIN * self.noise.deviations
        seen = changes.copy()
        seen.data = np.abs(seen.data) > np.repeat(thresholds, np.diff(seen.indptr))
        self._confirmed = self._confirmed + seen
        self._unjudged = None
        if self.pattern is not None:
            in_failed_columns = scale_columns(self.pattern, (differences.steps == 0).astype(float))
            is_faint_row = abs(changes).max(axis=1).toarray().ravel() < _CLEAR_MARGIN * thresholds
            in_doubtful_rows = _keep_rows(self.pattern, is_unmeasured_row | is_faint_row)
            self._unjudged = (in_doubtful_rows + in_failed_columns).astype(bool)

    def _drop_unconfirmed(self) -> None:
        self._set_pattern(self._confirmed if self._unjudged is None else self._confirmed + self._unjudged)

    def _mend(self, jacobian: sparse.csr_array, x: Floats, y: Floats, is_checked: Flags) -> Proposing[bool]:
        """Check the rows on one more difference, test the wrong ones anew, and return whether the pattern grew."""
        assert self.pattern is not None
        point = self._point_to_check(x, self._rng)
        outputs = yield from self._function(point[None])
        if not have_succeeded(outputs).all():
            return False
        misses = np.abs(outputs[0] - y - jacobian @ (point - x))
        terms = abs(jacobian) @ np.abs(point - x)
        lowest, highest = _CHECK_TOLERANCE_RANGE
        tolerances = min(lowest + _CHECK_STEPS * self.noise.step, highest) * terms
        tolerances += _CHECK_FLOOR * terms.mean() + self._excused_misses
        errors = np.maximum(self.noise.errors, np.spacing(np.abs(y)))
        tolerances += NOISE_MARGIN * errors * np.sqrt(2 * np.diff(self.pattern.indptr) + 2)
        wrong = np.flatnonzero(is_checked & (misses > tolerances))
        if not len(wrong):
            return False

        # A kink or strong curvature also causes a miss, and must not set off new tests at every estimate.
        was_tested = self._times_tested[wrong] >= _FREE_RETESTS
        self._excused_misses[wrong[was_tested]] = NOISE_MARGIN * misses[wrong[was_tested]]
        self._times_tested[wrong] += 1
        entries_before = self.pattern.nnz
        candidates = yield from self._test_rows(x, y, wrong)
        self._set_pattern(self.pattern + candidates)
        return bool(self.pattern.nnz > entries_before)

    def _point_to_check(self, x: Floats, rng: Generator) -> Floats:
        return np.where(self.steps.is_integer, x, self.steps.random_targets(x, self.noise.step, rng))

    def _expected_check(self, x: Floats) -> list[Proposal]:
        if self._colours is None:
            return []
        return first_proposal(self._function(self._point_to_check(x, copy.deepcopy(self._rng))[None]))

    def _set_pattern(self, pattern: sparse.csr_array) -> None:
        pattern.eliminate_zeros()
        if self.pattern is not None and not (pattern != self.pattern).nnz:
            return
        self.pattern = pattern
        most = int(_MAX_COLOUR_SHARE * self._dimension) - 1  # The check takes an evaluation too.
        self._colours = colour_columns(pattern, most)
        self._cheap_colours = None
        is_dense = dense_rows(np.diff(pattern.indptr))
        if is_dense.any():
            most = int(_MAX_COLOUR_SHARE * self.cost) - 1
            self._cheap_colours = colour_columns(_keep_rows(pattern, ~is_dense), most)
        self.is_dense_row = is_dense & (self._cheap_colours is not None)


def _keep_rows(pattern: sparse.csr_array, is_kept: Flags) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(is_kept.astype(float)) @ pattern).astype(bool)


def _placement(places: Indices, size: int) -> sparse.csr_array:
    """Return the matrix that puts the rows of another at `places` among `size` rows."""
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), shape=(size, len(places)))
