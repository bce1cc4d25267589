"""Telling another function from rounding and from noise."""

import math

import numpy as np
import pytest

from algorithms.problem.agreement import compare_functions, compare_with_known
from algorithms.problem.outputs import FailedEvaluation, VectorOutcome


class Counted:
    def __init__(self, draw):
        self.draw, self.calls = draw, 0

    def __call__(self):
        self.calls += 1
        return self.draw()


def with_constraint(value, constraint):
    return VectorOutcome(value, (np.empty(0), np.array([constraint]), np.empty(0)))


@pytest.mark.parametrize(
    ("known", "fresh"),
    [
        (3.0, 3.0 + 1e-12),
        (1e-20, 3e-20),
        (math.inf, math.inf),
        (math.nan, FailedEvaluation("ValueError")),
        (float(np.float32(0.1)), float(np.nextafter(np.float32(0.1), np.float32(1)))),
    ],
)
def test_outcomes_that_differ_by_rounding_agree_after_one_call(known, fresh):
    function = Counted(lambda: fresh)
    assert compare_with_known(known, function, typical=5.0).agrees
    assert function.calls == 1


@pytest.mark.parametrize(("known", "fresh"), [(0.0, 8.0), (1e6, 1e6 + 1), (1e-20, 3e-20), (2.0, math.inf)])
def test_another_value_without_noise_is_a_change(known, fresh):
    assert compare_with_known(known, lambda: fresh) == (False, False, known, fresh)
    assert compare_functions(lambda: known, lambda: fresh) == (False, False, known, fresh)


def test_other_outputs_or_a_lasting_failure_are_a_change():
    assert not compare_with_known(1.0, lambda: with_constraint(1.0, 0.0)).agrees
    assert not compare_with_known(1.0, lambda: FailedEvaluation("ValueError")).agrees


@pytest.mark.parametrize("unit", [1.0, 1e200])
def test_noise_agrees_after_a_few_calls_and_a_shift_of_ten_deviations_does_not(unit):
    rng = np.random.default_rng(0)
    function = Counted(lambda: unit * rng.normal())
    assert all(compare_with_known(unit * rng.normal(), function).agrees for _ in range(200))
    assert function.calls < 3.5 * 200
    assert not any(compare_with_known(unit * rng.normal(10), function).agrees for _ in range(20))


def test_the_luckiest_of_many_draws_agrees():
    rng = np.random.default_rng(0)
    assert all(compare_with_known(rng.normal(size=10**5).min(), rng.normal, best_of=10**5).agrees for _ in range(20))


def test_a_noisy_value_does_not_hide_a_changed_constraint():
    rng = np.random.default_rng(0)
    assert compare_with_known(with_constraint(0.3, 1.0), lambda: with_constraint(rng.normal(), 1.0)).agrees
    assert not compare_with_known(with_constraint(0.3, 1.0), lambda: with_constraint(rng.normal(), 1.1)).agrees


def test_two_functions_agree_under_noise_of_any_distribution():
    rng = np.random.default_rng(0)
    for draw in (rng.standard_cauchy, lambda: float(rng.poisson(1)), lambda: rng.choice([math.nan, rng.normal()])):
        assert all(compare_functions(draw, draw).agrees for _ in range(100))
    assert not any(compare_functions(rng.normal, lambda: rng.normal(10)).agrees for _ in range(10))
