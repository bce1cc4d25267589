"""Jobs that show how a user's code behaves in the process that performs them. Nothing of them is stored."""

import sys
import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import ClassVar

from threadpoolctl import threadpool_limits

from algorithms.callables import bytecode
from algorithms.callables.ownership import OUR_PACKAGES, top_level, users_package_path
from algorithms.callables.reach import Reach, module_of
from algorithms.evaluation.box import Box
from algorithms.problem.agreement import has_failed
from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.problem.statement import pose
from algorithms.workers.source import ThisProcess
from experiments.grid import Cell, CodeSource, Function, Job
from experiments.grid.seeds import stream
from experiments.user_code.bundle import Bundle
from experiments.user_code.workspace import Workspace
from runner.execution.isolation.child_processes import ending_child_processes
from runner.execution.isolation.deadline import SetClock
from runner.execution.jobs.computing import worker
from runner.execution.jobs.computing.evaluating_process import source_for_run
from runner.execution.jobs.computing.instances import make_problem
from runner.outcome import Record

OUTCOMES = "outcomes"
"""The key of a probe's record under which it has its outcomes, by their numbers. None of them is a failure."""
_MOST_POINTS = 5
_ENOUGH_SECONDS = 1.0
"""Once a point has succeeded, no further one is begun after this long."""
_MOST_EVALUATIONS_OF_A_TRIAL_RUN = 2000
_WITHOUT_SETTINGS = {"numpy", "scipy", "ccpso", *OUR_PACKAGES, *sys.stdlib_module_names}
"""An algorithm that uses no other installed package is spared the trial run."""


@dataclass(frozen=True)
class Probe(worker.Trial):
    """Gives numbered outcomes that are equal in all processes in which the code behaves alike."""

    numbers: Sequence[int] = ()
    """The outcomes that are wanted. By default the probe chooses."""
    may_use_a_child: bool = True
    """Whether a problem's `timeout` and `on_error` may move its evaluations into a new process, as in a run."""
    subject: ClassVar[str]

    def perform(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> Record:
        started = time.monotonic()
        outcomes = self.outcomes(bundles, scratch, set_clock)
        return {OUTCOMES: outcomes, "seconds": time.monotonic() - started}

    @abstractmethod
    def outcomes(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> dict[int, Outcome]:
        """Return those that have succeeded, by their numbers."""


class FunctionProbe(Probe):
    """Evaluates a user's function at a few random points. A setting may have no effect at a starting point."""

    subject = "at one point"

    @classmethod
    def of(cls, cell: Cell) -> tuple[Cell, Probe]:
        """Return the probe of the cell's function, with a cell that has no other code of the user's."""
        setting = replace(cell.setting, algorithm=CodeSource("pso", 0), parameters={}, budget=0)
        return replace(cell, setting=setting), cls(setting, cell.seeds[0])

    def outcomes(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> dict[int, Outcome]:
        workspace = Workspace([self.setting.function.source], bundles, scratch)
        outcomes: dict[int, Outcome] = {}
        with worker.isolated(self, workspace):
            statement = make_problem(self, bundles, workspace.load, scratch)
            problem = pose(statement, self.setting.dimension)
            region = Box(problem.space.sample_lower, problem.space.sample_upper)
            points = problem.decode(region.sample(_MOST_POINTS, stream("probe")))
            child = source_for_run(self, bundles, problem, statement.optimal_value, workspace)
            with threadpool_limits(1), child if self.may_use_a_child else nullcontext() as source:
                started = time.monotonic()
                for number in self.numbers or range(_MOST_POINTS):
                    set_clock(0.0)
                    try:
                        outcome = (source or ThisProcess(problem.function)).outcome_at(points[number])
                    except Exception as error:
                        outcome = FailedEvaluation.of(error)
                    if not has_failed(outcome):
                        outcomes[number] = outcome
                    if outcomes and not self.numbers and time.monotonic() - started > _ENOUGH_SECONDS:
                        break
        return outcomes


class AlgorithmProbe(Probe):
    """Gives the best value of a short run of a user's algorithm on a built-in function."""

    subject = "as the best value of a short trial run"

    @classmethod
    def of(cls, cell: Cell) -> tuple[Cell, Probe]:
        """Return the probe of the cell's algorithm, with a cell that has no other code of the user's."""
        budget = min(cell.setting.budget, _MOST_EVALUATIONS_OF_A_TRIAL_RUN)
        setting = replace(cell.setting, function=Function(CodeSource("rastrigin", 0)), budget=budget)
        return replace(cell, setting=setting), cls(setting, cell.seeds[0])

    def outcomes(self, bundles: Mapping[str, Bundle], scratch: str, set_clock: SetClock) -> dict[int, Outcome]:
        algorithm = self.setting.algorithm
        workspace = Workspace([algorithm], bundles, scratch)
        with ending_child_processes():  # A process that a library starts on import must last for the trial run.
            with worker.isolated(self, workspace):
                if algorithm.bundle and not _uses_installed_packages(workspace.load(algorithm)):
                    return {}
            return {0: worker.execute(Job(self.setting, self.seed), bundles, scratch)["value_at_best_x"]}


def _uses_installed_packages(code: object) -> bool:
    """Return whether the code refers to or imports any that may have settings."""
    reached = Reach(code)
    installed = {module for module in map(module_of, reached.objects) if not reached.is_users(module)}
    for function in reached.functions:
        imported = (statement.module for statement in bytecode.imports(function.__code__) if not statement.level)
        installed.update(module for module in imported if users_package_path(module, search=True) is None)
    return not _WITHOUT_SETTINGS.issuperset(map(top_level, installed))
