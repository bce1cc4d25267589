"""Running an experiment: computing the runs that its results folder lacks.

There is no separate way to resume. After a kill or a crash the same command does this again:

1. It locks the folder, and adds any finished runs that an earlier driver could save only on its own disk.
2. `Plan` compares the experiment with the folder. A run's id is a hash of all that determines its result, so a run
   whose id is stored is done. For a user's function, `StalenessCheck` first has workers evaluate some stored points
   again, since the data that it reads may have changed.
3. `JobDispatcher` submits the other jobs to a `Pool` of Ray workers. The `Recorder` saves each outcome within seconds.
4. A long run of a user's function sends the journal of its evaluations as it goes, and the recorder keeps that in
   `checkpoints/`. Its job is submitted with that journal. The worker starts the algorithm again from the same seed
   and answers its requests from the journal, without calling the function, until the journal ends. So the result
   is that of an uninterrupted run. Any other unfinished run starts again from its beginning.

A shard does the same for its part of the grid, beside the other shards. It only adds rows. Recording the experiment
and moving rows is left to whichever shard comes first, which does that alone in the folder (`ShardLock`).
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from algorithms.machine import usable_memory
from algorithms.memory import gigabytes
from experiments.errors import InputError
from experiments.grid import Cell, Experiment, demands
from experiments.text.wording import counted
from experiments.user_code.bundle import Bundle
from experiments.user_code.surroundings.temporary import owned_folder
from runner import progress
from runner.errors import Interrupted, RunError
from runner.execution.connecting.connection import checked_workers, choose_address, connect, ray_is_running
from runner.outcome import ResumeState
from runner.planning.changes import change_notices
from runner.planning.plan import Plan, read_stored_runs
from runner.planning.staleness import RunsMustMoveError, StalenessCheck
from runner.planning.study import Definition, open_study, results_store
from runner.sites.aws import driving as aws
from runner.sites.slurm import JobArray
from runner.storage.recorder import Recorder
from runner.storage.rows.labelling import study_column, study_hash
from runner.storage.shards.locks import ShardLock, alone_in
from runner.storage.shards.shard import Shard
from runner.storage.store import Store
from runner.supervision import Supervision

if TYPE_CHECKING:
    from runner.execution.jobs.pool import Pool
    from runner.planning.pilot import Estimate

_MOST_PREPARATIONS = 3
"""How often a shard may find stale runs before it gives up."""


@dataclass
class Driver:
    """The process that runs an experiment into a results folder. It alone writes there; workers only compute."""

    experiment: Experiment
    bundles: Mapping[str, Bundle]
    work: list[Cell]
    """The experiment's cells whose missing runs this driver computes."""
    store: Store
    shard: Shard | None = None
    """The part of those runs that it keeps to."""
    on_admission: Callable[[], None] = lambda: None
    """Called when a shard has been let into the folder."""
    may_change_the_study: bool = True
    """False for a later task of a job array, which must not bring back an experiment that the folder has left."""
    only_prepares: bool = False
    """Whether it just makes the folder ready for shards, and computes no run."""
    abandon: Callable[[Interrupted], None] = lambda interrupt: None
    """Called on another thread if Ray hangs after a signal. What had finished is saved by then."""
    has_callers_state: bool = False
    """Whether this process is a user's program, which may have made settings that a worker lacks."""
    warnings: list[str] = field(default_factory=list)
    """The messages of `run` that cast doubt on its results."""

    @classmethod
    def prepare(
        cls,
        experiment: Definition,
        out: str | os.PathLike[str] | None,
        overrides: Mapping[str, object],
        tell: Callable[[str], None],
        shard: str | None = None,
    ) -> "Driver":
        """Read and check the experiment, with `overrides` in place of its values. Nothing is written yet."""
        if not isinstance(experiment, str | os.PathLike | Mapping):
            raise InputError(
                "expected an experiment's name, file or dict first; give algorithms= and functions= by keyword"
            )
        part = None if shard is None else Shard.parse(shard)
        array = JobArray.of_this_task(experiment, overrides) if part else None

        def later_task(store: Store) -> "Driver | None":
            if array and (study := array.study_in(store)):
                return cls(study.experiment, study.bundles, study.work, store, part, may_change_the_study=False)
            return None

        # The file may be half edited, so it is read only if the folder that it usually has does not know the array.
        if array and (driver := later_task(results_store(array.usual_name, out, tell))):
            return driver
        study, store = open_study(experiment, out, overrides, tell)
        if aws.bring_back(store.folder, tell):  # On a new head, from the bucket. The study depends on what is stored.
            study, store = open_study(experiment, out, overrides, tell)
        keep = partial(array.keep, study, store) if array else lambda: None
        return later_task(store) or cls(study.experiment, study.bundles, study.work, store, part, on_admission=keep)

    def plan(self) -> Plan:
        """Compare the experiment with the folder, and tell the user what there is to do. This changes nothing."""
        self.store.check_is_ours()
        stored = read_stored_runs(self.store.part(self.shard), thorough=True)
        plan = Plan(replace(self.experiment, cells=self.work), stored)
        name = f"{self.experiment.name}, {self.shard}" if self.shard else self.experiment.name
        found = f"{plan.total - plan.to_do:,} found in {self.store.folder}"
        self.store.tell(f"{name}: {counted(plan.total, 'run')}; {found}, {plan.to_do:,} to do.")
        if others := len(self.experiment.cells) - len(self.work):
            self.store.tell(f"The study also has {counted(others, 'cell')} that this command only shows.")
        if plan.duplicates:
            first, duplicate = plan.duplicates[0]
            more = f" (as do {len(plan.duplicates) - 1:,} more cells)" if plan.duplicates[1:] else ""
            self.store.tell(f"{duplicate} has the same setting as {first}, and shares its runs{more}.")
        for sentence in change_notices(plan, self.experiment):
            self.store.tell(sentence)
        return plan

    def dry_run(self) -> Plan:
        """Return the plan, and tell the user all that `run` would tell before it starts computing."""
        plan = self.plan()
        self.store.name_damaged(self.store.damaged)
        if StalenessCheck(self.store, plan).is_needed:
            self.store.tell("A real run first checks that your functions still give the stored values.")
        if not plan.cells:
            return plan
        largest = max(plan.cells, key=lambda cell: demands.memory(cell.setting))
        needed = self.experiment.memory or demands.memory(largest.setting)
        estimate = f"A run needs up to about {gigabytes(needed)} of memory ({largest})."
        self.store.tell(self._memory_refusal(plan) or estimate)
        return plan

    def pilot(self, plan: Plan, workers: int | None, address: str | None) -> "Estimate":
        """Time short runs of some cells, and return what the plan's missing runs will take. Nothing is stored."""
        workers = checked_workers(workers)
        address, why_there = choose_address(workers, address)
        if refusal := "" if address or ray_is_running() else self._memory_refusal(plan):
            raise InputError(refusal)
        if why_there:
            self.store.tell(why_there)
        display = progress.Progress(0, 0, self.store.tell, may_draw=self.store.tell is progress.tell)
        with display, self._workers(workers, address, lambda run_id: None) as pool:
            from runner.planning.pilot import estimate

            def between_polls() -> None:
                display.show_checking("how long short runs take", pool.waiting_for())

            return estimate(plan, pool, self.experiment.cpus or 1, between_polls)

    def run(self, workers: int | None, address: str | None) -> int:
        """Compute the missing runs, and return how many of the experiment's runs have failed or were skipped."""
        workers = checked_workers(workers)
        address, why_there = choose_address(workers, address)
        store = self.store
        run_admitted = partial(Driver._run_admitted, workers=workers, address=address, why_there=why_there)
        with aws.keeping_a_copy(store.folder, store.tell):
            if self.shard:
                return self._run_shard(self.shard, run_admitted)
            with self._holding(alone_in(store.folder, store.tell)):
                return run_admitted(self)

    def _run_shard(self, shard: Shard, run_admitted: Callable[..., int]) -> int:
        store = self.store
        store.check_is_ours()
        self.experiment = store.as_stored(self.experiment)
        store.study = study_column(self.experiment)
        study = study_hash(self.experiment)
        lock = ShardLock(store.folder, shard, study, store.tell)

        def prepare(*, checks_functions: bool = False) -> None:
            if not self.may_change_the_study and study_hash(store.experiment()) != study:
                raise InputError(
                    f"another experiment, or other code, has been run into {store.folder} since this job array began; "
                    "cancel the array, and submit it again if you still want its runs"
                )
            run_admitted(replace(self, shard=None, only_prepares=True), checks_functions=checks_functions)

        for _ in range(_MOST_PREPARATIONS):
            try:
                with self._holding(lock.held(prepare)):
                    with store.accessing("write to"):
                        self.on_admission()
                    return run_admitted(self)
            except RunsMustMoveError as error:
                why = str(error)
            with store.accessing("write to"):
                lock.prepare_again(partial(prepare, checks_functions=True), why)
        raise RunError(f"{why}, and keeps changing; run the experiment once without --shard")

    @contextmanager
    def _holding(self, lock: AbstractContextManager[None]) -> Iterator[None]:
        with ExitStack() as stack:
            with self.store.accessing("write to"):
                stack.enter_context(lock)
            yield

    def _run_admitted(
        self, *, workers: int | None, address: str | None, why_there: str, checks_functions: bool = True
    ) -> int:
        """Do the work of `run`, once this driver may write to the folder."""
        store = self.store
        recorder = Recorder(store.part(self.shard))
        with ExitStack() as stack:
            with store.accessing("write to"):
                store.check_is_ours()
                recorder.deliver_spool()
                plan = self.plan()
                refusal = "" if address or ray_is_running() else self._memory_refusal(plan)
                if refusal:
                    raise InputError(refusal)
                store.set_damaged_aside()
                check = StalenessCheck(store, plan) if checks_functions else None
                needs_workers = (plan.to_do and not self.only_prepares) or (check and check.is_needed)
                # A cluster may turn out not to be there, and bad input must leave the tables as they were.
                record_once_connected = address and needs_workers and store.find_experiment()
                if not record_once_connected:
                    self._record_experiment(plan)
                recorder.start()
                stack.callback(recorder.stop)
            if not (needs_workers and check):
                return plan.without_a_value
            if why_there:
                store.tell(why_there)
            return self._compute(plan, recorder, check, workers, address)

    def _record_experiment(self, plan: Plan) -> None:
        """Store the experiment and its bundles in the folder.

        A callable's pickle differs from process to process, so it is stored only if a run will be made from it.
        """
        pickles = {source.bundle for cell in self.experiment.cells for source in cell.setting.sources if source.is_live}
        needed = {name for cell in plan.cells if plan.stored.missing_count(cell) for name in cell.setting.bundles}
        kept = {name: bundle for name, bundle in self.bundles.items() if name in needed or name not in pickles}
        if self.shard:  # The experiment is recorded already, though perhaps with another pickle or pinned code.
            self.store.keep_bundles(kept)
        else:
            self.experiment = self.store.record_experiment(self.experiment, kept)

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        self.store.tell(message)

    def _memory_refusal(self, plan: Plan) -> str:
        """Return a message if some missing run cannot fit into this machine's memory, or else ""."""
        available = usable_memory()
        for cell in plan.cells:
            if demands.least_memory(cell.setting) > available and plan.stored.missing_count(cell):
                return (
                    f"A run of {cell} needs about {gigabytes(demands.memory(cell.setting))} of memory, and this "
                    f"machine has {gigabytes(available)}; use a smaller population or dimension, or a cluster."
                )
        return ""

    def _compute(
        self, plan: Plan, recorder: Recorder, check: StalenessCheck, workers: int | None, address: str | None
    ) -> int:
        """Run the plan with a progress display and signal handling. Return how many runs failed or were skipped."""
        tell = self.store.tell
        supervision = Supervision(plan, recorder, tell, self.abandon)
        display = supervision.display
        is_checked = not check.is_needed
        with supervision.watching(), self._workers(workers, address, recorder.checkpoints.resume_state) as pool:
            from runner.dispatch import JobDispatcher
            from runner.planning.callers_state import CallerComparison  # These import Ray, after `connect` has.

            if address:
                with self.store.accessing("write to"):
                    self._record_experiment(plan)
            with supervision.saving(pool):
                if self.has_callers_state:
                    between_polls = partial(supervision.while_checking, pool, "your code in a worker")
                    CallerComparison(pool, self.bundles, self._warn, between_polls).check(plan)
                between_polls = partial(supervision.while_checking, pool, "stored runs against their functions")
                if check.is_needed and check.run(pool, recorder.checkpoints, between_polls):
                    plan = self._plan_again()
                    display.expect(plan.to_do, plan.work)
                is_checked = True
                if self.only_prepares:
                    return 0
                JobDispatcher(plan, pool, recorder, display, self._warn).run(supervision.interrupted)
        if not is_checked or display.ended < plan.to_do:
            raise supervision.interruption()
        skipped = f", {display.skipped:,} skipped" if display.skipped else ""
        if plan.to_do:
            tell(f"{display.done:,} done, {display.failed:,} failed{skipped} in {display.elapsed}.")
        return plan.without_a_value + display.failed + display.skipped

    def _plan_again(self) -> Plan:
        """Return the plan once runs were found stale or restored, and store what its jobs need."""
        plan = self.plan()
        with self.store.accessing("write to"):
            self._record_experiment(plan)
        return plan

    @contextmanager
    def _workers(
        self, workers: int | None, address: str | None, resume_state_of: Callable[[str], ResumeState | None]
    ) -> Iterator["Pool"]:
        with owned_folder() as scratch, connect(workers, address, keep_warm=progress.in_notebook()) as connection:
            from runner.execution.jobs.pool import Pool  # It imports Ray, which `connect` must be the first to do.

            tell, is_private = self.store.tell, connection.is_private
            pool = Pool(self.experiment, self.bundles, Path(scratch), tell, resume_state_of, private=is_private)
            try:
                yield pool
            finally:
                if not is_private:
                    pool.cancel()
