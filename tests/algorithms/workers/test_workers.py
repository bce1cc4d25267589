"""Workers draw their own noise, are compared with the caller at little cost, and end with the search."""

import copy
import multiprocessing
import os
import pickle
import random
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cloudpickle
import numpy as np
import psutil
import pytest
from scipy import stats
from scipy.optimize import OptimizeWarning

from algorithms.workers.probe import NoAnswerError, forked
from ccpso import minimize
from tests.support import HANG

BOX = [(-5, 5)] * 2
GENERATOR = np.random.default_rng(0)


def values(function, workers=1, **keywords):
    result = minimize(function, BOX, "pso", budget=60, rng=0, workers=workers, history=True, **keywords)
    return result.history["fun"].tolist()


def on_copies(function, tasks):
    return [pickle.loads(cloudpickle.dumps(function))(task) for task in tasks]


def of_the_module(x):
    return GENERATOR.normal()


def of_numpy(x):
    return np.random.normal()  # noqa: NPY002


class Simulator:
    def __init__(self, generator, draw):
        self.parts, self.draw = {"noise": [generator]}, draw

    def __call__(self, x):
        return self.draw(self.parts["noise"][0])


@pytest.mark.parametrize(
    ("generator", "draw"),
    [
        (np.random.default_rng(0), lambda generator: generator.normal()),
        (np.random.default_rng(0), lambda generator: generator.spawn(1)[0].normal()),
        (np.random.RandomState(0), lambda generator: generator.normal()),
        (np.random.default_rng(0), lambda generator: stats.norm.rvs(random_state=generator)),
        (random.Random(0), lambda generator: generator.gauss()),
    ],
)
def test_copies_of_a_generator_give_distinct_draws(generator, draw):
    assert len(set(values(Simulator(generator, draw), on_copies))) == 60


def test_a_generator_that_is_drawn_from_only_in_places_gives_distinct_draws():
    drawn = values(lambda x, rng: rng.random() if x[0] > 2 else 5.0, on_copies, args=(np.random.default_rng(0),))
    assert 5 < len(set(drawn) - {5.0}) == 60 - drawn.count(5.0)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("function", [of_the_module, of_numpy])
def test_the_forks_of_an_executor_give_distinct_draws(function):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert len(set(values(function, pool.map))) == 60


def test_seeded_noise_is_the_same_on_any_workers_and_new_in_the_next_search():
    def noisy():
        return Simulator(np.random.default_rng(1), np.random.Generator.normal)

    function = noisy()
    first, second = values(function, 2), values(function, on_copies)
    assert len({*first, *second}) == 120
    assert first[0] == values(noisy(), on_copies)[0]


def test_a_function_that_copies_its_generator_keeps_its_one_value():
    function = Simulator(np.random.default_rng(0), lambda generator: copy.deepcopy(generator).normal())
    assert set(values(function, on_copies)) == {function(None)}


def test_the_comparison_costs_three_calls_and_none_on_threads(tmp_path):
    def logged(x):
        with (tmp_path / "calls").open("a") as file:
            file.write(".")
        return x @ x

    with ThreadPoolExecutor(2) as pool:
        minimize(logged, BOX, "pso", budget=300, workers=pool.map)
    assert (tmp_path / "calls").stat().st_size == 300
    minimize(logged, BOX, "pso", budget=300, workers=on_copies)
    assert (tmp_path / "calls").stat().st_size == 603


def test_a_function_that_does_not_survive_a_fork_is_searched_all_the_same():
    caller = os.getpid()
    with pytest.warns(OptimizeWarning, match="not compared.*crashed"):
        assert len(values(lambda x: x @ x if os.getpid() == caller else os._exit(1), on_copies)) == 60


def test_a_fork_that_hangs_is_killed():
    before = set(psutil.Process().children())
    with pytest.raises(NoAnswerError, match="no value in"), forked(lambda: time.sleep(HANG), 0.1) as in_fork:
        in_fork()
    assert set(psutil.Process().children()) <= before


def test_a_search_returns_while_other_processes_of_the_caller_live_on():
    script = """if True:
        import multiprocessing, os, subprocess, ccpso
        from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
        def search(function=sum, **keywords):
            return ccpso.minimize(function, [(0, 1)] * 2, "pso", budget=5, **keywords).nfev
        with ProcessPoolExecutor(1) as pool:
            print(search(workers=2, callback=lambda x: pool.submit(abs, 1).result()))
        with ThreadPoolExecutor(2) as threads:
            print(*threads.map(lambda _: search(timeout=600), range(2)))
        def with_a_daemon(x):  # It lives for as long as this script does.
            waiting = f"while kill -0 {caller}; do sleep 0.2; done"
            subprocess.run(["sh", "-c", f"setsid sh -c '{waiting}' >&- 2>&- &"], close_fds=False)
            return x[0]
        caller = os.getpid()
        print(search(with_a_daemon, timeout=600))
        """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=HANG)
    assert done.stdout.split() == ["5"] * 4, done.stderr
