"""Several solvers fill one batch."""

import threading
from functools import partial

import numpy as np
import pytest

import ccpso
from algorithms.portfolio.allocation import SolverStats
from algorithms.portfolio.solvers.base import Solver, SolverKind
from benchmarks.portfolio.problems import make
from tests.algorithms.portfolio.support import as_sets, quadratic, solve, solve_with
from tests.algorithms.watched import Watched


@pytest.mark.parametrize(("n", "batch_size"), [(20, 4), (40, 32), (100, 128)])
def test_batches_are_full_and_the_groups_are_still_solved(n, batch_size):
    blocks = make(f"blocks-exact:{n}", seed=100)
    watched, threads = Watched(blocks.function), threading.active_count()
    result = solve(watched, blocks.bounds, 400 * n, batch_size=batch_size)
    slots = sum(-(-len(batch) // batch_size) * batch_size for batch in watched.batches)
    assert result.nfev / slots > 0.9
    assert as_sets(result.groups) == as_sets(blocks.groups)
    assert result.fun < 1e-6
    assert sum(solver["evaluations"] for solver in result.optimizers.values()) == pytest.approx(1)
    assert threading.active_count() == threads


def test_a_search_in_batches_repeats_and_leaves_no_thread_after_an_error():
    first, second = (solve(quadratic(20), [(-5, 5)] * 20, 2000, batch_size=8) for _ in range(2))
    assert first.x.tobytes() == second.x.tobytes()

    def breaking(x):
        if len(watched.batches) > 100:
            raise KeyboardInterrupt
        return quadratic(20)(x)

    watched, threads = Watched(breaking), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        solve(watched, [(-5, 5)] * 20, 2000, batch_size=8)
    assert threading.active_count() == threads


def test_auto_takes_the_number_of_workers_and_a_checkpoint_keeps_it(tmp_path):
    def bowl(x):
        return float(np.square(np.cumsum(x - 1)).sum())

    run = partial(ccpso.minimize, bowl, [(-5, 5)] * 20, budget=200, rng=0)
    with_workers = run("auto", workers=2, checkpoint=tmp_path / "state")
    assert with_workers.fun == run("cc-portfolio", batch_size=2).fun != run("auto").fun
    assert run("auto", checkpoint=tmp_path / "state").fun == with_workers.fun


class Prober(SolverKind):
    """Moves some variables at random, and checks each value that it is told against the function itself."""

    def __init__(self, name, variables, count, function):
        self.name, self.variables, self.count, self.function = name, np.array(variables), count, function
        self.proposed, self.incumbent_values = 0, []

    def applies_to(self, subproblem, stage):
        return subproblem.is_whole

    def start(self, subproblem, stage):
        return ProberSolver(self, subproblem, stage)


class ProberSolver(Solver):
    def take_turn(self, turn):
        kind, incumbent, shared = self.kind, turn.incumbent, self.stage.incumbent
        while turn.goes_on:
            assert shared.value == pytest.approx(kind.function(shared.x[None]).item())
            kind.incumbent_values.append((self.stage.evaluations, shared.value))
            points = np.tile(incumbent.x, (kind.count, 1))
            points[:, kind.variables] += turn.rng.normal(0, 0.05, (kind.count, len(kind.variables)))
            points = incumbent.box.clip(points)
            values = yield from incumbent.improve(kind.variables, points[:, kind.variables])
            assert values == pytest.approx(kind.function(points)) or self.stage.function.search.spent
            kind.proposed += kind.count


def test_solvers_that_share_batches_are_told_their_own_values_and_their_merged_moves_lose_nothing():
    function = quadratic(4, condition=4)
    kinds = [Prober("a", [0, 1], 3, function), Prober("b", [1, 2], 5, function), Prober("c", [3], 11, function)]
    watched = Watched(function)
    result = solve_with(kinds, watched, [(-5, 5)] * 4, 8000, batch_size=8)
    assert result.fun < 1e-3 and np.mean([len(batch) % 8 == 0 for batch in watched.batches]) > 0.9
    seen = sorted((each for kind in kinds for each in kind.incumbent_values), key=lambda each: (each[0], -each[1]))
    assert (np.diff([value for _, value in seen]) <= 0).all()
    for kind in kinds:
        assert result.optimizers[kind.name]["evaluations"] == pytest.approx(kind.proposed / 8000, abs=0.03)


def test_the_gains_of_turns_on_different_variables_add_up():
    def slope(x):
        return x.sum(axis=1)

    kinds = [Prober(str(variable), [variable], 1, slope) for variable in range(4)]
    solve_with(kinds, slope, [(-5, 5)] * 4, 1000, batch_size=4, x0=np.full(4, 5.0))
    (_, first), (_, last) = kinds[0].incumbent_values[0], kinds[0].incumbent_values[-1]
    gain_per_point = 0.05 / np.sqrt(2 * np.pi)  # The mean of a normal step's positive part.
    assert first - last > 0.6 * gain_per_point * sum(kind.proposed for kind in kinds) > 5


def test_a_turn_is_credited_with_its_gain_also_when_others_merge_in_the_same_batch(monkeypatch):
    def slope(x):
        return x.sum(axis=1)

    gains, record = [], SolverStats.record_turn
    monkeypatch.setattr(SolverStats, "record_turn", lambda *given: gains.append(given[2]) or record(*given))
    kinds = [Prober(str(variable), [variable], 1, slope) for variable in range(16)]
    solve_with(kinds, slope, [(-50, 500)] * 16, 3000, batch_size=16, x0=np.zeros(16))  # No random point is better.
    assert len(gains) > 50 and min(gains) > 0  # A solver with no gain would hardly get another turn.


def valley(x):
    return np.hstack((3 * (x[:, 1:] - np.tanh(x[:, :-1]) - 1 + np.tanh(1)), 1 - x[:, :1]))


KINDS = {
    "a number": lambda x: np.square(valley(x)).sum(axis=1),
    "residuals": lambda x: ccpso.Outputs(residuals=valley(x)),
    "a constraint": lambda x: ccpso.Outputs(
        (1 - x).sum(axis=1), inequalities=(x**4).sum(axis=1, keepdims=True) - x.shape[1]
    ),
}


@pytest.mark.parametrize(("kind", "n"), [*((kind, 6) for kind in KINDS), ("a number", 40)])
def test_a_descent_with_workers_to_spare_needs_one_batch_for_a_step_and_its_differences(kind, n):
    def batches(batch_size):
        watched = Watched(KINDS[kind])
        start = np.linspace(-3, 2, n)
        result = solve(watched, [(-5, 5)] * n, 50_000, x0=start, target=1e-7, batch_size=batch_size)
        assert result.fun <= 1e-7
        return watched.batches

    def has_differences_at_its_first_point(batch):
        distances = np.abs(batch - batch[0]).max(axis=1)
        return np.count_nonzero((distances > 0) & (distances < 1e-3)) >= 3 and distances[1] > 1e-3

    alone, together = batches(1), batches(64)
    has_both = [len(batch) > 1 and has_differences_at_its_first_point(batch) for batch in together]
    assert len(together) < 0.8 * len(alone) and sum(has_both) >= len(together) / 3
    assert np.mean([len(batch) % 64 == 0 for batch in together[len(together) // 2 :]]) > 0.7


@pytest.mark.parametrize("kind", ["residuals", "a constraint"])
def test_spare_workers_do_not_use_up_a_small_budget(kind):
    result = solve(KINDS[kind], [(-5, 5)] * 6, 300, x0=np.linspace(-3, 2, 6), batch_size=64)
    assert abs(result.fun) < 1e-5


def test_restarts_in_spare_slots_find_the_better_minimum_of_a_fit_during_its_first_descent():
    def two_basins(x):
        """From x[0] > 0, a descent crawls along a valley towards a minimum above 1."""
        crawl = np.column_stack((100 * (x[:, 1] - (x[:, 0] - 2) ** 2), 3 - x[:, 0], np.ones(len(x))))
        return ccpso.Outputs(residuals=np.where(x[:, :1] > 0, crawl, (x - [-2, 0]) @ [[1, 0, 0], [0, 1, 0]]))

    result = solve(two_basins, [(-5, 5)] * 2, 10_000, x0=[0.5, 2.25], target=1e-10, batch_size=64)
    assert result.fun <= 1e-10 and result.nit <= 12


def test_a_fit_in_batches_has_the_standard_errors_and_the_pattern_of_one_worker():
    times = np.linspace(0, 3, 20)
    data = 2 * np.exp(-1.3 * times) + 0.01 * np.random.default_rng(0).standard_normal(20)

    def decay(x):
        return ccpso.Outputs(residuals=x[:, :1] * np.exp(-x[:, 1:] * times) - data)

    alone, together = (solve(decay, [(0, 5)] * 2, 3000, x0=[1, 1], tol=1e-10, batch_size=size) for size in (1, 16))
    assert together.converged and together.stderr == pytest.approx(alone.stderr, rel=1e-3)
    assert (together.pattern != alone.pattern).nnz == 0
