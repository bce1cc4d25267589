"""A checkpoint answers only for its own function, and loses no finished evaluation."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from algorithms.checkpoints import locked_file
from algorithms.checkpoints.file import read_unlocked
from ccpso import Optimizer, minimize
from tests.support import CHECKS_ON_RESUME, wait_for

BOX = [(-5, 5)] * 4


def misfit(x, data=1.0):
    return float(((x - data) ** 2).sum())


def bits(result):
    return result.fun, result.nfev, result.x.tobytes(), result.trace_best.tobytes()


@pytest.fixture
def search(tmp_path):
    return partial(minimize, bounds=BOX, method="pso", budget=200, rng=0, checkpoint=tmp_path / "state")


def closure(data):
    return lambda x: misfit(x, data)


class Model:
    def __init__(self, data):
        self.data, self.lock = data, threading.Lock()

    def cost(self, x):
        return misfit(x, self.data)


@pytest.mark.parametrize("budget", [200, 400])
@pytest.mark.parametrize(
    "call",
    [
        lambda data: {"fun": misfit, "args": (data,)},
        lambda data: {"fun": partial(misfit, data=data)},
        lambda data: {"fun": closure(data)},
        lambda data: {"fun": Model(data).cost},
        lambda data: {"fun": misfit if data[0] == 1 else np.linalg.norm},
        lambda data: {"fun": lambda x, data: misfit(x, data) + np.random.default_rng().normal(), "args": (data,)},
        lambda data: {"fun": lambda x: misfit(x, data) + 1e-9 * np.random.default_rng().normal()},
    ],
)
def test_a_checkpoint_of_other_data_is_refused_and_kept(call, budget, search, tmp_path):
    search(**call(np.ones(4)))
    before = (tmp_path / "state").read_bytes()
    with pytest.raises(ValueError, match="is of another function"):
        search(**call(np.full(4, 1.001)), budget=budget)
    assert (tmp_path / "state").read_bytes() == before


def test_a_changed_data_file_is_refused_although_the_code_is_the_same(search, tmp_path):
    def reading(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
        return misfit(x, float((tmp_path / "centre").read_text()))

    (tmp_path / "centre").write_text("1")
    search(reading)
    search(reading, budget=300)
    assert len((tmp_path / "calls").read_text()) == 300 + CHECKS_ON_RESUME
    (tmp_path / "centre").write_text("3")
    for revision in (None, "1"):
        with pytest.raises(ValueError, match="is of another function: where the log has"):
            search(reading, budget=300, revision=revision)


def with_a_narrow_well(x):
    return misfit(x) - (100 if misfit(x, -4.0) < 0.01 else 0)


def test_changed_code_is_refused_unless_a_revision_vouches_for_it(search):
    whole = search(misfit, budget=300, checkpoint=None)
    search(misfit)
    with pytest.raises(ValueError, match=r'its code has changed.*revision="1"'):
        search(with_a_narrow_well)
    assert bits(search(with_a_narrow_well, revision="1", budget=300)) == bits(whole)
    assert bits(search(closure(1.0), revision=1, budget=300)) == bits(whole)
    with pytest.raises(ValueError, match='it had the revision "1"'):
        search(with_a_narrow_well, revision="2")


def test_a_changed_number_among_the_args_is_refused_where_no_logged_point_shows_it(search):
    def with_a_well(x, depth):
        return misfit(x) - (depth if misfit(x, -4.0) < 0.01 else 0)

    search(with_a_well, args=(0,))
    with pytest.raises(ValueError, match="its `args` have changed"):
        search(with_a_well, args=(100,))


def test_a_counter_or_a_cache_in_the_function_is_no_change(search):
    def counting(x, calls, scratch):
        nonlocal count
        count += 1
        calls.append(count)
        scratch[:] = x
        return cache.setdefault(x.tobytes(), misfit(x))

    count, cache, args = 0, {}, ([], np.zeros(4))
    search(counting, args=args)
    assert search(counting, args=args, budget=300).nfev == count - CHECKS_ON_RESUME == 300


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_function_that_has_shifted_by_ten_deviations_is_refused(seed, search):
    def noisy(shift):
        noise = np.random.default_rng([seed, shift])
        return lambda x: misfit(x) + 0.1 * (shift + noise.normal())

    search(noisy(0))
    with pytest.raises(ValueError, match="is of another function"):
        search(noisy(10))


def ball(radius):
    return {"type": "ineq", "fun": lambda x: radius - x @ x}


@pytest.mark.parametrize(
    "changed",
    [[ball(1)], [], [ball(2), ball(3)], [ball(2), LinearConstraint([1, 1], 0, 1)], [ball(2) | {"type": "eq"}]],
)
def test_an_optimizer_refuses_a_checkpoint_of_other_constraints(changed, tmp_path):
    optimizer = partial(Optimizer, [(-2, 2)] * 2, budget=60, rng=0, checkpoint=tmp_path / "state")
    with optimizer(constraints=ball(2)) as first:
        while not first.done:
            first.tell(first.ask(), -first.ask().sum(axis=1))
    before = (tmp_path / "state").read_bytes()
    with pytest.raises(ValueError, match=r"(another function|in its constraints).*The file is kept"):
        optimizer(constraints=changed)
    assert (tmp_path / "state").read_bytes() == before
    with optimizer(constraints=ball(2)) as again:
        assert again.done and again.result.fun == first.result.fun


@pytest.mark.parametrize("where", ["closure", "args", "global"])
def test_a_noisy_function_resumes_and_the_check_draws_none_of_its_random_numbers(where, search):
    def call():
        np.random.seed(0)  # noqa: NPY002
        noise, calls = np.random.default_rng(0), []
        return {
            "closure": {"fun": lambda x: misfit(x) + noise.normal()},
            "args": {"fun": lambda x, noise: calls.append(0) or misfit(x) + noise.normal(), "args": (noise,)},
            "global": {"fun": lambda x: calls.append(0) or misfit(x) + np.random.normal()},  # noqa: NPY002
        }[where]

    whole = search(**call(), budget=300, checkpoint=None)
    search(**(same := call()))
    assert bits(search(**same, budget=300)) == bits(whole)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"maximize": True}, "maximize"),
        ({"integrality": True}, "integrality"),
        ({"x0": [0] * 4, "x_scale": 1}, "x0 and x_scale"),
    ],
)
def test_a_checkpoint_of_another_kind_of_problem_is_refused(change, named, search):
    search(misfit)
    with pytest.raises(ValueError, match=f"differs from this call in its {named}"):
        search(misfit, **change)


def hangs_at_the_start(x, folder):
    if not x.any() and not (folder / "released").exists():
        wait_for(lambda: len(read_unlocked(folder / "state").log) == 99)
        if threading.current_thread() is threading.main_thread():
            os.kill(os.getppid(), 2)
        else:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        wait_for((folder / "released").exists)
        return 0.0
    with (folder / "calls").open("a") as calls:
        calls.write(".")
    return misfit(x)


@pytest.mark.parametrize("kind", ["count", "threads"])
def test_evaluations_that_finished_behind_a_hung_one_are_logged_and_counted(kind, search, tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Polars' own handler lets no wait for a lock be broken.
    options = {"args": (tmp_path,), "x0": np.zeros(4), "swarm_size": 100}
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt) as caught:
            search(hangs_at_the_start, workers=2 if kind == "count" else pool.map, **options)
        (tmp_path / "released").touch()
    so_far = caught.value.ccpso_result
    assert so_far.nfev == 99 and so_far.fun == misfit(so_far.x)
    resumed = search(hangs_at_the_start, **options)
    compared_with_workers = 2 if kind == "count" else 0
    assert len((tmp_path / "calls").read_text()) == 200 + CHECKS_ON_RESUME + compared_with_workers
    assert bits(resumed) == bits(search(hangs_at_the_start, checkpoint=None, **options))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_the_children_of_a_forked_pool_do_not_hold_the_file(search):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        search(misfit, workers=pool.map)
        assert bits(search(misfit, workers=pool.map, budget=300)) == bits(search(misfit, budget=300, checkpoint=None))


def test_a_second_search_on_the_same_file_is_refused(search):
    with pytest.raises(ValueError, match="another search is writing"):
        search(misfit, callback=lambda x: search(misfit))


def test_a_search_resumes_with_the_threads_that_it_began_with(tmp_path):
    options = {"method": "cma-es", "rng": 0, "vectorized": True}
    search = partial(minimize, lambda x: np.square(x - 1).sum(axis=1), [(-5, 5)] * 300, **options)
    with threadpool_limits(1):
        search(budget=400, checkpoint=tmp_path / "state")
        whole = search(budget=600)
    with threadpool_limits(2):
        assert bits(search(budget=600, checkpoint=tmp_path / "state")) == bits(whole)


def test_values_and_the_new_folder_are_synced_during_a_long_evaluation(search, tmp_path, monkeypatch):
    synced, fsync, file = set(), os.fsync, tmp_path / "new" / "state"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino) or fsync(descriptor))
    monkeypatch.setattr(locked_file, "SYNC_SECONDS", 0.05)

    def slow_in_the_end(x):
        if file.stat().st_size:
            wait_for(lambda: {path.stat().st_ino for path in (file, file.parent, tmp_path)} <= synced)
        return 1.0

    assert search(slow_in_the_end, checkpoint=file, budget=2).nfev == 2
