"""The checkpoint file of `minimize`: a line of JSON that says which search it is of, and then a journal.

The line has what must be the same for the search to be resumed (method, parameters, problem and seed), and what may
differ but can explain a search that goes another way (budget, function, BLAS threads, NumPy and CPU).
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from algorithms import machine
from algorithms.evaluation.journal import Journal, is_damaged, sound_part
from algorithms.evaluation.wiring import Method
from algorithms.options import compat
from algorithms.options.locked_file import LockedFile, sync_folder
from algorithms.problem.statement import PosedProblem

VERSION = 2
_READABLE_VERSIONS = (1, 2)
_START = b'{"ccpso_checkpoint": '
WAY_OUT = "The file is kept as it is; repeat the earlier call, or name another file"
_DEFAULTS = {"maximize": False, "log_scale": None, "integrality": None, "x_scale": None, "x0": None}
"""What a file of version 1, which has none of these keys, stands for."""


class Checkpoint:
    """Holds the file while a search runs. Nothing is written before there is a new outcome to add."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.stored: dict[str, Any] = {}
        """The first line, or nothing if the file is new."""
        self._header: dict[str, Any] = {}
        self._line = self._log = b""
        self._is_begun = False

    def __enter__(self) -> Self:
        try:
            self._file = LockedFile(self.path)
        except BlockingIOError:
            raise ValueError(f"checkpoint: another search is writing to {self.path}; name another file") from None
        except OSError as error:
            raise ValueError(f"checkpoint: cannot open {self.path}: {error.strerror}") from None
        try:
            self._read()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def is_of_version_1(self) -> bool:
        """Whether version 0.1 began the file. It did not evaluate an `x0` that the method left out."""
        return self.stored.get("ccpso_checkpoint") == 1

    def resume(
        self, problem: PosedProblem, method: Method, rng: Any, budget: int, function: dict[str, Any]
    ) -> tuple[Generator, Journal]:
        """Return the random generator and the journal of this search, or refuse a file that is of another.

        With `rng` None the seed is that of the file. `function` describes the user's function, for a new file.
        """
        seed = self.stored.get("seed", np.random.SeedSequence().entropy) if rng is None else rng
        if isinstance(seed, dict):
            raise ValueError(f"checkpoint: {self.path} was made with a generator as rng. {WAY_OUT}")
        generator = np.random.default_rng(seed)
        identity = {"method": method.name, "parameters": dict(sorted(method.parameters.items())), **_describe(problem)}
        identity["seed"] = int(seed) if isinstance(seed, int | np.integer) else generator.bit_generator.state
        identity = json.loads(json.dumps(identity, default=_as_plain))
        stored = _DEFAULTS | self.stored
        differing = [key for key, value in identity.items() if json.dumps(stored.get(key)) != json.dumps(value)]
        if self.stored and differing:
            raise ValueError(
                f"checkpoint: {self.path} differs from this call in its {' and '.join(differing)}. {WAY_OUT}"
            )

        self._header = {"ccpso_checkpoint": VERSION, **identity, "budget": budget, "function": function}
        self._header |= {"starts": _crc(problem.space.starts), **machine.arithmetic()}
        sound = sound_part(self._log)
        self._sound_bytes = len(self._line) + 1 + len(sound) if self.stored else 0
        self._journal = Journal(sound, self._append, self._explain)
        if is_damaged(self._log, len(sound)):
            self._keep_damaged_copy()
        self._log = b""
        return generator, self._journal

    def earlier_budgets(self, budget: int) -> list[int]:
        """Return the smaller budgets under which the file was written, and see to it that it notes a raised one."""
        budgets = [self.stored["budget"], *self._journal.budgets] if self.stored else []
        if budgets and budget > max(budgets):
            self._journal.note_budget(budget)
        return [earlier for earlier in budgets if earlier < budget]

    @contextmanager
    def same_threads(self) -> Iterator[None]:
        """Use as many BLAS threads as the search had when it began, since a matrix product's rounding depends on it."""
        threads = self.stored.get("threads")
        if isinstance(threads, int) and threads != self._header["threads"]:
            import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be limited.
            from threadpoolctl import threadpool_limits

            with threadpool_limits(threads, user_api="blas"):
                self._header["threads"] = machine.blas_threads()
                yield
        else:
            yield

    def begin(self) -> None:
        """Write the first line now, so that the seed is kept even if no outcome is ever logged."""
        self._append(b"")

    def sync(self) -> None:
        """Return only once all that has been logged is on the disk."""
        self._file.sync()

    def _read(self) -> None:
        if not _START.startswith(self._file.read(len(_START))):
            raise ValueError(
                f"checkpoint: {self.path} is no checkpoint of this ccpso. It is kept as it is; name another file"
            )
        self._line, newline, self._log = self._file.read().partition(b"\n")
        if not newline and self._line.isascii() and self._line.decode().isprintable():
            return  # The first write was torn, so the file holds no outcome.
        try:
            self.stored = dict(json.loads(self._line))
        except ValueError:
            raise ValueError(f"checkpoint: the first line of {self.path} is damaged; name another file") from None
        if self.stored["ccpso_checkpoint"] not in _READABLE_VERSIONS:
            raise ValueError(f"checkpoint: {self.path} is of a later ccpso. It is kept as it is; upgrade to resume it")

    def _keep_damaged_copy(self) -> None:
        content = self._file.read()
        for number in count(1):
            copy = self.path.with_name(f"{self.path.name}.damaged" + (f"-{number}" if number > 1 else ""))
            if not copy.exists() or copy.read_bytes() == content:
                break
        with copy.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        sync_folder(copy.parent)
        compat.warn(
            f"checkpoint: {self.path} is damaged at byte {self._sound_bytes:,} of {len(content):,}. The search goes on "
            f"from the {self._journal.logged:,} evaluations before that, and the damaged file is kept as {copy}"
        )

    def _append(self, record: bytes) -> None:
        if not self._is_begun:
            self._is_begun = True
            self._file.truncate(self._sound_bytes)  # What a torn write left goes first.
            if not self.stored:
                record = json.dumps(self._header).encode() + b"\n" + record
        self._file.append(record)

    def _explain(self, evaluation: int) -> str:
        stored, now = self.stored, self._header
        causes = []
        if stored.get("starts", now["starts"]) != now["starts"]:
            causes.append("x0 differs")
        budget = max([stored.get("budget", now["budget"]), *self._journal.budgets])
        if budget != now["budget"]:
            causes.append(f"This method may plan by its budget, which was {budget:,}")
        for key, name in machine.ARITHMETIC_NAMES.items():
            if stored.get(key, now[key]) != now[key]:
                causes.append(f"{name} was {stored[key]}, and is now {now[key]}")
        if not causes and "threads" not in stored:
            causes.append(
                "x0, the number of BLAS threads, NumPy or the kind of CPU may differ, which this file does not record"
            )
        if not causes:
            causes.append("The method or the constraints may have changed, or the method draws on more than `rng`")
        cause = ". ".join(causes)
        return f"checkpoint: evaluation {evaluation:,} is of another point than in {self.path}. {cause}. {WAY_OUT}"


def _describe(problem: PosedProblem) -> dict[str, Any]:
    """Return checks of all that decides which of the user's points a point of the box stands for."""
    space = problem.space
    return {
        "bounds": zlib.crc32(space.lower.tobytes() + space.upper.tobytes()),
        "maximize": problem.sign < 0,
        "log_scale": _crc(space.is_log) if space.is_log.any() else None,
        "integrality": _crc(space.is_integer) if space.is_integer.any() else None,
        "x_scale": _crc(space.scales) if space.has_scales else None,
        "x0": _crc(space.starts) if space.has_scales or space.is_open.any() else None,
    }


def _crc(array: Any) -> int:
    return zlib.crc32(array.tobytes())


def _as_plain(value: object) -> object:
    """Any other object counts by its class: its address would differ in each process, and points are checked anyway."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__
