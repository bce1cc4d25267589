"""Resuming the search of `minimize` or of an `Optimizer` from its checkpoint file."""

import copy
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from algorithms import machine
from algorithms.arrays import Floats
from algorithms.checkpoints import migration, records, same_function
from algorithms.checkpoints.description import as_plain, describe_problem, differing_keys
from algorithms.checkpoints.file import VERSION, CheckpointFile, description_record
from algorithms.checkpoints.log import RESTART, Log
from algorithms.checkpoints.replay import Journal
from algorithms.evaluation.answering.known import Known
from algorithms.evaluation.method import Method
from algorithms.problem.outputs import Outcome
from algorithms.problem.statement import PosedProblem
from algorithms.warning import warn
from algorithms.workers.source import Source

_WAY_OUT = "The file is kept as it is; repeat the earlier call, or name another file"
_SEED_WORDS = 4


class Resumption(NamedTuple):
    """What a search begins with. Without a checkpoint that is only its random generator."""

    rng: Generator
    journal: Journal | None = None
    known: Known | None = None
    earlier_budgets: tuple[int, ...] = ()
    """The smaller budgets under which the journal was written."""
    remark: str = ""
    """For the result's message."""


class Checkpoint:
    """Opens and locks a file. `resume` checks it against a call, and `restart` follows if its replay diverges."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.file = CheckpointFile(path)
        try:
            self._contents = self.file.read()
        except BaseException:
            self.file.close()
            raise
        self.stored = self._contents.description
        """The description of the call that last wrote to the file, or nothing if the file is new."""

    def resume(
        self,
        problem: PosedProblem,
        method: Method,
        budget: int,
        rng: Any,
        source: Source,
        *,
        revision: str | None,
        is_auto: bool,
        is_asynchronous: bool = False,
        names: Sequence[str] | None = None,
    ) -> Resumption:
        """Return what the search begins with, or raise a ValueError if the file is of another call.

        Args:
            rng: a seed or a generator. None stands for the file's seed.
            is_auto: whether the call leaves the choice of the method to us.
        """
        self._problem, self._source = problem, source
        seed = self._seed(rng)
        self._rng = np.random.default_rng(seed)
        self._first_rng = copy.deepcopy(self._rng)
        self._call: dict[str, Any] = {
            "method": method.name,
            "revision": method.revision,
            "is_auto": is_auto,
            "is_asynchronous": is_asynchronous,
            "parameters": as_plain(dict(method.parameters)),
            "seed": int(seed) if isinstance(seed, int | np.integer) else as_plain(self._rng.bit_generator.state),
            "names": as_plain(names) or self.stored.get("names"),
            "problem": describe_problem(problem),
            "constraint_tolerance": None if problem.tolerance_is_default else problem.constraint_tolerance,
            "budgets": [budget],
            "code": same_function.describe_code(problem.function, revision, has_function=source.has_function),
            "arithmetic": machine.arithmetic(),
        }
        contents, self._contents = self._contents, self._contents._replace(log=Log(), old_log=b"")
        if contents.version < VERSION:
            return self._migrate(contents.version, contents.old_log, method)
        log = contents.log
        if self.stored:
            self._check_call(method)
            self._check_function(log)
            self._call["code"] = self.stored["code"] | self._call["code"]  # An Optimizer has no function to describe.
            self._call["budgets"] = [*(each for each in self.stored["budgets"] if each < budget), budget]
            self._call["arithmetic"]["threads"] = self.stored["arithmetic"]["threads"]
        if log.damaged:
            log = self._without_damage(log)
        if self.stored.get("is_asynchronous", False) != is_asynchronous and (log.outcomes or log.handed_out):
            return self.restart("")  # A replay could wait for a point that never came back, and hide all later ones.
        self.file.begin_with(self._call)
        return self._resumption(log)

    def restart(self, divergence: str) -> Resumption:
        """Return a beginning in which all logged evaluations are known. `divergence` says why the replay ended."""
        log = self.file.read().log
        notes = self._restart_notes(log, self._causes() or divergence)
        self._call["budgets"] = self._call["budgets"][-1:]
        self.file.begin_with(self._call, notes)
        return self._resumption(Log(log.content[: log.sound_end] + notes))

    def close(self, result: object) -> None:
        """Give up the file. If it cannot be written even now, the OSError has the result as its `ccpso_result`."""
        try:
            self.file.close()
        except OSError as error:
            error.ccpso_result = result  # type: ignore[attr-defined]
            raise

    @contextmanager
    def same_threads(self) -> Iterator[None]:
        """Use as many BLAS threads as the search had when it began, since a matrix product's rounding depends on it."""
        threads = self._call["arithmetic"]["threads"]
        if isinstance(threads, int) and threads != machine.blas_threads():
            import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be limited.
            from threadpoolctl import threadpool_limits

            with threadpool_limits(threads, user_api="blas"):
                yield
        else:
            yield

    def _seed(self, rng: Any) -> Any:
        seed = self.stored.get("seed", np.random.SeedSequence().entropy) if rng is None else rng
        if isinstance(seed, dict):
            raise ValueError(f"checkpoint: {self.file.path} was made with a generator as rng. {_WAY_OUT}")
        return seed

    def _resumption(self, log: Log) -> Resumption:
        journal = Journal(log, self.file.append)
        earlier_budgets = tuple(self._call["budgets"][:-1])
        if not log.restarts:
            return Resumption(self._rng, journal, None, earlier_budgets)
        restart = log.restarts[-1]
        known = Known(self._problem, self._known_evaluations(log), log.known_count, is_noisy=restart["is_noisy"])
        # A stream of its own, since the first one would lead the method through the known points again.
        rng = np.random.default_rng(
            [*copy.deepcopy(self._first_rng).integers(2**32, size=_SEED_WORDS), restart["number"]]
        )
        remark = (
            f"The checkpoint could not be replayed, since {restart['cause']}; the search went on from its "
            f"{known.count:,} evaluations."
        )
        return Resumption(rng, journal, known, tuple(each for each in earlier_budgets if each > known.count), remark)

    def _known_evaluations(self, log: Log) -> Iterator[tuple[Floats, Outcome | None]]:
        for _, _, x, outcome in log.before_restart():
            if x is not None:
                if outcome is not None:
                    self._source.see_logged(x, outcome)
                yield x, outcome

    def _restart_notes(self, log: Log, cause: str) -> bytes:
        return 2 * records.note_record(RESTART, number=len(log.restarts) + 1, cause=cause, is_noisy=self._is_noisy)

    def _check_call(self, method: Method) -> None:
        stored, call = self.stored, self._call
        differing = differing_keys(stored["problem"], call["problem"]) + differing_keys(stored, {"seed": call["seed"]})
        is_our_choice = call["is_auto"] and stored["is_auto"]
        self._refuse_if_differing(differing + ([] if is_our_choice else self._differences_of_method(method)))

    def _differences_of_method(self, method: Method) -> list[str]:
        if self.stored["method"] != method.name:
            return ["method"]
        stored, given = self.stored["parameters"], self._call["parameters"]
        # A later revision of a built-in method may have other parameters.
        names = stored.keys() & given.keys() if method.is_builtin else stored.keys() | given.keys()
        return ["parameters"] if differing_keys(stored, {name: given.get(name) for name in names}) else []

    def _refuse_if_differing(self, differing: list[str]) -> None:
        if differing:
            raise ValueError(
                f"checkpoint: {self.file.path} differs from this call in its {' and '.join(differing)}. {_WAY_OUT}"
            )

    def _check_function(self, log: Log) -> None:
        try:
            self._is_noisy = same_function.check_values(log.points_with_outcomes(), self._problem, self._source)
            if len(log):
                same_function.check_code(self.stored.get("code", {}), self._call["code"], is_noisy=self._is_noisy)
        except same_function.OtherFunctionError as error:
            raise ValueError(f"checkpoint: {self.file.path} is of another function: {error}. {_WAY_OUT}") from None

    def _without_damage(self, log: Log) -> Log:
        sound = log.sound_content()
        kept = self.file.replace(sound, "damaged")
        warn(
            f"checkpoint: {self.file.path} is damaged at byte {log.damaged[0].start:,} of {len(log.content):,}. The "
            f"search goes on with its {len(log):,} sound evaluations, and the damaged file is kept as {kept}"
        )
        return Log(sound)

    def _migrate(self, version: int, old_log: bytes, method: Method) -> Resumption:
        """Convert a file of version 1 or 2. It is replaced only once the call and the function have proved to fit."""
        old, call = self.stored, self._call
        is_our_choice = call["is_auto"] or (old["method"], method.name) == migration.RENAMED
        was_our_choice = is_our_choice and old["method"] in migration.ONCE_CHOSEN_BY_US
        differing = migration.differing_keywords(old, self._problem) + differing_keys(old, {"seed": call["seed"]})
        self._refuse_if_differing(differing + ([] if was_our_choice else self._differences_of_method(method)))
        conversion = migration.convert_checkpoint(
            old,
            old_log,
            self._problem,
            method,
            self._rng,
            call["budgets"][-1],
            keeps_open_points=not self._source.has_function,
        )
        log = Log(conversion.log)
        if conversion.logged and not len(log):
            raise ValueError(f"checkpoint: {self.file.path} {conversion.shortfall(old)}. {_WAY_OUT}")
        self._check_function(log)

        notes = b""
        if conversion.method == method.name:
            call["budgets"] = [
                *(each for each in conversion.budgets if each < call["budgets"][-1]),
                call["budgets"][-1],
            ]
            call["arithmetic"]["threads"] = old.get("threads", call["arithmetic"]["threads"])
        else:
            notes = self._restart_notes(log, f"its method was {conversion.method}")
        content = description_record(call) + conversion.log + notes + description_record(call)
        kept = self.file.replace(content, f"version-{version}")
        if shortfall := conversion.shortfall(old):
            warn(f"checkpoint: {self.file.path} {shortfall}. The search goes on from those; the original is {kept}")
        then = {key: old.get(key, now) for key, now in call["arithmetic"].items()}
        self.stored = call | {"arithmetic": then}
        self.file.begin_with(call)
        return self._resumption(Log(content))

    def _causes(self) -> str:
        """Return what has changed that can lead a method to other points."""
        stored, call = self.stored, self._call
        causes = []
        if (stored["method"], stored["revision"]) != (call["method"], call["revision"]):
            causes.append(f"its method was {stored['method']} at revision {stored['revision']}")
        if stored.get("is_asynchronous", False) != call["is_asynchronous"]:
            causes.append(f"asynchronous was {not call['is_asynchronous']}")
        for key, name in machine.ARITHMETIC_NAMES.items():
            if stored["arithmetic"].get(key) != call["arithmetic"][key]:
                causes.append(f"{name} was {stored['arithmetic'].get(key)}")
        if stored["constraint_tolerance"] != call["constraint_tolerance"]:
            causes.append(f"constraint_tolerance was {stored['constraint_tolerance']}")
        if stored["budgets"][-1] != call["budgets"][-1]:
            causes.append(f"the budget was {stored['budgets'][-1]:,}")
        return " and ".join(causes)
