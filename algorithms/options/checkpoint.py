"""The checkpoint file of `minimize`: a line of JSON that says which search it is of, and then a journal."""

import errno
import json
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from algorithms.evaluation.journal import Journal, sound_part

_START = b'{"ccpso_checkpoint": 1'
_SYNC_SECONDS = 5
_WAY_OUT = "The file is kept as it is; repeat the earlier call, or name another file"


class Checkpoint:
    """`search` is what must be the same, as plain data. Nothing is written before there is a new value to add."""

    def __init__(self, path: str | os.PathLike[str], search: Mapping[str, Any], rng: Any, budget: int) -> None:
        self._path, self._search, self._given, self._budget = Path(path).expanduser(), search, rng, budget

    def __enter__(self) -> Self:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._path.open("a+b", buffering=0)
        except OSError as error:
            raise ValueError(f"checkpoint: cannot open {self._path}: {error.strerror}") from None
        try:
            self._read()
        except BaseException:
            self._file.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._file, suppress(OSError):
            os.fsync(self._file.fileno())

    def _read(self) -> None:
        self._lock()
        self._file.seek(0)
        if not _START.startswith(self._file.read(len(_START))):
            raise ValueError(
                f"checkpoint: {self._path} is no checkpoint of this ccpso. It is kept as it is; name another file"
            )
        self._file.seek(0)
        line, is_whole, log = self._file.readall().partition(b"\n")
        try:
            stored = dict(json.loads(line)) if is_whole else {}
        except ValueError:
            raise ValueError(f"checkpoint: the first line of {self._path} is damaged; name another file") from None

        seed = stored.get("seed", np.random.SeedSequence().entropy) if self._given is None else self._given
        if isinstance(seed, dict):
            raise ValueError(f"checkpoint: {self._path} was made with a generator as rng. {_WAY_OUT}")
        self.rng = np.random.default_rng(seed)
        seed = int(seed) if isinstance(seed, int | np.integer) else self.rng.bit_generator.state
        header = json.loads(json.dumps({"ccpso_checkpoint": 1, **self._search, "seed": seed}, default=_as_plain))
        if stored and (differing := [key for key in header if json.dumps(stored.get(key)) != json.dumps(header[key])]):
            raise ValueError(
                f"checkpoint: {self._path} differs from this call in its {' and '.join(differing)}. {_WAY_OUT}"
            )
        self._earlier_budget = stored.get("budget", self._budget)
        log = sound_part(log)
        self._sound_bytes: int | None = len(line) + 1 + len(log) if stored else 0
        self._header = b"" if stored else json.dumps(header | {"budget": self._budget}).encode() + b"\n"
        self.journal, self._synced = Journal(log, self._append, self._explain), time.monotonic()

    def begin(self) -> None:
        """Write the first line now, seed and all."""
        self._append(b"")

    def _lock(self) -> None:
        try:
            import fcntl

            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                raise ValueError(f"checkpoint: another search is writing to {self._path}; name another file") from None

    def _append(self, record: bytes) -> None:
        if self._sound_bytes is not None:  # What a torn write left goes first.
            self._file.truncate(self._sound_bytes)
            record, self._sound_bytes = self._header + record, None
        while record:
            record = record[self._file.write(record) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def _explain(self, evaluation: int) -> str:
        cause = "The method, x0, NumPy or the kind of CPU differs, or the method draws on more than `rng`"
        if self._budget != self._earlier_budget:
            cause = f"This method may plan by its budget, which was {self._earlier_budget:,}"
        return f"checkpoint: evaluation {evaluation:,} is of another point than in {self._path}. {cause}. {_WAY_OUT}"


def _as_plain(value: object) -> object:
    """An object's address would differ in each process, and the points are checked in any case."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__
