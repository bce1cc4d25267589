"""The Jacobian estimator finds the true Jacobian, in few evaluations, on imperfect functions too."""

import numpy as np
import pytest
from scipy import sparse

from algorithms.parts.derivatives.colouring import colour_columns
from algorithms.parts.derivatives.group_tests import TooLargeError
from algorithms.parts.derivatives.jacobian import JacobianEstimator
from algorithms.parts.derivatives.secant import secant_update
from algorithms.parts.derivatives.steps import Steps
from tests.algorithms.proposing import carry_out, proposing


def band(n, half_width=1):
    offsets = range(-half_width, half_width + 1)
    return sum(np.eye(n, k=k) * (1 + 0.3 * np.sin(k + np.arange(n))) for k in offsets)


class Case:
    """Outputs `matrix @ (x + x²/4)` on [-1, 1], which `spoil` may alter, with an estimator that has seen nothing."""

    def __init__(self, matrix, spoil=lambda points, outputs: outputs, lower=-1.0, upper=1.0, is_integer=False):
        self.matrix, self.spoil, self.evaluations, self.batches = matrix, spoil, 0, 0
        m, n = matrix.shape
        self.lower, self.upper = np.full(n, lower), np.full(n, upper)
        self.x = np.random.default_rng(1).uniform(-0.9, 0.9, n).clip(lower, upper)
        rng = np.random.default_rng(0)
        steps = Steps(self.lower, self.upper, np.ones(n), np.full(n, is_integer))
        self.estimator = JacobianEstimator(proposing(self), steps, outputs=m, rng=rng)

    def __call__(self, points):
        assert ((self.lower <= points) & (points <= self.upper)).all()
        self.evaluations += len(points)
        self.batches += 1
        return self.spoil(points, (sparse.csr_array(self.matrix) @ (points + points**2 / 4).T).T)

    def here(self):
        while not np.isfinite(y := self(self.x[None])[0]).all():
            pass
        return self.x, y

    def error(self, jacobian):
        return np.abs(jacobian.toarray() - self.matrix * (1 + self.x / 2) * (self.lower < self.upper)).max()

    def first_jacobian(self):
        x, y = self.here()
        carry_out(self.estimator.measure_noise(x, y))
        carry_out(self.estimator.learn_pattern(x, y))
        return carry_out(self.estimator.estimate(x, y))

    def has_the_true_pattern(self):
        return np.array_equal(self.estimator.pattern.toarray(), self.matrix != 0)


@pytest.mark.parametrize(
    ("half_width", "shuffles", "most_at_first", "most_later"), [(1, False, 32, 4), (1, True, 95, 7), (5, False, 75, 12)]
)
def test_a_band_costs_few_evaluations_in_any_order(half_width, shuffles, most_at_first, most_later):
    matrix = band(1000, half_width)
    case = Case(matrix[:, np.random.default_rng(0).permutation(1000)] if shuffles else matrix)
    assert case.error(case.first_jacobian()) < 1e-5 and case.has_the_true_pattern()
    assert case.evaluations <= most_at_first
    x, y = case.here()
    case.evaluations = case.batches = 0
    assert case.error(carry_out(case.estimator.estimate(x, y))) < 1e-5
    assert case.evaluations == case.estimator.cost <= most_later and case.batches == 2


def test_tests_give_up_early_on_a_dense_function():
    case = Case(np.random.default_rng(0).normal(size=(150, 100)))
    assert case.error(case.first_jacobian()) < 1e-4
    assert case.evaluations <= 1 + 2 + 5 + 100


def test_without_tests_the_first_estimate_shows_the_pattern():
    case = Case(band(30))
    assert case.error(carry_out(case.estimator.estimate(*case.here()))) < 1e-5
    assert case.has_the_true_pattern() and case.estimator.cost == 4


@pytest.mark.parametrize("matrix", [band(40), np.ones((3, 4))], ids=["sparse", "dense"])
def test_central_differences_are_exact_for_a_quadratic_also_on_the_bounds(matrix):
    case = Case(matrix)
    case.x[:2] = -1, 1
    case.first_jacobian()
    assert case.error(carry_out(case.estimator.estimate(*case.here(), central=True))) < 1e-8


