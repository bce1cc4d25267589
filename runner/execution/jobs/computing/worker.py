"""Running one job in a worker. The result is a pure function of the job."""

import contextlib
import json
import math
import sys
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from algorithms.evaluation.answering.builtin import builtin_objective
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.method import Method
from algorithms.evaluation.search import Search, open_search
from algorithms.problem.reading.reader import OutputsReader
from algorithms.problem.statement import pose
from algorithms.registry import ALGORITHMS, make_method
from algorithms.workers.source import DivergedError
from experiments.functions.benchmark import Benchmark
from experiments.functions.parts.noisy import Noisy, Truth
from experiments.grid import Job
from experiments.grid.parameters import decoded
from experiments.grid.seeds import stream
from experiments.text.anonymity import without_host_names
from experiments.user_code.bundle import Bundle
from experiments.user_code.generators import reseed_algorithm
from experiments.user_code.workspace import Workspace
from runner.execution.isolation.deadline import JobTimeout, SetClock, deadline
from runner.execution.isolation.libraries import Imports
from runner.execution.isolation.threads import allowed_threads
from runner.execution.jobs.computing.coco_error import CocoError
from runner.execution.jobs.computing.columns import encodable, repeated_columns, result_columns
from runner.execution.jobs.computing.evaluating_process import seed_global_generators, source_for_run
from runner.execution.jobs.computing.instances import Loader, make_problem
from runner.execution.jobs.computing.leaders import Leaders
from runner.execution.jobs.computing.progress_reporter import Post, ProgressReporter
from runner.execution.jobs.computing.rechecking import Evaluate, Reading, Recheck
from runner.execution.jobs.computing.repeats import Repeats
from runner.execution.provenance import provenance
from runner.outcome import OUTPUT_FILES, REMARKS, UNCOVERED_FILES, WHY_SET_ASIDE, Failure, Record, ResumeState

_LONGEST_SUMMARY = 500
_LONGEST_TRACEBACK = 20_000


