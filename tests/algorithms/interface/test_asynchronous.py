"""`asynchronous=True`, for `Optimizer` and for `minimize` on this machine."""

import itertools
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import ccpso
from ccpso import Optimizer, Outputs, minimize
from tests.support import CHECKS_ON_RESUME, HANG

BOX = [(-5, 5)] * 4
LOOKS_FOR_NOISE = 4
"""The most evaluations that a short search spends on repeating its best point."""


def valley(x):
    return np.append(3 * (x[1:] - np.tanh(x[:-1]) - 1 + np.tanh(1)), 1 - x[0])


def plain(x):
    return float(np.square(valley(x)).sum())


def fitted(x):
    return Outputs(residuals=valley(x))


def constrained(x):
    """The minimum is 0, at ones."""
    return Outputs(4 - x.sum(), inequalities=[x @ x - 4])


def drive(optimizer, function, workers=6, is_lost=lambda number: False, seed=0):
    """Keep that many points out, tell them in a random order until the end, and return all that were handed out."""
    rng, handed, out = np.random.default_rng(seed), [], []
    while not optimizer.done:
        for x in optimizer.ask(workers - len(out)):
            out += [] if is_lost(len(handed)) else [x]
            handed.append(x)
        if out:
            x = out.pop(rng.integers(len(out)))
            optimizer.tell(x, function(x))
        assert len(handed) < 100_000
    return handed


def repeats(points):
    return len(points) - len({x.tobytes() for x in points})


@pytest.mark.parametrize("x0", [None, np.zeros(4)])
@pytest.mark.parametrize("function", [plain, fitted, constrained])
def test_points_that_come_back_in_any_order_solve_the_problem_with_exactly_the_budget(function, x0):
    with Optimizer(BOX, x0=x0, budget=700, rng=0, asynchronous=True, history=True) as optimizer:
        handed = drive(optimizer, function)
    result = optimizer.result
    assert len(handed) == result.nfev == len(result.history["fun"]) == 700 and repeats(handed) <= LOOKS_FOR_NOISE
    assert abs(result.fun) < 1e-5 and result.x == pytest.approx(1, abs=1e-2)
    assert sum(each["evaluations"] for each in result.optimizers.values()) == pytest.approx(1)


@pytest.mark.parametrize("keywords", [{}, {"x0": np.zeros(4)}, {"x0": np.zeros(4), "integrality": True}])
def test_ask_gives_new_points_although_none_has_been_told(keywords):
    with Optimizer(BOX, budget=500, rng=0, asynchronous=True, **keywords) as optimizer:
        portions = [optimizer.ask(3), optimizer.ask(), optimizer.ask(0), optimizer.ask(100)]
    assert [each.shape for each in portions] == [(3, 4), (1, 4), (0, 4), (100, 4)]
    assert repeats(np.vstack(portions)) == 0 and np.abs(np.vstack(portions)).max() <= 5


@pytest.mark.parametrize("function", [plain, fitted, constrained])
def test_points_that_are_never_told_hold_nothing_up_for_good(function):
    with Optimizer(BOX, x0=np.zeros(4), budget=800, rng=0, asynchronous=True) as optimizer:
        handed = drive(optimizer, function, 3, is_lost=lambda number: number % 50 == 0 or 810 < number < 830)
    assert optimizer.result.nfev == 800 < len(handed) and optimizer.result.nfailed == 0
    assert abs(optimizer.result.fun) < 1e-3


def sphere(x):
    return float(np.square(x - 1).sum())


def test_the_search_goes_on_although_one_point_in_seven_is_lost():
    with Optimizer(BOX, budget=1500, rng=1, asynchronous=True) as optimizer:
        drive(optimizer, sphere, 4, is_lost=lambda number: number % 7 == 3)
    assert optimizer.result.fun < 1e-6


def test_a_lost_point_holds_up_no_search_that_is_opened_anew_for_each_round(tmp_path):
    for round_ in range(12):
        with Optimizer(BOX, budget=200, rng=0, asynchronous=True, checkpoint=tmp_path / "state") as optimizer:
            points = optimizer.ask(20)[int(round_ == 1) :]
            if len(points):
                optimizer.tell(points, [*map(sphere, points)])
            is_done = optimizer.done
    assert is_done and optimizer.result.nfev == 200


