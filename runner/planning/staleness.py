"""Checking that a user's function still gives the values of its stored runs, before those are reused.

The oldest and the newest run of each problem are evaluated again at their stored points. A run that differs is stale,
and so is every run of that problem before it, since a change need not show at every point.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from experiments.grid import Cell, Job, Setting
from experiments.text.wording import counted, first_few
from runner.errors import RunError
from runner.execution.jobs.computing.rechecking import DIFFERENCE, STORED_COLUMNS, Recheck
from runner.execution.jobs.unrecorded import outcomes_of
from runner.outcome import Failure, Record
from runner.planning.plan import Plan
from runner.storage.checkpoints import CheckpointStore
from runner.storage.format.layout import EARLIER, RUNS
from runner.storage.rows.datasets import ATTEMPT
from runner.storage.stale_runs import restore, set_stale_aside
from runner.storage.store import Store

if TYPE_CHECKING:
    from runner.execution.jobs.pool import Pool

_RESULT = ["run_id", "value_at_best_x", "value_at_early_x"]
_COLUMNS = [*_RESULT, "finished_at", "setting_id", "seed", "seconds"]
_INSTANCE = ["problem_id", "instance"]
"""Runs that agree in these met one function. A family has one for each seed, which may read a file of its own."""

Verdicts = dict[Hashable, str | Failure]
"""By a run's index in its table: how the function differs from it, "" if it does not, or why that is not known."""


class RunsMustMoveError(Exception):
    """A shard has found runs that are stale, or sound again. Only a driver alone in the folder may move them."""


