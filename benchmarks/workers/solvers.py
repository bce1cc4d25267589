"""The optimisers of the comparison, each from the task's start and with its package's defaults.

nevergrad is told the constraints' violations and Optuna their values, as their manuals advise. Neither takes residuals.
nevergrad 1.0.12 needs a NumPy older than 2.4.
"""

import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from benchmarks.workers.clock import Timing, Workers
from benchmarks.workers.problems import FEASIBLE_UP_TO, Task, costs_and_violations
from ccpso import Optimizer, Outputs

BY_DEFAULT, ASYNCHRONOUS, BASELINE = "default", "asynchronous", "484141f"
PEERS = ("ngopt", "optuna")


def _keywords(task: Task, count: int, budget: int, seed: int) -> dict[str, Any]:
    problem = {"bounds": task.bounds, "x0": task.x0, "log_scale": task.log_scale}
    return problem | {"method": "auto", "workers": count, "budget": budget, "rng": seed}


def _by_default(workers: Workers, task: Task, count: int, budget: int, seed: int) -> Timing:
    with Optimizer(**_keywords(task, count, budget, seed)) as optimizer:
        return workers.run_in_batches(optimizer)


def _asynchronous(workers: Workers, task: Task, count: int, budget: int, seed: int) -> Timing:
    with Optimizer(**_keywords(task, count, budget, seed), asynchronous=True) as optimizer:
        return workers.run_asynchronously(optimizer)


class _Baseline:
    """The `Optimizer` of commit 484141f, in a process of its own."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("release_484141f.py"))]
        self.process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._send(keywords)

    def ask(self) -> Floats:
        points: Floats = pickle.load(self.process.stdout)
        return points

    def tell(self, points: Floats, outputs: Outputs) -> None:
        self._send({name: field for name, field in vars(outputs).items() if field is not None})

    def _send(self, message: object) -> None:
        pickle.dump(message, self.process.stdin)
        self.process.stdin.flush()


def _baseline(workers: Workers, task: Task, count: int, budget: int, seed: int) -> Timing:
    optimizer = _Baseline(_keywords(task, count, budget, seed))
    with optimizer.process:
        try:
            return workers.run_in_batches(optimizer)
        finally:
            optimizer.process.kill()


def _constraints(outputs: Outputs) -> list[float]:
    """Return the numbers of one point that must not be positive."""
    inequalities = [] if outputs.inequalities is None else outputs.inequalities[0]
    equalities = [] if outputs.equalities is None else np.abs(outputs.equalities[0])
    return [float(each - FEASIBLE_UP_TO) for each in (*inequalities, *equalities)]


class _NgOpt:
    def __init__(self, task: Task, count: int, budget: int, seed: int) -> None:
        import nevergrad

        self._is_log = task.log_scale
        lower, upper, x0 = (np.log(each) if self._is_log else each for each in (*task.bounds.T, task.x0))
        space = nevergrad.p.Array(init=x0, lower=lower, upper=upper)
        space.random_state = np.random.RandomState(seed)
        self._optimizer = nevergrad.optimizers.NGOpt(space, budget=budget, num_workers=count)
        self._optimizer.suggest(x0)
        self._out: list[tuple[bytes, Any]] = []

    def ask(self, count: int) -> Floats:
        candidates = [self._optimizer.ask() for _ in range(count)]
        points = np.array([np.exp(each.value) if self._is_log else each.value for each in candidates])
        self._out += zip(map(np.ndarray.tobytes, points), candidates, strict=True)
        return points

    def tell(self, points: Floats, outputs: Outputs) -> None:
        _, candidate = self._out.pop([key for key, _ in self._out].index(points.tobytes()))
        self._optimizer.tell(candidate, costs_and_violations(outputs)[0].item(), _constraints(outputs) or None)


class _Optuna:
    def __init__(self, task: Task, count: int, budget: int, seed: int) -> None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._space = {
            f"x{variable}": optuna.distributions.FloatDistribution(lower, upper, log=task.log_scale)
            for variable, (lower, upper) in enumerate(task.bounds)
        }
        has_constraints = bool(_constraints(task.outputs(task.x0[None])))
        sampler = optuna.samplers.TPESampler(
            seed=seed,
            constant_liar=True,  # Its manual advises this for several workers.
            constraints_func=(lambda trial: trial.user_attrs["constraints"]) if has_constraints else None,
        )
        self._study = optuna.create_study(sampler=sampler)
        self._study.enqueue_trial(dict(zip(self._space, task.x0.tolist(), strict=True)))
        self._out: list[tuple[bytes, Any]] = []

    def ask(self, count: int) -> Floats:
        trials = [self._study.ask(self._space) for _ in range(count)]
        points = np.array([[trial.params[name] for name in self._space] for trial in trials])
        self._out += zip(map(np.ndarray.tobytes, points), trials, strict=True)
        return points

    def tell(self, points: Floats, outputs: Outputs) -> None:
        _, trial = self._out.pop([key for key, _ in self._out].index(points.tobytes()))
        trial.set_user_attr("constraints", _constraints(outputs))
        self._study.tell(trial, costs_and_violations(outputs)[0].item())


_Solver = Callable[[Workers, Task, int, int, int], Timing]


def _peer(make: Callable[[Task, int, int, int], _NgOpt | _Optuna]) -> _Solver:
    def solve(workers: Workers, task: Task, count: int, budget: int, seed: int) -> Timing:
        with warnings.catch_warnings(action="ignore"):
            return workers.run_asynchronously(make(task, count, budget, seed))

    return solve


SOLVERS: dict[str, _Solver] = {
    BY_DEFAULT: _by_default,
    ASYNCHRONOUS: _asynchronous,
    BASELINE: _baseline,
    "ngopt": _peer(_NgOpt),
    "optuna": _peer(_Optuna),
}
