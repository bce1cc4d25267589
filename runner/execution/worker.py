"""Running one job: a pure function of it, in NumPy alone."""

import contextlib
import random
import time
import traceback
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from algorithms.evaluation.box import Box
from algorithms.evaluation.checked import CheckedEvaluator
from algorithms.evaluation.evaluator import Evaluator
from algorithms.evaluation.objective import BlackBox, Objective
from algorithms.registry import ALGORITHMS
from experiments.functions.cec import cec2013_data
from experiments.functions.cec.cec2013 import make_cec2013
from experiments.functions.classic import make_classic
from experiments.grid import Job
from experiments.seeds import stream
from experiments.user_code.bundle import Bundle, imported
from runner.execution.deadline import JobTimeout, deadline
from runner.execution.provenance import provenance
from runner.outcome import Failure, Record


def attempt(job: Job, bundles: Mapping[str, Bundle], timeout: float | None, last_words: Path) -> Record | Failure:
    try:
        with deadline(timeout, last_words):
            return execute(job, bundles)
    except (Exception, SystemExit, JobTimeout) as error:
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:500]
        text = "".join(traceback.format_exception(error))[-20_000:]
        return Failure(*(part.encode(errors="backslashreplace").decode() for part in (summary, text)))


def execute(job: Job, bundles: Mapping[str, Bundle]) -> Record:
    setting, started = job.setting, time.perf_counter()
    algorithm, function = setting.algorithm, setting.function.source
    with contextlib.ExitStack() as stack:
        if not (algorithm.is_builtin and function.is_builtin):
            _seed_global_generators(job)
        objective, box = _problem(job, bundles, stack)
        if algorithm.is_builtin:
            search, method = Evaluator(objective, box, setting.budget), ALGORITHMS[algorithm.use].search
        else:
            search = CheckedEvaluator(objective, box, setting.budget)
            method = stack.enter_context(imported(algorithm, bundles.get(algorithm.bundle or "")))
        # A user's code may have brought another BLAS, so then look again.
        pools = _thread_pools() if algorithm.is_builtin and function.is_builtin else ThreadpoolController()
        with pools.limit(limits=1):
            rng = stream("search", algorithm.use, function.use, setting.dimension, job.seed)
            search.run(method, rng, **setting.parameters)
    if not search.evaluations:
        raise ValueError(f"{algorithm.use} evaluated nothing; call search.evaluate or search.in_context")
    return {
        "best_value": search.best_value,
        "evaluations": search.evaluations,
        "seconds": time.perf_counter() - started,
        "best_x": search.best_x,
        "trace_evaluations": np.array(search.trace.evaluations),
        "trace_best": np.array(search.trace.best),
        **provenance(),
    }


def _problem(job: Job, bundles: Mapping[str, Bundle], stack: contextlib.ExitStack) -> tuple[Objective, Box]:
    function, dimension = job.setting.function, job.setting.dimension
    name, bundle = function.source.use, bundles.get(function.source.bundle or "")
    if not function.source.is_builtin:
        own = stack.enter_context(imported(function.source, bundle))
        return BlackBox(own, vectorized=function.vectorized), Box.parse(function.bounds, dimension)
    if bundle is None:
        benchmark = make_classic(name, dimension, job.seed)
    else:
        benchmark = make_cec2013(name, cec2013_data.unpack(name, bundle.files))
    return benchmark, Box.parse(benchmark.bounds[0], dimension)


def _seed_global_generators(job: Job) -> None:
    """Workers are reused, so code that draws from the global generators would otherwise depend on earlier jobs."""
    seed = int(stream("global", job.setting.function.source.use, job.setting.dimension, job.seed).integers(2**32))
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