@pytest.mark.parametrize("seed", range(3))
def test_a_late_value_resumes_no_solver_while_the_errors_are_measured(seed):
    with Optimizer(BOX[:3], budget=600, rng=seed, asynchronous=True) as optimizer:
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(4), [*map(sphere, points)])
    assert optimizer.result.fun < 1e-20


def test_a_growing_table_of_a_noisy_function_can_be_told_whole_each_time():
    rng, points, values, out = np.random.default_rng(0), [], [], []
    with Optimizer(BOX, budget=120, rng=0, asynchronous=True) as optimizer:
        while not optimizer.done:
            out += list(optimizer.ask(4 - len(out)))
            points.append(out.pop(0))
            values.append(sphere(points[-1]) + 0.1 * rng.normal())
            optimizer.tell(points, values)
            assert optimizer.result.nfev == len(points)
    assert optimizer.result.noise > 0.02


def test_spare_points_do_not_use_up_the_patience():
    with Optimizer(BOX, x0=np.zeros(4), budget=2000, patience=100, rng=0, asynchronous=True) as optimizer:
        out = list(optimizer.ask(150))
        optimizer.tell(out, [1.0] + [2.0] * 149)
        assert not optimizer.done
        drive(optimizer, lambda x: 2.0)
    assert optimizer.result.status == 5


def test_batches_go_on_from_all_that_was_told_to_an_asynchronous_search(tmp_path):
    make = partial(Optimizer, BOX, budget=100, rng=0, checkpoint=tmp_path / "state")
    with make(asynchronous=True) as optimizer:
        points = optimizer.ask(12)
        optimizer.tell(points[1:10], [*map(sphere, points[1:10])])
    with make() as optimizer:
        assert optimizer.result.nfev == 9 and optimizer.ask().tolist() == points[[0, 10, 11]].tolist()


def test_a_value_that_is_told_long_after_it_was_given_up_still_counts():
    with Optimizer(BOX, budget=400, rng=0, asynchronous=True) as optimizer:
        (late,) = optimizer.ask()
        for _ in range(200):
            (x,) = optimizer.ask()
            optimizer.tell(x, 1 + plain(x))
        optimizer.tell(late, 0.5)
        assert optimizer.result.nfev == 201 and optimizer.result.x.tolist() == late.tolist()


def test_a_minimum_in_a_region_of_slow_evaluations_is_not_taken_for_lost():
    with Optimizer(BOX, budget=4000, rng=0, asynchronous=True) as optimizer:
        now, out = 0.0, []
        while not optimizer.done:
            out += [(now + (100 if plain(x) < 30 else 1), *x) for x in optimizer.ask(4 - len(out))]
            out.sort()
            now, *x = out.pop(0)
            optimizer.tell(x, plain(np.array(x)))
    assert optimizer.result.fun < 1e-8


def test_points_that_passed_through_a_spreadsheet_are_recognised_and_a_second_tell_is_ignored():
    with Optimizer(BOX, budget=100, rng=0, asynchronous=True) as optimizer:
        points = optimizer.ask(5)
        rounded = np.char.mod("%.15g", points[[3, 1]]).astype(float)
        for _ in range(2):
            optimizer.tell(rounded, [3.0, 1.0])
        with pytest.raises(ValueError, match="never asked for"):
            optimizer.tell([points[0], points[0] / 2], [0.0, 0.0])
        assert optimizer.result.nfev == 2 and optimizer.result.x.tolist() == points[1].tolist()


def test_all_values_of_the_tell_that_reaches_the_target_count():
    with Optimizer(BOX, budget=100, target=1, asynchronous=True) as optimizer:
        points = optimizer.ask(4)
        optimizer.tell(points[:3], [0.5, 0.2, 7.0])
        assert optimizer.done and not len(optimizer.ask(2))
        assert (optimizer.result.fun, optimizer.result.nfev) == (0.2, 3)


