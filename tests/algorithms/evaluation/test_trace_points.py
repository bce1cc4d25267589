"""The counts of evaluations at which a trace is recorded."""

from algorithms.evaluation.ledger.trace import sampled_counts


def test_the_trace_has_about_a_hundred_points_with_the_standard_ones_among_them():
    assert 80 <= len(sampled_counts(200_000)) <= 120
    assert {1, 10, 1000, 2000, 20_000, 50_000, 100_000, 120_000, 150_000, 200_000} <= set(sampled_counts(200_000))
    assert {120_000, 600_000, 3_000_000} <= set(sampled_counts(5_000_001))
    assert sampled_counts(1) == (1,)
