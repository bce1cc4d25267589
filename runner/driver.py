"""Running an experiment: compute what the results folder lacks."""

import os
import signal
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from algorithms.parameters import whole
from experiments import demands
from experiments.definition.resolving import load_experiment
from experiments.errors import InputError, at
from experiments.grid import Experiment
from experiments.problem import Problem
from experiments.user_code.bundle import Bundle
from experiments.wording import NO_FINITE_VALUE, counted, gigabytes
from runner import progress
from runner.errors import Interrupted, RunError
from runner.execution.cluster.connection import choose_address, connect, ray_is_running
from runner.execution.cluster.machine import usable_cores, usable_memory
from runner.execution.interrupts import Interrupts
from runner.plan import Plan, read_stored_runs
from runner.storage.folders.locations import check_will_last
from runner.storage.recorder import Recorder
from runner.storage.results import read_runs
from runner.storage.store import Store

Definition: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Entry: TypeAlias = str | Callable[..., Any] | Problem


def run(
    experiment: Definition | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    algorithms: Entry | Sequence[Entry] | Mapping[str, Any] | None = None,
    functions: Entry | Sequence[Entry] | Mapping[str, Any] | None = None,
    dimensions: int | Sequence[int] | None = None,
    seeds: int | Sequence[int] | None = None,
    budget: float | str | None = None,
    quiet: bool = False,
    **keys: Any,
) -> pd.DataFrame:
    """Compute the runs that the folder `out` lacks, as `ccpso run` does, and return `load_results(out)`.

    Bad input raises `InputError`. Failed runs give a warning, and the next call tries them again.

    Args:
        experiment: a built-in name, a file, or a dict of a file's keys. The keywords replace its values, or are
            the whole experiment.
        algorithms: names, and functions `(search, rng, **parameters)`; or a dict of them by label.
        functions: names, `Problem`s, and families `(dimension, seed, **parameters)`; or a dict of them by label.
        **keys: any other key of an experiment file.
    """
    grid = {
        "algorithms": algorithms,
        "functions": functions,
        "dimensions": dimensions,
        "seeds": seeds,
        "budget": budget,
    }
    tell = (lambda message: None) if quiet else progress.tell
    driver = Driver.prepare({} if experiment is None else experiment, out, grid | keys, tell)
    if failed := driver.run(workers, address):
        warnings.warn(f"{counted(failed, 'run')} failed; see `ccpso status {driver.store.folder}`", stacklevel=2)
    return read_runs(driver.store, driver.experiment)


