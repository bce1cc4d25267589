"""Running an experiment: compute what the results folder lacks."""

import os
import signal
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from algorithms.parameters import whole
from experiments.definition.resolving import load_experiment
from experiments.errors import at
from experiments.grid import Experiment
from experiments.user_code.bundle import Bundle
from experiments.wording import NO_FINITE_VALUE, counted
from runner import progress
from runner.errors import Interrupted
from runner.execution.connection import choose_address, connect, usable_cores
from runner.execution.interrupts import Interrupts
from runner.plan import Plan, survey
from runner.storage.recorder import Recorder
from runner.storage.results import read_runs
from runner.storage.store import Store


def run(
    experiment: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    address: str | None = None,
    algorithms: str | Sequence[str] | None = None,
    functions: str | Sequence[str] | None = None,
    dimensions: int | Sequence[int] | None = None,
    seeds: int | Sequence[int] | None = None,
    budget: float | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Run a built-in experiment or a file, as `ccpso run` does, and return `load_results(out)`.

    Bad input raises `experiments.InputError`. Failed runs give a warning, and the next call tries them again.
    """
    overrides = {
        "algorithms": algorithms,
        "functions": functions,
        "dimensions": dimensions,
        "seeds": seeds,
        "budget": budget,
    }
    plain = {key: value.tolist() if hasattr(value, "tolist") else value for key, value in overrides.items()}  # type: ignore[union-attr]
    driver = Driver.prepare(experiment, out, plain, (lambda message: None) if quiet else progress.tell)
    if failed := driver.run(workers, address):
        warnings.warn(f"{counted(failed, 'run')} failed; see `ccpso status {driver.store.folder}`", stacklevel=2)
    return read_runs(driver.store, driver.experiment)


@dataclass
class Driver:
    experiment: Experiment
    bundles: Mapping[str, Bundle]
    store: Store

    @classmethod
    def prepare(
        cls,
        experiment: str | os.PathLike[str],
        out: str | os.PathLike[str] | None,
        overrides: Mapping[str, object],
        tell: Callable[[str], None],
    ) -> "Driver":
        resolved, bundles = load_experiment(experiment, overrides, tell)
        return cls(resolved, bundles, Store(Path("results", resolved.name) if out is None else out, tell))

    def plan(self) -> Plan:
        """Looks at the folder and changes nothing."""
        self.store.check_is_ours()
        plan = Plan(self.experiment, survey(self.store, thorough=True))
        found = f"{plan.total - plan.to_do:,} found in {self.store.folder}"
        self.store.tell(f"{self.experiment.name}: {counted(plan.total, 'run')}; {found}, {plan.to_do:,} to do.")
        for first, twin in plan.twins[:1]:
            more = f" (as do {len(plan.twins) - 1:,} more cells)" if plan.twins[1:] else ""
            self.store.tell(f"{twin} has the same setting as {first}, and shares its runs{more}.")
        return plan

    def run(self, workers: int | None, address: str | None) -> int:
        """Returns how many of the experiment's runs have failed or were skipped."""
        with at("workers"):  # Each is a process, and a few thousand would bring the machine down.
            workers = None if workers is None else whole(1, max(64, 4 * usable_cores()))(workers)
        address, why = choose_address(workers, address)
        store = self.store
        with ExitStack() as stack:
            with store.accessing("write to"):
                stack.enter_context(store.folder.locked())
                plan = self.plan()
                store.set_damaged_aside()
                # A cluster may turn out not to be there, and bad input must leave the tables as they were.
                if not (address and plan.to_do and store.find_experiment()):
                    store.record_experiment(self.experiment, self.bundles)
                recorder = Recorder(store, plan.holdings.last_parts)
            causes = [cause for cell in plan.cells for _, cause in plan.holdings.failures(cell).values()]
            failed = causes.count(NO_FINITE_VALUE)
            if plan.to_do:
                if why:
                    store.tell(why)
                failed += self._compute(plan, recorder, workers, address)
        return failed

    def _compute(self, plan: Plan, recorder: Recorder, workers: int | None, address: str | None) -> int:
        tell = self.store.tell
        shown = progress.Progress(plan.to_do, plan.work, tell, may_draw=tell is progress.tell)
        with Interrupts() as interrupted, ExitStack() as stack:
            stack.enter_context(shown)
            try:
                private = stack.enter_context(connect(workers, address))
                interrupted.listen()
            except SystemExit as exit_:  # Ray's own answer to SIGTERM while it starts.
                if exit_.code != signal.SIGTERM:
                    raise
                raise Interrupted("Interrupted before any run started.") from None
            from runner.dispatch import Dispatcher  # These import Ray, which `connect` must be the first to do.
            from runner.execution.pool import Pool

            if address:
                with self.store.accessing("write to"):
                    self.store.record_experiment(self.experiment, self.bundles)
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ccpso-")))
            pool = Pool(self.experiment, self.bundles, scratch, tell, private=private)
            if not private:  # That Ray lives on, and would go on with jobs whose results nobody collects.
                stack.callback(pool.cancel)
            try:
                Dispatcher(plan, pool, recorder, shown).run(interrupted)
            finally:
                recorder.close(give_up=interrupted)
        if shown.done + shown.failed + shown.skipped < plan.to_do:
            raise Interrupted(f"Interrupted: {shown.done:,} new runs are saved in {self.store.folder}.")
        skipped = f", {shown.skipped:,} skipped" if shown.skipped else ""
        tell(f"{shown.done:,} done, {shown.failed:,} failed{skipped} in {shown.elapsed}.")
        return shown.failed + shown.skipped