@pytest.mark.parametrize("function", [plain, fitted, constrained])
def test_a_search_that_is_opened_anew_for_each_step_asks_for_the_points_of_an_unbroken_one(function, tmp_path):
    def steps(optimizers):
        rng, handed, out = np.random.default_rng(0), [], []
        for optimizer in itertools.islice(optimizers, 16):
            rng.shuffle(out)
            for x in out[:4]:
                optimizer.tell(x, function(x))
            new = optimizer.ask(4 if out else 6)
            out = out[4:] + list(new[1:] if len(handed) == 6 else new)  # One is never told.
            handed += new.tolist()
        return handed, optimizer.result

    def reopened():
        while True:
            with make(checkpoint=tmp_path / "state") as optimizer:
                yield optimizer

    make = partial(Optimizer, BOX, budget=500, rng=0, asynchronous=True)
    (expected, _), (handed, result) = steps(itertools.repeat(make())), steps(reopened())
    assert handed == expected and "replayed" not in result.message
    assert len(ccpso.load_search(tmp_path / "state")) == result.nfev > 50


def test_a_replay_gives_up_on_the_same_points(tmp_path):
    make = partial(Optimizer, BOX, budget=300, rng=0, asynchronous=True, checkpoint=tmp_path / "state")
    with make() as optimizer:
        drive(optimizer, plain, 2, is_lost=lambda number: number % 20 == 0 or 300 < number < 320)
    with make() as again:
        assert again.done and again.result.message == optimizer.result.message
        assert again.result.trace_best.tolist() == optimizer.result.trace_best.tolist()


def test_points_that_were_out_can_be_told_although_the_checkpoint_cannot_be_replayed(tmp_path):
    make = partial(Optimizer, BOX, budget=300, rng=0, workers=6, checkpoint=tmp_path / "state")
    with make() as optimizer:
        for _ in range(5):
            optimizer.tell(points := optimizer.ask(), [*map(plain, points)])
        out, told = optimizer.ask(), optimizer.result.nfev
    with make(asynchronous=True) as optimizer:
        new = optimizer.ask(5)
    with make(asynchronous=True) as optimizer:
        both = np.vstack((out, new))
        optimizer.tell(both, [*map(plain, both)])
        assert repeats(both) == 0 and optimizer.result.nfev == told + len(both)
        drive(optimizer, plain)
        assert "asynchronous was False" in optimizer.result.message


@pytest.mark.parametrize("resumes_asynchronously", [True, False])
def test_an_interrupted_search_goes_on_without_repeating_an_evaluation(resumes_asynchronously, tmp_path):
    calls = []

    def counted(x):
        calls.append(x.copy())
        return plain(x)

    def interrupt(intermediate_result):
        if intermediate_result.nfev == 100:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(4) as pool:
        run = partial(minimize, counted, BOX, budget=600, rng=0, workers=pool.map, batch_size=4, history=True)
        run = partial(run, checkpoint=tmp_path / "state", revision="1")
        with pytest.raises(KeyboardInterrupt):
            run(asynchronous=True, callback=interrupt)
        result = run(asynchronous=resumes_asynchronously)
    assert result.nfev == 600 and result.fun < 1e-5 and ("replayed" in result.message) != resumes_asynchronously
    assert 600 <= len(calls) <= 600 + 3 + 2 * CHECKS_ON_RESUME  # Three were under way at the interrupt.


def test_the_other_workers_go_on_while_one_evaluation_lasts():
    numbers, others_have_gone_on = itertools.count(), threading.Event()

    def uneven(x):
        number = next(numbers)
        if number == 30:
            assert others_have_gone_on.wait(HANG)
        if number == 150:
            others_have_gone_on.set()
        return fitted(x)

    with ThreadPoolExecutor(3) as pool:
        result = minimize(uneven, BOX, budget=400, rng=0, workers=pool.map, batch_size=3, asynchronous=True)
    assert result.nfev == next(numbers) == 400 and result.fun < 1e-10


def test_processes_that_crash_at_some_points_are_replaced():
    def crashing(x):
        if x[0] == -5:
            __import__("os")._exit(3)
        return float(np.square(x - 1).sum())

    with pytest.warns(UserWarning, match="the function failed"):
        result = minimize(
            crashing, BOX, x0=[[-5, 0, 0, 0], [0] * 4], budget=150, workers=2, asynchronous=True, on_error="skip"
        )
    assert result.nfev == 150 and result.fun < 1e-8 and "exit code 3" in result.failures[0]["error"]