@dataclass
class Driver:
    experiment: Experiment
    bundles: Mapping[str, Bundle]
    store: Store
    abandon: Callable[[Interrupted], None] = lambda interrupt: None
    """Called on another thread if Ray hangs after a signal. What had finished is saved by then."""

    @classmethod
    def prepare(
        cls,
        experiment: Definition,
        out: str | os.PathLike[str] | None,
        overrides: Mapping[str, object],
        tell: Callable[[str], None],
    ) -> "Driver":
        if not isinstance(experiment, str | os.PathLike | Mapping):
            raise InputError(
                "expected an experiment's name, file or dict first; give algorithms= and functions= by keyword"
            )
        resolved, bundles = load_experiment(experiment, overrides, tell)
        store = Store(Path("results", resolved.name) if out is None else out, tell)
        check_will_last(store.folder)
        return cls(resolved, bundles, store)

    def plan(self) -> Plan:
        """Looks at the folder and changes nothing."""
        self.store.check_is_ours()
        plan = Plan(self.experiment, read_stored_runs(self.store, thorough=True))
        found = f"{plan.total - plan.to_do:,} found in {self.store.folder}"
        self.store.tell(f"{self.experiment.name}: {counted(plan.total, 'run')}; {found}, {plan.to_do:,} to do.")
        for first, twin in plan.duplicates[:1]:
            more = f" (as do {len(plan.duplicates) - 1:,} more cells)" if plan.duplicates[1:] else ""
            self.store.tell(f"{twin} has the same setting as {first}, and shares its runs{more}.")
        for sentence in plan.change_notices():
            self.store.tell(sentence)
        return plan

    def rehearse(self) -> Plan:
        """The plan, and all that a run would have to say before it starts."""
        plan = self.plan()
        self.store.name_damaged(self.store.damaged)
        largest = max(plan.cells, key=lambda cell: demands.memory(cell.setting))
        needed = self.experiment.memory or demands.memory(largest.setting)
        self.store.tell(self._too_large(plan) or f"A run needs up to about {gigabytes(needed)} of memory ({largest}).")
        return plan

    def run(self, workers: int | None, address: str | None) -> int:
        """Returns how many of the experiment's runs have failed or were skipped."""
        with at("workers"):  # Each is a process, and a few thousand would bring the machine down.
            workers = None if workers is None else whole(1, max(64, 4 * usable_cores()))(workers)
        address, why = choose_address(workers, address)
        store, recorder = self.store, Recorder(self.store)
        with ExitStack() as stack:
            with store.accessing("write to"):
                stack.enter_context(store.folder.locked(store.tell))
                store.check_is_ours()
                recorder.deliver_spool()
                plan = self.plan()
                if not address and not ray_is_running() and (refusal := self._too_large(plan)):
                    raise InputError(refusal)
                store.set_damaged_aside()
                # A cluster may turn out not to be there, and bad input must leave the tables as they were.
                if not (address and plan.to_do and store.find_experiment()):
                    self._record_experiment(plan)
                recorder.start()
                stack.callback(recorder.stop)
            causes = [cause for cell in plan.cells for _, cause in plan.stored.failures(cell).values()]
            failed = causes.count(NO_FINITE_VALUE)
            if plan.to_do:
                if why:
                    store.tell(why)
                failed += self._compute(plan, recorder, workers, address)
        return failed

    def _record_experiment(self, plan: Plan) -> None:
        """A pickle differs from process to process, so it is kept only if a run will be made from it."""
        idle = {source.bundle for cell in self.experiment.cells for source in cell.setting.sources if source.is_live}
        idle -= {name for cell in plan.cells if plan.stored.missing_count(cell) for name in cell.setting.bundles}
        self.store.record_experiment(self.experiment, {name: self.bundles[name] for name in self.bundles.keys() - idle})

    def _too_large(self, plan: Plan) -> str:
        available = usable_memory()
        for cell in plan.cells:
            if demands.least_memory(cell.setting) > available and plan.stored.missing_count(cell):
                return (
                    f"A run of {cell} needs about {gigabytes(demands.memory(cell.setting))} of memory, and this "
                    f"machine has {gigabytes(available)}; use a smaller population or dimension, or a cluster."
                )
        return ""

    def _compute(self, plan: Plan, recorder: Recorder, workers: int | None, address: str | None) -> int:
        tell = self.store.tell
        shown = progress.Progress(plan.to_do, plan.work, tell, may_draw=tell is progress.tell)

        def interrupt() -> Interrupted:
            return Interrupted(f"Interrupted: {shown.done:,} new runs are saved{recorder.where()}.")

        def abandon() -> None:
            recorder.save_now()
            self.abandon(interrupt())

        with Interrupts(recorder.save_now, abandon) as interrupted, shown:
            try:
                self._dispatch(plan, recorder, shown, interrupted, workers, address)
            except SystemExit as exit_:  # Ray's own answer to SIGTERM while it starts.
                if exit_.code != signal.SIGTERM:
                    raise
            except Exception as error:
                if not interrupted():
                    raise
                if recorder.has_unsaved and isinstance(error, RunError):
                    raise Interrupted(f"Interrupted: {error}") from None
        if shown.done + shown.failed + shown.skipped < plan.to_do:
            raise interrupt()
        skipped = f", {shown.skipped:,} skipped" if shown.skipped else ""
        tell(f"{shown.done:,} done, {shown.failed:,} failed{skipped} in {shown.elapsed}.")
        return shown.failed + shown.skipped

    def _dispatch(
        self,
        plan: Plan,
        recorder: Recorder,
        shown: progress.Progress,
        interrupted: Interrupts,
        workers: int | None,
        address: str | None,
    ) -> None:
        with ExitStack() as stack:
            scratch = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="ccpso-", ignore_cleanup_errors=True))
            )
            connection = stack.enter_context(connect(workers, address, keep_warm=progress.in_notebook()))
            interrupted.listen()
            from runner.dispatch import Dispatcher  # These import Ray, which `connect` must be the first to do.
            from runner.execution.pool import Pool

            if address:
                with self.store.accessing("write to"):
                    self._record_experiment(plan)
            pool = Pool(
                self.experiment,
                self.bundles,
                scratch,
                self.store.tell,
                recorder.checkpoints.resume_state,
                private=connection.is_local,
            )
            if connection.outlives_us:
                stack.callback(pool.cancel)
            try:
                Dispatcher(plan, pool, recorder, shown).run(interrupted)
            finally:
                recorder.close(give_up=interrupted)