def test_a_dense_row_is_updated_cheaply_and_estimated_exactly_on_request():
    case = Case(np.vstack((np.linspace(1, 2, 200), band(200))))
    x, y = case.here()
    carry_out(case.estimator.learn_pattern(x, y))
    guess = carry_out(case.estimator.estimate_cheaply(x, y, None))
    assert case.evaluations < 35 and np.flatnonzero(case.estimator.is_dense_row).tolist() == [0]
    exact = carry_out(case.estimator.estimate(x, y))
    assert case.error(exact) < 1e-4 and abs(guess - exact)[1:].max() < 1e-5
    assert (case.estimator.cost, case.estimator.cheap_cost) == (200, 4)
    assert case.error(carry_out(case.estimator.estimate_cheaply(x, y, exact))) < 1e-4


@pytest.mark.parametrize("column", [60, 61, 62])
def test_a_dependence_behind_a_branch_is_found_when_it_appears(column):
    def with_branch(points, outputs):
        outputs[:, 7] += np.maximum(points[:, column] - 0.5, 0)
        return outputs

    case = Case(band(100), with_branch)
    case.x[column] = 0
    case.first_jacobian()
    assert case.has_the_true_pattern()
    case.x[column] = 0.8
    jacobian = carry_out(case.estimator.estimate(*case.here()))
    case.matrix[7, column] = 1 / 1.4
    assert case.error(jacobian) < 1e-5 and case.has_the_true_pattern()


@pytest.mark.parametrize(
    ("kind", "tolerance"), [("float32", 0.01), ("six digits", 0.05), ("noise", 0.05), ("failures", 1e-4)]
)
def test_imperfect_outputs_still_give_the_pattern_and_the_jacobian(kind, tolerance):
    rng = np.random.default_rng(0)
    spoilers = {
        "float32": lambda points, outputs: outputs.astype(np.float32) - 0.1 * np.ones(1),
        "six digits": lambda points, outputs: outputs.round(6),
        "noise": lambda points, outputs: outputs + rng.normal(0, 1e-6, outputs.shape),
        "failures": lambda points, outputs: np.where(rng.random((len(points), 1)) < 0.15, np.nan, outputs),
    }
    case = Case(band(200), spoilers[kind])
    assert case.error(case.first_jacobian()) < tolerance
    assert case.evaluations < 70 and case.estimator.cost <= 7


def test_pinned_variables_stay_and_integers_take_whole_steps():
    is_integer = np.arange(40) % 4 == 1

    def refuse_fractions(points, outputs):
        assert (points[:, is_integer] % 1 == 0).all()
        return outputs

    upper = np.where(np.arange(40) % 4 == 0, -1.0, 1.0)
    case = Case(band(40), refuse_fractions, upper=upper, is_integer=is_integer)
    case.x[is_integer] = 0
    case.first_jacobian()
    assert case.error(carry_out(case.estimator.estimate(*case.here(), central=True))) < 1e-8


def test_a_jacobian_that_would_not_fit_is_refused_before_its_differences(monkeypatch):
    monkeypatch.setattr("algorithms.parts.derivatives.group_tests.MAX_ENTRIES", 1000)
    case = Case(np.ones((50, 50)))
    with pytest.raises(TooLargeError):
        case.first_jacobian()
    assert case.evaluations < 10


@pytest.mark.parametrize("seed", range(5))
def test_no_row_has_two_columns_of_a_colour(seed):
    is_entry = np.random.default_rng(seed).random((60, 80)) < 0.05
    colours = colour_columns(sparse.csr_array(is_entry), 80)
    assert all(len(set(colours[row])) == row.sum() for row in is_entry) and colours.max() < 20


def test_a_secant_update_fits_the_step_and_keeps_the_pattern():
    step, change = np.random.default_rng(0).normal(size=(2, 10))
    updated = secant_update(sparse.csr_array(band(10)), step, change, np.linspace(1, 5, 10))
    assert np.allclose(updated @ step, change) and np.array_equal(updated.toarray() != 0, band(10) != 0)