class Trial(Job, ABC):
    """A job that does something else than a run, under a run's timeout."""

    @abstractmethod
    def perform(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> Record:
        """Return the answer for the driver."""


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
            if isinstance(job, Recheck):
                with evaluating(job.run, bundles, scratch, set_clock) as evaluate:
                    return job.verdict(evaluate)
            if isinstance(job, Trial):
                return job.perform(bundles, _if_here(scratch), set_clock)
            return execute(job, bundles, _if_here(scratch), resumed, post, set_clock)
    except (Exception, SystemExit, JobTimeout) as error:
        summary = f"{type(error).__name__}: {error}".strip().partition("\n")[0][:_LONGEST_SUMMARY]
        text = "".join(traceback.format_exception(error))[-_LONGEST_TRACEBACK:]
        # The driver removes paths when it stores a failure, but it does not know this machine's name.
        return Failure(*(without_host_names(encodable(each)) for each in (summary, text)))


def execute(
    job: Job,
    bundles: Mapping[str, Bundle],
    scratch: str = "",
    resumed: ResumeState | None = None,
    post: Post | None = None,
    set_clock: SetClock = lambda spent: None,
) -> Record:
    """Run a job and return its row. With `resumed`, the run's journal is replayed first.

    The run begins again if that journal does not fit the search.

    The timeout limits what the row's `seconds` count. So when the replay ends, `set_clock` is given the time that the
    replayed part took at first. When the run begins again, and for each evaluation after its end, it is given zero.
    """
    users_sources = [source for source in job.setting.sources if not source.is_builtin]
    while True:
        workspace = Workspace(users_sources, bundles, scratch)
        reporter = ProgressReporter(job.id, resumed or ResumeState(), post, set_clock)
        resumed = None
        try:
            with isolated(job, workspace):
                record = _timed_search(job, bundles, workspace, scratch, reporter, set_clock)
        except DivergedError as error:
            if not reporter.is_resumed:
                raise
            resumed = ResumeState(why_set_aside=f"has begun again, since it does not repeat its log: {error}")
        else:
            break
        set_clock(0.0)
    if uncovered := workspace.uncovered_files():
        record[UNCOVERED_FILES] = uncovered
    if reporter.why_set_aside:
        record[WHY_SET_ASIDE] = reporter.why_set_aside
    if workspace.output_files:
        record[OUTPUT_FILES] = workspace.output_files
    if workspace.remark_on_outputs:
        record.setdefault(REMARKS, []).append(workspace.remark_on_outputs)
    return record | provenance()


@contextlib.contextmanager
def evaluating(
    job: Job, bundles: Mapping[str, Bundle], scratch: str = "", set_clock: SetClock = lambda spent: None
) -> Iterator[Evaluate]:
    """Yield a function that gives a fresh `Reading` at a point in the user's variables. Each has a timeout of its own.

    The job's function has a run's usual surroundings, and the algorithm is not loaded. An evaluation that fails gives
    NaN if the problem skips failures, and otherwise raises.
    """
    scratch = _if_here(scratch)
    workspace = Workspace([each for each in [job.setting.function.source] if not each.is_builtin], bundles, scratch)
    with isolated(job, workspace):
        statement = make_problem(job, bundles, workspace.load, scratch)
        if isinstance(statement.function, Benchmark) and isinstance(statement.function.function, Noisy):
            statement.function.function = statement.function.function.noise_free
        problem = pose(statement, job.setting.dimension)
        reader = OutputsReader(problem)
        coco_error = CocoError.if_it_applies(statement, job.setting.budget)

        def evaluate(x: ArrayLike) -> Reading:
            set_clock(0.0)
            point = np.array(x, np.float64)
            outputs = reader.read(point, source.outcome_at(point))
            violation = outputs.violation if reader.has_constraints else 0.0
            cost = outputs.cost if coco_error is None else coco_error.penalised(outputs)
            value = problem.sign * cost - (statement.optimal_value or 0.0)
            return Reading(value, violation, np.concatenate((outputs.inequalities, outputs.equalities)))

        with (
            ThreadpoolController().limit(limits=allowed_threads()),
            source_for_run(job, bundles, problem, statement.optimal_value, workspace) as source,
        ):
            yield evaluate


def values_at(job: Job, bundles: Mapping[str, Bundle], x: ArrayLike, repeats: int, scratch: str = "") -> list[float]:
    """Return that many fresh values of the job's function at `x`, as `evaluating` gives them."""
    with evaluating(job, bundles, scratch) as evaluate:
        return [evaluate(x).value for _ in range(repeats)]


@contextlib.contextmanager
def isolated(job: Job, workspace: Workspace) -> Iterator[None]:
    """Keep a user's code from depending on earlier runs in this process, and from harming later ones."""
    if not workspace.sources:
        yield
        return
    from runner.execution.isolation.child_processes import ending_child_processes

    with (
        contextlib.redirect_stdout(sys.stdout),  # Each puts its stream back, should the code replace it.
        contextlib.redirect_stderr(sys.stderr),
        workspace,
        ending_child_processes(),
    ):
        seed_global_generators(job)
        yield


def _timed_search(
    job: Job,
    bundles: Mapping[str, Bundle],
    workspace: Workspace,
    scratch: str,
    reporter: ProgressReporter,
    set_clock: SetClock,
) -> Record:
    started = time.perf_counter()
    with Imports() as imports, contextlib.ExitStack() as stack:
        statement = make_problem(job, bundles, workspace.load, scratch)
        problem = pose(statement, job.setting.dimension)
        source = stack.enter_context(source_for_run(job, bundles, problem, statement.optimal_value, workspace))
        setting, method = job.setting, _method(job, workspace.load)
        # A method draws alike with any grouping, so that the comparison of two groupings is of those alone.
        searcher = method.name if method.is_builtin else setting.algorithm.stream_name
        rng = stream("search", searcher, setting.function.source.stream_name, setting.dimension, job.seed)
        with_log = None
        if not isinstance(statement.function, Benchmark):  # Computing one again costs no more than replaying it.
            with_log = reporter.journal(problem, method, setting.budget, rng, source).around
        coco_error = CocoError.if_it_applies(statement, setting.budget)
        is_plain_benchmark = with_log is None and builtin_objective(problem) is not None
        may_be_noisy = not (setting.function.source.is_builtin or is_plain_benchmark or coco_error)
        leaders = Leaders(setting.budget) if may_be_noisy else None
        search = open_search(
            problem,
            method,
            setting.budget,
            source,
            with_log=with_log,
            optimal_value=statement.optimal_value or 0.0,
            on_new_leader=None if leaders is None else leaders.note,
            on_evaluation=None if coco_error is None else coco_error.note,
        )
        if setting.is_builtin:  # More threads would change the last bits.
            stack.enter_context(_thread_pools().limit(limits=1))
        else:  # A user's code may have loaded another BLAS, so the thread pools are looked up again.
            stack.enter_context(ThreadpoolController().limit(limits=allowed_threads()))
        record = result_columns(search, _run(job, search, rng, reporter), statement.optimal_value)
        if coco_error is not None:
            record |= coco_error.columns(search)
        seconds = time.perf_counter() - started
        if not reporter.is_resumed:  # Otherwise the imports fall into the replay, which is not counted.
            seconds -= imports.seconds
        record |= {"seconds": reporter.total_seconds(seconds), "library_versions": json.dumps(imports.versions())}
        if leaders is not None and math.isfinite(record["value_at_best_x"]):
            record |= repeated_columns(search, leaders, Repeats(search, source, before_each=lambda: set_clock(0.0)))
    return record


def _run(job: Job, search: Search, rng: np.random.Generator, reporter: ProgressReporter) -> Trace:
    """Run the search, and return the trace to store."""
    setting, ledger = job.setting, search.ledger
    reporter.watch(ledger)
    builtin = builtin_objective(search.problem)
    noisy = None
    if isinstance(builtin, Benchmark) and isinstance(builtin.function, Noisy):
        noisy = builtin.function
        noisy.truth = Truth(ledger)
    search.run(rng, after_batch=reporter.send_if_due if reporter.can_post else None)
    if not ledger.evaluations:
        raise ValueError(
            f"{setting.algorithm.use} evaluated nothing; call search(x), search.evaluate or search.in_context"
        )
    return noisy.truth.trace(noisy.noise_free) if noisy and noisy.truth else ledger.trace


def _method(job: Job, load: Loader) -> Method:
    source, dimension = job.setting.algorithm, job.setting.dimension
    parameters = decoded(job.setting.parameters)
    if source.is_builtin:
        return make_method(source.use, parameters, dimension)
    code = load(source)
    reseed_algorithm(code, job)
    if source.builtin_method is None:
        return make_method(code, parameters, dimension, name=source.use, restarts=source.restart)
    name, revision = source.builtin_method
    if revision != ALGORITHMS[name].revision:
        raise ValueError(f"the run is of revision {revision} of {name}, and this ccpso has {ALGORITHMS[name].revision}")
    of_the_rule = {key: parameters.pop(key) for key in list(parameters) if key not in ALGORITHMS[name].parameters}
    return make_method(name, parameters | {"grouping": partial(code, **of_the_rule)}, dimension)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _if_here(folder: str) -> str:
    """Return the folder if it exists on this machine, and otherwise an empty string."""
    return folder if folder and Path(folder).is_dir() else ""
