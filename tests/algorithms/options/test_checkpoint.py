"""A checkpoint answers only for its own function, and loses no finished evaluation."""

import json
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning
from threadpoolctl import threadpool_limits

from algorithms import minimize
from algorithms.options import locked_file
from tests.support import wait_for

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


def test_the_same_function_is_not_evaluated_to_check_it(search, tmp_path):
    def logged(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
        return misfit(x)

    search(logged)
    search(logged, budget=300)
    assert len((tmp_path / "calls").read_text()) == 300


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
    with pytest.warns(OptimizeWarning, match="is noisy"):
        assert bits(search(**same, budget=300)) == bits(whole)


def test_a_renamed_function_with_the_same_values_resumes_with_a_warning(search):
    whole = search(misfit)
    with pytest.warns(OptimizeWarning, match="differs in its name"):
        assert bits(search(closure(1.0))) == bits(whole)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"maximize": True}, "maximize"),
        ({"integrality": True}, "integrality"),
        ({"x0": [0] * 4, "x_scale": 1}, "x_scale"),
    ],
)
def test_a_checkpoint_of_another_kind_of_problem_is_refused(change, named, search):
    search(misfit)
    with pytest.raises(ValueError, match=f"differs from this call in its {named}"):
        search(misfit, **change)


def hangs_at_the_start(x, folder):
    if not x.any() and not (folder / "released").exists():
        wait_for(lambda: (folder / "state").stat().st_size > 99 * 16 and logged_in(folder / "state") == 99)
        if threading.current_thread() is threading.main_thread():
            os.kill(os.getppid(), 2)
        else:
            os.kill(os.getpid(), 2)
        wait_for((folder / "released").exists)
        return 0.0
    with (folder / "calls").open("a") as calls:
        calls.write(".")
    return misfit(x)


def logged_in(file):
    from algorithms.evaluation.journal import Journal

    return Journal(file.read_bytes().partition(b"\n")[2], print).logged


@pytest.mark.parametrize("kind", ["count", "threads"])
def test_evaluations_that_finished_behind_a_hung_one_are_logged_and_counted(kind, search, tmp_path):
    options = {"args": (tmp_path,), "x0": np.zeros(4), "swarm_size": 100}
    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(KeyboardInterrupt) as caught:
            search(hangs_at_the_start, workers=2 if kind == "count" else pool.map, **options)
        (tmp_path / "released").touch()
    so_far = caught.value.ccpso_result
    assert so_far.nfev == 99 and so_far.fun == misfit(so_far.x)
    resumed = search(hangs_at_the_start, **options)
    assert len((tmp_path / "calls").read_text()) == 200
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


def test_a_refusal_names_what_differs_about_the_machine(search, tmp_path):
    def drawing_on_the_clock(evaluator, rng):
        evaluator(np.full(4, time.perf_counter() % 1))

    search(misfit, method=drawing_on_the_clock)
    line, _, log = (tmp_path / "state").read_bytes().partition(b"\n")
    (tmp_path / "state").write_bytes(json.dumps(json.loads(line) | {"numpy": "1.0"}).encode() + b"\n" + log)
    with pytest.raises(ValueError, match=f"NumPy was 1.0, and is now {np.__version__}. The file is kept"):
        search(misfit, method=drawing_on_the_clock)


@pytest.mark.filterwarnings("ignore:the function failed")
@pytest.mark.parametrize("place", [3, 100, 300, 1000, -17])
def test_a_flipped_bit_gives_a_warning_and_the_damaged_file_is_kept(place, search, tmp_path):
    search = partial(search, lambda x: misfit(x) / int(x[0] < 3), on_error="skip")
    whole = search()
    line, _, log = (tmp_path / "state").read_bytes().partition(b"\n")
    damaged = bytearray(log)
    damaged[place] ^= 4
    (tmp_path / "state").write_bytes(content := line + b"\n" + damaged)
    with pytest.warns(OptimizeWarning, match=r"is damaged at byte .* kept as .*state\.damaged"):
        assert bits(search()) == bits(whole)
    assert (tmp_path / "state.damaged").read_bytes() == content


def test_values_and_the_new_folder_are_synced_during_a_long_evaluation(search, tmp_path, monkeypatch):
    synced, fsync, file = set(), os.fsync, tmp_path / "new" / "state"
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino) or fsync(descriptor))
    monkeypatch.setattr(locked_file, "SYNC_SECONDS", 0.05)

    def slow_in_the_end(x):
        if file.stat().st_size:
            wait_for(lambda: {path.stat().st_ino for path in (file, file.parent, tmp_path)} <= synced, seconds=20)
        return 1.0

    assert search(slow_in_the_end, checkpoint=file, budget=2).nfev == 2