class StalenessCheck:
    """The stored runs that met the users' functions of a plan's jobs. For built-in functions nothing is read.

    A shard checks the other shards' runs of its own problems too, since its new runs will stand beside them.
    """

    def __init__(self, store: Store, plan: Plan) -> None:
        self._store = store
        self._is_shard = plan.stored.shard is not None
        self._cells = [cell for cell in plan.cells if not cell.setting.function.source.is_builtin]
        self._cell_of_problem = {cell.setting.problem_id: cell for cell in self._cells}
        self._settings: dict[str, Setting] = {}
        self._runs = self._stale_runs = pd.DataFrame()
        if self._cells:
            stored = (cell.setting for experiment in store.experiments() for cell in experiment.cells)
            self._settings = {each.id: each for each in stored if each.problem_id in self._cell_of_problem}
            self._runs = self._read([RUNS])
            self._stale_runs = self._read(store.stale_sets())
            if self._is_shard:
                own = {_instance(cell, seed) for cell in self._cells for seed in plan.stored.seeds(cell)}
                self._runs = self._runs[_keys(self._runs, _INSTANCE).isin(own)]
                self._stale_runs = self._stale_runs[_keys(self._stale_runs, _INSTANCE).isin(own)]

    @property
    def is_needed(self) -> bool:
        """Whether the folder has any such run."""
        return not (self._runs.empty and self._stale_runs.empty)

    def run(self, pool: "Pool", checkpoints: CheckpointStore, between_polls: Callable[[], None]) -> bool:
        """Set stale runs aside, and restore those that the function gives again. Returns whether there were any.

        Raises RunError, and changes nothing, if a function fails at a stored point and differs at no other.
        """

        def recheck(runs: pd.DataFrame) -> Verdicts:
            outcomes = outcomes_of(pool, self._rechecks(runs), between_polls)
            return {index: _verdict(outcome) for index, outcome in outcomes.items()}

        stale = self._find_stale(recheck)
        restorable = self._find_restorable(self._runs.drop(stale.index), recheck)
        if self._is_shard and (moving := [*stale["problem_id"], *restorable["problem_id"]]):
            raise RunsMustMoveError(f"{self._name(moving[0])} has changed since runs of it were stored")
        with self._store.accessing("write to"):
            if len(stale):
                checkpoints.discard(self._jobs_on(stale) & set(checkpoints.run_ids))
                set_stale_aside(self._store, stale)
            for stale_set, runs in restorable.groupby("dataset"):
                restore(self._store, str(stale_set), set(runs["run_id"]))
        for sentence in first_few(self._notices(stale, restorable), "The same holds for {count} more problems."):
            self._store.tell(sentence)
        return not (stale.empty and restorable.empty)

    def _read(self, datasets: Sequence[str]) -> pd.DataFrame:
        """Return these datasets' runs of the problems in question, oldest first, with `_INSTANCE` and `dataset`."""
        tables = [self._store.read(dataset, _COLUMNS).to_pandas().assign(dataset=dataset) for dataset in datasets]
        runs = pd.concat(tables) if tables else pd.DataFrame(columns=[*_COLUMNS, "dataset"])
        runs = runs[runs["setting_id"].isin(self._settings)].drop_duplicates(ATTEMPT)
        families = [key for key, setting in self._settings.items() if setting.function.is_family]
        runs["problem_id"] = runs["setting_id"].map({key: each.problem_id for key, each in self._settings.items()})
        runs["instance"] = runs["seed"].where(runs["setting_id"].isin(families), 0)
        return runs.sort_values("finished_at", ignore_index=True)

    def _find_stale(self, recheck: Callable[[pd.DataFrame], Verdicts]) -> pd.DataFrame:
        """Return the stale runs, each with the `difference` that showed it."""
        runs = self._runs
        verdicts = recheck(_oldest_and_newest(runs, _INSTANCE))
        # Where only the oldest run differs, the change came while the runs were made.
        difference = _up_to_last_difference(runs, verdicts)
        has_changed = difference.notna().groupby([runs[name] for name in _INSTANCE]).transform("any")
        verdicts |= recheck(runs[has_changed & difference.isna() & ~runs.index.isin(verdicts)])
        difference = _up_to_last_difference(runs, verdicts)
        for run in runs[difference.isna() & runs.index.isin(verdicts)].itertuples():
            if isinstance(failure := verdicts[run.Index], Failure):
                raise self._cannot_check(str(run.problem_id), str(run.run_id), failure)
        return runs.assign(difference=difference)[difference.notna()]

    def _find_restorable(self, sound: pd.DataFrame, recheck: Callable[[pd.DataFrame], Verdicts]) -> pd.DataFrame:
        """Return the runs of earlier stale sets that agree with their function again, where no sound run is left."""
        candidates = self._stale_runs[~_keys(self._stale_runs, _INSTANCE).isin(_keys(sound, _INSTANCE))]
        of_one_set = [*_INSTANCE, "dataset"]
        verdicts = recheck(_oldest_and_newest(candidates, of_one_set))
        differing = candidates.loc[[index for index, verdict in verdicts.items() if verdict]]
        agreeing = candidates[~_keys(candidates, of_one_set).isin(_keys(differing, of_one_set))]
        return agreeing.drop_duplicates("run_id", keep="last")

    def _rechecks(self, runs: pd.DataFrame) -> Iterator[tuple[Hashable, Cell, Recheck]]:
        """Yield each run's index, a cell that has its function, and its recheck. Points are read only for these."""
        with_memory = self._instances_with_memory()
        for dataset, chosen in runs.groupby("dataset"):
            waiting = {(run.run_id, run.finished_at): run for run in chosen.itertuples()}
            for row in self._store.rows_of(str(dataset), chosen["run_id"].tolist(), [*ATTEMPT, *STORED_COLUMNS]):
                if run := waiting.pop((row["run_id"], row["finished_at"]), None):
                    cell, stored = self._cell_of_problem[str(run.problem_id)], self._settings[str(run.setting_id)]
                    job = Job(replace(stored, function=cell.setting.function), int(str(run.seed)))
                    yield run.Index, cell, Recheck.of(job, row, (run.problem_id, run.instance) in with_memory)

    def _instances_with_memory(self) -> set[Hashable]:
        """Return those whose values depend on earlier calls, as a warm-started solver's do.

        That shows when the run that made a set stale, which is its last, was redone and gave the same values.
        """
        differed = self._stale_runs.drop_duplicates([*_INSTANCE, "dataset"], keep="last").dropna(subset=_RESULT)
        redone = self._runs[~_keys(self._runs, ["run_id", "seconds"]).isin(_keys(differed, ["run_id", "seconds"]))]
        return set(_keys(redone[_keys(redone, _RESULT).isin(_keys(differed, _RESULT))], _INSTANCE))

    def _jobs_on(self, stale: pd.DataFrame) -> set[str]:
        """Return the ids of all jobs on the functions of these runs, finished or not."""
        changed = set(_keys(stale, _INSTANCE))
        return {
            Job(cell.setting, seed).id
            for cell in self._cells
            for seed in cell.seeds
            if _instance(cell, seed) in changed
        }

    def _notices(self, stale: pd.DataFrame, restored: pd.DataFrame) -> Iterator[str]:
        for problem_id, runs in stale.groupby("problem_id"):
            yield (
                f"{self._name(str(problem_id))} has changed since its runs were stored: {runs['difference'].iloc[-1]}. "
                f"Moved {counted(len(runs), 'stale run')} to {self._store.folder}/{EARLIER}."
            )
        for problem_id, runs in restored.groupby("problem_id"):
            yield f"{self._name(str(problem_id))} again gives the values of {counted(len(runs), 'earlier run')}."

    def _name(self, problem_id: str) -> str:
        cell = self._cell_of_problem[problem_id]
        return f"{cell.function} in {cell.setting.dimension}-D"

    def _cannot_check(self, problem_id: str, run_id: str, failure: Failure) -> RunError:
        return RunError(
            f"{self._name(problem_id)} now fails at a point of run {run_id}, so its stored runs may be stale: "
            f"{failure.error}. Mend that and run again, or set those runs aside with `ccpso discard "
            f"{self._store.folder} --function NAME`. `ccpso table` still shows them."
        )


def _instance(cell: Cell, seed: int) -> tuple[str, int]:
    """Return the `_INSTANCE` columns of a job."""
    return cell.setting.problem_id, seed if cell.setting.function.is_family else 0


def _keys(runs: pd.DataFrame, columns: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(runs[columns])


def _oldest_and_newest(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return the first and the last run of each group. One without a finite value counts only among its like."""
    is_finite = pd.Series(np.isfinite(runs["value_at_best_x"].astype(float)), runs.index)
    telling = runs[is_finite | ~_keys(runs, by).isin(_keys(runs[is_finite], by))]
    return telling[~telling.duplicated(by, keep="first") | ~telling.duplicated(by, keep="last")]


def _up_to_last_difference(runs: pd.DataFrame, verdicts: Verdicts) -> "pd.Series[str]":
    """Return for each run the difference that it or a later run of its function shows, or null."""
    shown = {index: verdict for index, verdict in verdicts.items() if verdict and isinstance(verdict, str)}
    return pd.Series(shown, runs.index, dtype="string").groupby([runs[name] for name in _INSTANCE]).bfill()


def _verdict(outcome: Record | Failure) -> str | Failure:
    return outcome if isinstance(outcome, Failure) else str(outcome[DIFFERENCE])