@pytest.mark.filterwarnings("ignore:the function failed")
def test_an_error_ends_the_search_and_so_does_an_outage_whose_evaluations_a_resume_repeats(tmp_path):
    numbers, limit = itertools.count(), [60]

    def licensed(x):
        if next(numbers) >= limit[0]:
            raise OSError("no licence")
        return plain(x)

    with ThreadPoolExecutor(3) as pool:
        run = partial(minimize, licensed, BOX, budget=500, rng=0, workers=pool.map, batch_size=3, asynchronous=True)
        with pytest.raises(OSError, match="no licence") as caught:
            run()
        assert 57 <= caught.value.ccpso_result.nfev <= 60
        limit[0] += 70
        run = partial(run, on_error="skip", checkpoint=tmp_path / "state", revision="1")
        with pytest.raises(RuntimeError, match="now the best point does too"):
            run()
        limit[0] = np.inf
        result = run()
    assert result.nfev == 500 and result.nfailed <= 2 and result.fun < 1e-4


@pytest.mark.filterwarnings("ignore:the function failed")
def test_a_slow_success_from_before_an_outage_leaves_none_of_its_failures_in_the_checkpoint(tmp_path):
    numbers, limit, has_failed_often = itertools.count(), [60], threading.Event()

    def licensed(x):
        number = next(numbers)
        if number == limit[0] + 12:
            has_failed_often.set()
        if number >= limit[0]:
            raise OSError("no licence")
        if number == limit[0] - 1:
            has_failed_often.wait()
        return plain(x)

    with ThreadPoolExecutor(3) as pool:
        run = partial(minimize, licensed, BOX, budget=300, rng=0, workers=pool.map, batch_size=3, asynchronous=True)
        run = partial(run, on_error="skip", checkpoint=tmp_path / "state", revision="1")
        with pytest.raises(RuntimeError, match="now the best point does too"):
            run()
        limit[0] = np.inf
        assert run().nfailed <= 2  # Two others may have been sent out before the slow one, and begun after it.


def test_under_noise_the_result_is_a_mean():
    rng = np.random.default_rng(1)
    with Optimizer(BOX, budget=3000, rng=0, asynchronous=True) as optimizer:
        handed = drive(optimizer, lambda x: float(np.square(x - 1).sum() + 0.1 * rng.normal()))
    result = optimizer.result
    assert len(handed) == 3000 and "the mean of" in result.message and result.noise == pytest.approx(0.1, rel=0.4)
    assert np.square(result.x - 1).sum() < 0.05 and abs(result.fun) < 0.1


@pytest.mark.parametrize("is_lost", [lambda number: False, lambda number: number == 2])
def test_a_small_grid_ends_when_every_point_has_been_told(is_lost):
    with Optimizer([(0, 3)] * 2, integrality=True, budget=1000, rng=0, asynchronous=True) as optimizer:
        handed = drive(optimizer, lambda x: float(np.square(x - 2).sum()), is_lost=is_lost)
    assert optimizer.result.x.tolist() == [2, 2] and "every point" in optimizer.result.message
    assert len(Counter(x.tobytes() for x in handed)) == 16 and len(handed) < (100 if is_lost(2) else 20)


def test_tol_known_points_and_pinned_bounds_work_as_in_batches():
    run = partial(minimize, plain, asynchronous=True, rng=0)
    first = run(BOX, budget=60, history=True)
    with Optimizer(BOX, tol=1e-8, known=first.history, asynchronous=True, rng=0) as optimizer:
        handed = drive(optimizer, plain)
    assert optimizer.result.converged and optimizer.result.fun < 1e-10 and len(handed) < 3000
    assert repeats([*first.history["x"], *handed]) <= 2 * LOOKS_FOR_NOISE
    assert run([(1, 1)] * 4).nfev == 1


def test_what_cannot_work_asynchronously_is_refused_by_name():
    def my_method(search, rng):
        search.evaluate(search.sample(1, rng))

    for method, name in [("ccpso2", "ccpso2"), (my_method, "my_method")]:
        with pytest.raises(ValueError, match=f"asynchronous: {name} needs all values of a batch"):
            minimize(plain, BOX, method, asynchronous=True)
    with pytest.raises(ValueError, match="give that number as `batch_size`"):
        minimize(plain, BOX, workers=map, asynchronous=True)
    with Optimizer(BOX) as optimizer, pytest.raises(ValueError, match="asynchronous=True"):
        optimizer.ask(3)
    with Optimizer(BOX, asynchronous=True) as optimizer, pytest.raises(ValueError, match="ask: "):
        optimizer.ask(-1)
