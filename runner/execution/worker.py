"""Running one job in a worker. The result is a pure function of the job."""

import contextlib
import json
import time
import traceback
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from algorithms import kernels
from algorithms.arrays import Floats
from algorithms.evaluation.journal import DivergedError
from algorithms.evaluation.trace import Trace
from algorithms.evaluation.wiring import Method, Search, restarting, wire_search
from algorithms.problem.function import describe_point
from algorithms.problem.statement import pose
from algorithms.problem.tally import Tally
from algorithms.registry import ALGORITHMS
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.noisy import Noisy, Truth
from experiments.grid import Job
from experiments.seeds import stream
from experiments.user_code.bundle import Bundle
from experiments.user_code.workspace import Workspace
from runner.execution.evaluating_process import seed_global_generators, source_for_run
from runner.execution.instances import Loader, make_problem
from runner.execution.isolation.deadline import JobTimeout, SetClock, deadline
from runner.execution.isolation.libraries import Imports
from runner.execution.progress_reporter import Post, ProgressReporter
from runner.execution.provenance import provenance
from runner.execution.repeats import outcome_at
from runner.outcome import FIRST_SKIPPED, UNCOVERED_FILES, Failure, Record, ResumeState

_LONGEST_SUMMARY = 500
_LONGEST_TRACEBACK = 20_000


def attempt(
    job: Job,
    bundles: Mapping[str, Bundle],
    timeout: float | None = None,
    scratch: str = "",
    resumed: ResumeState | None = None,
    post: Post | None = None,
) -> Record | Failure:
    """Run a job, and return its row or its error. `scratch` is the driver's temporary folder, on its machine only."""
    try:
        with deadline(timeout, f"{scratch}/{job.id}" if scratch else "") as set_clock:
            return execute(job, bundles, _if_here(scratch), resumed, post, set_clock)
    except (Exception, SystemExit, JobTimeout) as error:
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:_LONGEST_SUMMARY]
        text = "".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:]
        return Failure(_encodable(summary), _encodable(text))


def execute(
    job: Job,
    bundles: Mapping[str, Bundle],
    scratch: str = "",
    resumed: ResumeState | None = None,
    post: Post | None = None,
    set_clock: SetClock = lambda spent: None,
) -> Record:
    """Run a job and return its row. With `resumed`, the run's journal is replayed first.

    The run begins again if that journal does not fit the search, or if a data file was edited under the run.

    The timeout limits what the row's `seconds` count. So when the replay ends, `set_clock` is given the time that the
    replayed part took at first, and when the run begins again, zero.
    """
    users_sources = [source for source in job.setting.sources if not source.is_builtin]
    at_home = True
    while True:
        workspace = Workspace(users_sources, bundles, scratch, at_home=at_home)
        reporter = ProgressReporter(job.id, resumed or ResumeState(), post, set_clock)
        resumed = None
        try:
            with _isolated(job, workspace) if users_sources else contextlib.nullcontext():
                record = _timed_search(job, bundles, workspace, scratch, reporter)
        except DivergedError:
            if not reporter.is_resumed:
                raise
        else:
            if not workspace.was_disturbed():
                break
            at_home = False
        set_clock(0.0)
    if uncovered := workspace.uncovered_files():
        record[UNCOVERED_FILES] = uncovered
    return record | provenance()


def values_at(job: Job, bundles: Mapping[str, Bundle], x: ArrayLike, repeats: int, scratch: str = "") -> list[float]:
    """Return fresh values of the job's function at `x`, in the terms of the column `value_at_best_x`.

    `x` is in the user's variables. The function has a run's usual surroundings, and the algorithm is not loaded. An
    evaluation that fails gives NaN if the problem skips failures, and otherwise raises.
    """
    point, scratch = np.array(x, np.float64), _if_here(scratch)
    workspace = Workspace([each for each in [job.setting.function.source] if not each.is_builtin], bundles, scratch)
    with _isolated(job, workspace), ThreadpoolController().limit(limits=1):
        statement = make_problem(job, bundles, workspace.load, scratch)
        if isinstance(statement.function, Benchmark) and isinstance(statement.function.function, Noisy):
            statement.function.function = statement.function.function.noise_free
        problem = pose(statement, job.setting.dimension)
        tally, values = Tally(problem), []
        with source_for_run(job, bundles, problem, statement.optimal_value, workspace) as source:
            for _ in range(repeats):
                tally.add(point, point, outcome_at(problem, source, point))
                values.append(problem.sign * tally.latest.cost - (statement.optimal_value or 0.0))
    return values


@contextlib.contextmanager
def _isolated(job: Job, workspace: Workspace) -> Iterator[None]:
    """Keep a user's code from depending on earlier runs in this process, and from harming later ones."""
    from runner.execution.isolation.child_processes import ending_child_processes

    seed_global_generators(job)
    with workspace, ending_child_processes(workspace.will_forget):
        yield


