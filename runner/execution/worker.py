"""Running one job: a pure function of it, in NumPy alone."""

import contextlib
import json
import random
import time
import traceback
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from algorithms import kernels
from algorithms.evaluation.attended import Attended
from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import Evaluator, restarting
from algorithms.evaluation.journal import DivergedError
from algorithms.evaluation.objective import BlackBox, Objective
from algorithms.registry import ALGORITHMS
from experiments import functions
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.noisy import Noisy, Truth
from experiments.grid import LIVE, Job
from experiments.problem import Problem
from experiments.seeds import stream
from experiments.user_code.bundle import Bundle
from experiments.user_code.workspace import Workspace
from runner.execution.courier import Courier
from runner.execution.isolation.deadline import JobTimeout, deadline
from runner.execution.isolation.libraries import Imports
from runner.execution.provenance import provenance
from runner.outcome import UNCOVERED_FILES, Failure, ProgressUpdate, Record, ResumeState

_Post = Callable[[ProgressUpdate], bool] | None
_Posed = tuple[Objective, Box, float | None]
"""With the optimal value, if there is one."""


def attempt(
    job: Job,
    bundles: Mapping[str, Bundle],
    timeout: float | None = None,
    scratch: str = "",
    head: ResumeState | None = None,
    post: _Post = None,
) -> Record | Failure:
    """`scratch` is the driver's temporary folder, which exists only on its machine."""
    try:
        with deadline(timeout, f"{scratch}/{job.id}" if scratch else "", spent=head.seconds if head else 0):
            return execute(job, bundles, _if_here(scratch), head, post)
    except (Exception, SystemExit, JobTimeout) as error:
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:500]
        text = "".join(traceback.format_exception(error))[-20_000:]
        return Failure(*(part.encode(errors="backslashreplace").decode() for part in (summary, text)))


def execute(
    job: Job, bundles: Mapping[str, Bundle], scratch: str = "", head: ResumeState | None = None, post: _Post = None
) -> Record:
    """It begins again if the journal does not fit the search, or if a data file was edited under the run."""
    own = [source for source in (job.setting.function.source, job.setting.algorithm) if not source.is_builtin]
    at_home, record = True, None
    while record is None:
        with contextlib.ExitStack() as stack:
            workspace = Workspace(own, bundles, scratch, at_home=at_home)
            if own:
                from runner.execution.isolation.child_processes import ending_child_processes

                _seed_global_generators(job)
                stack.enter_context(workspace)
                stack.enter_context(ending_child_processes(workspace.will_forget))
            courier, head, started = Courier(job.id, head or ResumeState(), post), None, time.perf_counter()
            with Imports() as imports, contextlib.suppress(*[DivergedError] * bool(courier.journal.logged)):
                record = _search(job, _problem(job, bundles, workspace.load, scratch), workspace.load, courier)
            seconds = courier.true_cost(time.perf_counter() - started - imports.seconds * (not courier.journal.logged))
        if workspace.was_disturbed():
            at_home, record = False, None
    if uncovered := workspace.uncovered_files():
        record[UNCOVERED_FILES] = uncovered
    return record | provenance() | {"seconds": seconds, "library_versions": json.dumps(imports.versions())}


def _search(job: Job, problem: _Posed, load: Callable[..., Any], courier: Courier) -> Record:
    setting = job.setting
    algorithm, function = setting.algorithm, setting.function.source
    objective, box, optimal_value = problem
    kind = Evaluator if algorithm.is_builtin else CheckedEvaluator
    # A built-in function is about as quick as the search itself, so replaying its values would save little.
    attended = Attended(objective, courier.journal) if isinstance(objective, BlackBox) else None
    search = kind(attended or objective, box, setting.budget, optimal_value=optimal_value or 0.0)
    courier.serve(search)
    if attended:
        attended.serve(search)
    truth = None
    if isinstance(objective, Benchmark) and isinstance(objective.function, Noisy):
        truth = objective.function.truth = Truth(search)
    method = ALGORITHMS[algorithm.use].search if algorithm.is_builtin else load(algorithm)
    # A user's code may have brought another BLAS, so then look again.
    pools = _thread_pools() if setting.is_builtin else ThreadpoolController()
    with pools.limit(limits=1):
        rng = stream("search", algorithm.use, function.use, setting.dimension, job.seed)
        parameters = deepcopy(setting.parameters)  # Code may change a list that it is given, and jobs share settings.
        search.run(restarting(method) if algorithm.restart else method, rng, **parameters)
    if attended and attended.divergence:
        raise attended.divergence
    if not search.evaluations:
        raise ValueError(f"{algorithm.use} evaluated nothing; call search(x), search.evaluate or search.in_context")
    trace = truth.trace() if truth else search.trace
    return {
        "best_value": trace.best[-1],
        "evaluations": search.evaluations,
        "best_x": search.best_x,
        "trace_evaluations": np.array(trace.evaluations),
        "trace_best": np.array(trace.best),
        "trace_hit_evaluations": np.array(trace.hit_evaluations, np.int64),
        "trace_hit_best": np.array(trace.hit_best),
        "optimal_value": optimal_value,
        "arithmetic": kernels.arithmetic,
    }


def _problem(job: Job, bundles: Mapping[str, Bundle], load: Callable[..., Any], scratch: str) -> _Posed:
    function, dimension = job.setting.function, job.setting.dimension
    source = function.source
    if source.is_builtin:
        files = bundles[source.bundle].files if source.bundle else {}
        benchmark = functions.build(source.use, dimension, job.seed, files, scratch)
        return benchmark, benchmark.box, benchmark.optimal_value
    code = partial(load(source), **deepcopy(function.parameters)) if function.parameters else load(source)
    if function.is_family:
        problem = _instance(source.use.removeprefix(LIVE), code, dimension, job.seed)
    else:
        problem = Problem(code, function.bounds, function.vectorized, function.optimal_value)
    own = problem.function
    objective: Objective = BlackBox(own, vectorized=problem.vectorized)
    if isinstance(own, Benchmark) and own.dimension == dimension:
        objective = own
    return objective, Box.parse(problem.bounds, dimension), problem.optimal_value


def _instance(name: str, family: Callable[[int, int], object], dimension: int, seed: int) -> Problem:
    try:
        problem = family(dimension, seed)
    except Exception as error:
        raise RuntimeError(f"the family {name} raised {type(error).__name__}: {error}") from error
    if isinstance(problem, Benchmark):
        problem = problem.as_problem()
    if not isinstance(problem, Problem):
        raise TypeError(
            f"the family {name} returned a {type(problem).__name__}; expected ccpso.Problem(function, bounds)"
        )
    if len(problem.bounds) not in (1, dimension):
        raise ValueError(
            f"the family {name} returned a problem of {len(problem.bounds)} variables for dimension {dimension}"
        )
    return problem


def _seed_global_generators(job: Job) -> None:
    """Workers are reused, so code that draws from the global generators would otherwise depend on earlier jobs."""
    seed = int(stream("global", job.setting.function.source.use, job.setting.dimension, job.seed).integers(2**32))
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _if_here(folder: str) -> str:
    return folder if folder and Path(folder).is_dir() else ""
