"""Evaluating a run's function in a child of the worker, so that a crash or a hang costs one evaluation and not the run.

The child is sent the job, and makes the problem for itself as the worker did. So this serves for every function, also
one that cannot be pickled, and the function finds the worker's own surroundings, and its files.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from algorithms import kernels
from algorithms.arrays import Floats
from algorithms.evaluation.answering.builtin import builtin_objective
from algorithms.problem.function import UserFunction
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem, pose
from algorithms.workers.source import Source, ThisProcess
from algorithms.workers.tasks import CallRules
from experiments.grid import CodeSource, Job
from experiments.grid.seeds import digest, stream
from experiments.user_code.bundle import Bundle
from experiments.user_code.workspace import Place, Workspace
from runner.execution.isolation.threads import allowed_threads
from runner.execution.jobs.computing.instances import make_problem

_surroundings = ExitStack()
"""In the child: what stays in force until the process is ended."""


@dataclass(frozen=True)
class _Request:
    """All that the child needs to make the function."""

    job: Job
    sources: Sequence[CodeSource]
    bundles: Mapping[str, Bundle]
    place: Place
    arithmetic: str
    outline: str
    """The `_outline` of the worker's own problem."""


@contextmanager
def source_for_run(
    job: Job, bundles: Mapping[str, Bundle], problem: PosedProblem, optimal_value: float | None, workspace: Workspace
) -> Iterator[Source]:
    """Yield a child process if the problem skips failures or has a timeout, or else the worker itself."""
    if (not problem.function.skips_failures and problem.timeout is None) or builtin_objective(problem) is not None:
        yield ThisProcess(problem.function)
        return
    from algorithms.workers.processes import ProcessSource

    needed = {name: bundles[name] for name in job.setting.bundles}
    outline = _outline(problem, optimal_value)
    request = _Request(job, workspace.sources, needed, workspace.place, kernels.arithmetic, outline)
    load = partial(_make_function, request)
    with closing(ProcessSource(load, CallRules.of(problem), size=1, is_whole_search=True)) as source:
        yield source


def seed_global_generators(job: Job, *more: str) -> None:
    """Workers are reused, so code that draws from the global generators would otherwise depend on earlier jobs."""
    setting = job.setting
    generator = stream("global", setting.function.source.stream_name, setting.dimension, job.seed, *more)
    seed = int(generator.integers(2**32))
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


def _outline(problem: PosedProblem, optimal_value: float | None) -> str:
    """Return a hash of what can be seen of an instance without evaluating it."""
    space = problem.space
    return digest(space.lower.tolist(), space.upper.tolist(), space.starts.tolist(), optimal_value)


class _SeededByFirstPoint(UserFunction):
    """Seeds the global generators from its first point, so that a new child does not repeat the last one's draws."""

    def __init__(self, function: UserFunction, job: Job) -> None:
        vars(self).update(vars(function))
        self._job: Job | None = job

    def at_rows(self, points: Floats) -> Floats | list[Outcome]:
        if self._job is not None:
            seed_global_generators(self._job, points[0].tobytes().hex())
            self._job = None
        return super().at_rows(points)


def _make_function(request: _Request) -> UserFunction:
    job = request.job
    source = job.setting.function.source
    seed_global_generators(job)
    _surroundings.enter_context(kernels.using(request.arithmetic))
    workspace = _surroundings.enter_context(Workspace(request.sources, request.bundles, joining=request.place))
    statement = make_problem(job, request.bundles, workspace.load, "")
    problem = pose(statement, job.setting.dimension)
    if _outline(problem, statement.optimal_value) != request.outline:
        raise ValueError(
            f"the family {source.use} gave two different problems for one dimension and seed; "
            "draw its random numbers from np.random.default_rng(seed)"
        )
    ThreadpoolController().limit(limits=allowed_threads())
    return _SeededByFirstPoint(problem.function, job)