def _timed_search(
    job: Job, bundles: Mapping[str, Bundle], workspace: Workspace, scratch: str, reporter: ProgressReporter
) -> Record:
    started = time.perf_counter()
    with Imports() as imports:
        statement = make_problem(job, bundles, workspace.load, scratch)
        problem = pose(statement, job.setting.dimension)
        with source_for_run(job, bundles, problem, statement.optimal_value, workspace) as source:
            search = wire_search(
                problem,
                _method(job, workspace.load),
                job.setting.budget,
                source=source,
                # Computing a built-in function again costs no more than replaying it.
                journal=None if isinstance(statement.function, Benchmark) else reporter.journal,
                optimal_value=statement.optimal_value or 0.0,
            )
            record = _result_columns(search, _run(job, search, reporter), statement.optimal_value)
    seconds = time.perf_counter() - started
    if not reporter.is_resumed:  # Otherwise the imports fall into the replay, which is not counted.
        seconds -= imports.seconds
    return record | {"seconds": reporter.total_seconds(seconds), "library_versions": json.dumps(imports.versions())}


def _run(job: Job, search: Search, reporter: ProgressReporter) -> Trace:
    """Run the search, and return the trace to store."""
    setting, evaluator = job.setting, search.evaluator
    reporter.watch(evaluator, search.problem.sign)
    noisy = None
    if isinstance(evaluator.objective, Benchmark) and isinstance(evaluator.objective.function, Noisy):
        noisy = evaluator.objective.function
        noisy.truth = Truth(evaluator)
    rng = stream("search", *(source.stream_name for source in setting.sources), setting.dimension, job.seed)
    # A user's code may have loaded another BLAS, so then the thread pools are looked up again.
    pools = _thread_pools() if setting.is_builtin else ThreadpoolController()
    with pools.limit(limits=1):
        search.run(rng, after_batch=reporter.send_if_due if reporter.can_post else None)
    if not evaluator.evaluations:
        raise ValueError(
            f"{setting.algorithm.use} evaluated nothing; call search(x), search.evaluate or search.in_context"
        )
    return noisy.truth.trace(noisy.noise_free) if noisy and noisy.truth else evaluator.trace


def _result_columns(search: Search, trace: Trace, optimal_value: float | None) -> Record:
    """Return what a finished search found, in the user's variables and sign. `trace` is that of a minimisation."""
    evaluator, tally = search.evaluator, search.tally

    def in_users_sign(errors: list[float]) -> Floats:
        values = np.array(errors, np.float64)
        return values if search.problem.sign > 0 else 0.0 - values  # Plain negation would store -0.0.

    trace_best = in_users_sign(trace.best)
    is_feasible = not tally.has_constraints or (tally.best is not None and tally.is_feasible(tally.best))
    record = {
        "best_value": trace_best.item(-1),
        "value_at_best_x": trace_best.item(-1) if is_feasible else search.best_value - (optimal_value or 0.0),
        "evaluations": evaluator.evaluations,
        "best_x": search.best_x,
        "trace_evaluations": np.array(trace.evaluations),
        "trace_best": trace_best,
        "trace_hit_evaluations": np.array(trace.hit_evaluations, np.int64),
        "trace_hit_best": in_users_sign(trace.hit_best),
        "optimal_value": optimal_value,
        "nfailed": evaluator.failures,
        "maximize": search.problem.sign < 0,
        "constr_violation": search.violation if tally.has_constraints else None,
        "feasible": is_feasible,
        "arithmetic": kernels.arithmetic,
    }
    if tally.failures:
        first = tally.failures[0]
        text = f"{first['traceback']}The function failed at x = {describe_point(first['x'])}."
        record[FIRST_SKIPPED] = Failure(_encodable(first["error"]), _encodable(text))
    return record


def _method(job: Job, load: Loader) -> Method:
    source = job.setting.algorithm
    function = ALGORITHMS[source.use].function if source.is_builtin else load(source)
    parameters = deepcopy(job.setting.parameters)  # Code may change a list that it is given, and jobs share settings.
    if source.restart:
        function = restarting(function)
    handles_constraints = source.is_builtin and ALGORITHMS[source.use].handles_constraints
    return Method(source.use, function, parameters, source.is_builtin, handles_constraints)


def _encodable(text: str) -> str:
    """Return the text with any lone surrogates escaped, which Parquet would refuse."""
    return text.encode(errors="backslashreplace").decode()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _if_here(folder: str) -> str:
    """Return the folder if it exists on this machine, and otherwise an empty string."""
    return folder if folder and Path(folder).is_dir() else ""
