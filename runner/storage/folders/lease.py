"""A lock made of an ordinary file, for S3 and for file systems that have no locks.

It only spares double work. No run's safety rests on it, since each driver writes files of its own.
"""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self

from experiments.errors import InputError
from experiments.grid.seeds import digest

NAME = ".lease"
_RENEW_SECONDS = 5
_EXPIRE_SECONDS = 30
_SETTLE_SECONDS = 1
"""Between writing the lease and reading it back. Of two drivers that start together, the later write stands."""


class _Files(Protocol):
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, content: bytes) -> None: ...


def in_use_error(folder: object) -> InputError:
    return InputError(f"another ccpso run is writing to {folder}; wait for it, or choose another --out")


class Lease:
    """A file that its holder keeps rewriting. One that stops changing has expired, so no two clocks need agree."""

    def __init__(self, folder: _Files, tell: Callable[[str], None]) -> None:
        self._folder = folder
        self._tell = tell
        self._token = secrets.token_hex(8)
        self._renewed_at = 0.0
        self._holder_pid: int | None = None

    def __enter__(self) -> Self:
        found = self._read()
        if found and not _holder_has_died(found):
            self._wait_for_expiry(found)
        self._write()
        time.sleep(_SETTLE_SECONDS)
        if not self._file_is_ours():
            raise in_use_error(self._folder)
        self._holder_pid = os.getpid()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_held():
            return
        self._holder_pid = None
        with suppress(OSError):
            if self._file_is_ours():
                self._folder.write(NAME, b"{}")

    def renew(self) -> None:
        """Rewrite the lease if that is due. If another driver has taken it meanwhile, say so and let it go."""
        # Not the monotonic clock, which stops while a laptop sleeps.
        if not self._is_held() or abs(time.time() - self._renewed_at) < _RENEW_SECONDS:
            return
        if self._read().get("token") in (self._token, None):
            self._write()
        else:
            self._holder_pid = None
            self._tell(f"Another ccpso run now writes to {self._folder} too. A run that both make counts once.")

    def _wait_for_expiry(self, found: dict[str, Any]) -> None:
        """Return when the lease is released or has expired. Raises InputError if its holder renews it."""
        self._tell(f"Waiting up to {_EXPIRE_SECONDS} s to see whether another run still writes to {self._folder}.")
        for _ in range(_EXPIRE_SECONDS):
            time.sleep(1)
            latest = self._read()
            if not latest:
                return
            if latest != found:
                raise in_use_error(self._folder)

    def _is_held(self) -> bool:
        """False in a forked child, which has a copy of this object and must neither renew nor release the lease."""
        return self._holder_pid == os.getpid()

    def _file_is_ours(self) -> bool:
        return self._read().get("token") == self._token

    def _read(self) -> dict[str, Any]:
        """Return the lease file's fields, which are none if nobody holds it."""
        try:
            return dict(json.loads(self._folder.read(NAME)))
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError):
            return {"unreadable": True}

    def _write(self) -> None:
        lease = {
            "token": self._token,
            "pid": os.getpid(),
            "at": f"{time.time():.3f}",
            "processes": _pid_namespace(),
        }
        self._folder.write(NAME, json.dumps(lease).encode())
        self._renewed_at = time.time()


def _pid_namespace() -> str | None:
    """Return a name for the processes that this one can see: this boot of this machine, in this container."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return digest(boot, Path("/proc/self/ns/pid").stat().st_ino)
    except OSError:
        return None


def _holder_has_died(lease: dict[str, Any]) -> bool:
    """Whether the holder is known to be dead, which can be seen only from its own machine."""
    namespace = _pid_namespace()
    if namespace is None or lease.get("processes") != namespace:
        return False
    return not Path(f"/proc/{lease.get('pid')}").exists()
