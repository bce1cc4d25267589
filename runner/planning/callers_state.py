"""Making sure that an experiment's code behaves in the workers as it does in the program that called `run`.

A worker lacks whatever that program has set in installed packages or in compiled code. So each probe is performed by a
worker and then in a fork of the caller, which has all of that state.
"""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

from algorithms.problem.outputs import FailedEvaluation, Outcome
from algorithms.workers.probe import (
    ADVICE_ON_SETTINGS,
    NoAnswerError,
    agree_at_once,
    compare_with_caller,
    forked,
    seconds_for_a_fork,
)
from experiments.errors import InputError
from experiments.grid import Cell, CodeSource
from experiments.user_code.bundle import Bundle
from experiments.user_code.surroundings.temporary import owned_folder
from runner.execution.isolation import output
from runner.execution.jobs.pool import Pool
from runner.execution.jobs.probing import OUTCOMES, AlgorithmProbe, FunctionProbe, Probe
from runner.execution.jobs.unrecorded import outcomes_of
from runner.outcome import Failure, Record
from runner.planning.plan import Plan

_NO_OUTCOME = FailedEvaluation("it gave no value")


@dataclass
class CallerComparison:
    """Compares the pool's workers with this process. `between_polls` is called while either is at work."""

    pool: Pool
    bundles: Mapping[str, Bundle]
    warn: Callable[[str], None]
    between_polls: Callable[[], None]

    def check(self, plan: Plan) -> None:
        """Raise an InputError if a user's function or algorithm gives other values in a worker than here."""
        probes = [
            (cell.function, *FunctionProbe.of(cell))
            for cell in _first_and_last(plan.cells, lambda cell: cell.setting.function.source)
        ]
        if self.pool.private:  # On another machine's CPU, rounding alone can give a run another course.
            unfinished = [cell for cell in plan.cells if plan.stored.missing_count(cell)]
            probes += [
                (cell.algorithm, *AlgorithmProbe.of(cell))
                for cell in _first_and_last(unfinished, lambda cell: cell.setting.algorithm)
            ]
        answers = outcomes_of(self.pool, ((key, *each[1:]) for key, each in enumerate(probes)), self.between_polls)
        for key, (label, cell, probe) in enumerate(probes):
            answer = answers[key]
            if isinstance(answer, Failure) or not answer[OUTCOMES]:  # Code that fails is reported by its runs.
                continue
            try:
                self._compare(label, cell, probe, answer)
            except NoAnswerError as error:
                self.warn(f"{label}: the workers' values were not compared with a fork of this process: {error}")

    def _compare(self, label: str, cell: Cell, probe: Probe, answer: Record) -> None:
        theirs: dict[int, Outcome] = answer[OUTCOMES]
        seconds = seconds_for_a_fork(answer["seconds"], timeout=None)
        with self._fork_for(replace(probe, numbers=list(theirs)), seconds) as in_fork:
            ours = in_fork()
        if not ours:
            raise NoAnswerError("it fails there")
        differing = next((number for number in ours if not agree_at_once(ours[number], theirs[number])), None)
        if differing is None:
            return
        again = replace(probe, numbers=[differing])
        with self._fork_for(again, seconds) as in_fork:
            comparison = compare_with_caller(
                lambda: in_fork().get(differing, _NO_OUTCOME),
                lambda: self._in_a_worker(cell, again).get(differing, _NO_OUTCOME),
            )
        if not comparison.agrees:
            raise InputError(
                f"{label} gives {comparison.found:.10g} in a worker and {comparison.expected:.10g} here, "
                f"{probe.subject}. {ADVICE_ON_SETTINGS}"
            )

    def _in_a_worker(self, cell: Cell, probe: Probe) -> dict[int, Outcome]:
        (answer,) = outcomes_of(self.pool, [(0, cell, probe)], self.between_polls).values()
        return {} if isinstance(answer, Failure) else answer[OUTCOMES]

    @contextmanager
    def _fork_for(self, probe: Probe, seconds: float) -> Iterator[Callable[[], dict[int, Outcome]]]:
        """Yield a function that performs the probe in a fork of this process, and in silence."""

        def outcomes() -> dict[int, Outcome]:
            with Path(os.devnull).open("w") as null, redirect_stdout(null), redirect_stderr(null), output.discarded():
                return replace(probe, may_use_a_child=False).outcomes(self.bundles, scratch, lambda spent: None)

        with owned_folder() as scratch, forked(outcomes, seconds, self.between_polls) as in_fork:
            yield in_fork


def _first_and_last(cells: Sequence[Cell], source_of: Callable[[Cell], CodeSource]) -> Iterator[Cell]:
    """Yield the first cell of each piece of the user's code, and its last if that gives it other parameters."""
    by_source: dict[CodeSource, dict[str, Cell]] = {}
    for cell in cells:
        source, setting = source_of(cell), cell.setting
        if not source.is_builtin:
            variant = repr(setting.parameters) if source is setting.algorithm else setting.function.fingerprint
            by_source.setdefault(source, {}).setdefault(variant, cell)
    for variants in by_source.values():
        first, *others = variants.values()
        yield from (first, *others[-1:])
