"""A lock made of an ordinary file, for S3, for file systems that have no locks, and for shards.

It only spares double work. No run's safety rests on it, since each driver writes files of its own.
"""

import json
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol, Self

from experiments.errors import InputError
from experiments.grid.seeds import digest

NAME = ".lease"
_RENEW_SECONDS = 5
_EXPIRE_SECONDS = 30
_POLL_SECONDS = 1
_SETTLE_SECONDS = 1
"""Between writing the lease and reading it back. Of two drivers that start together, the later write stands."""


class _Files(Protocol):
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, content: bytes) -> None: ...


class InUseError(InputError):
    """A live driver holds the lock."""

    def __init__(self, folder: object) -> None:
        super().__init__(
            f"another ccpso run is writing to {folder}; wait for it, or choose another --out. "
            "The tasks of a job array share a folder by --shard K/N"
        )


class Lease:
    """A file that its holder keeps rewriting. One that stops changing has expired, so no two clocks need agree."""

    def __init__(self, folder: _Files, tell: Callable[[str], None], name: str = NAME) -> None:
        self._folder = folder
        self._tell = tell
        self._name = name
        self._token = secrets.token_hex(8)
        self._renewed_at = 0.0
        self._holder_pid: int | None = None

    def __enter__(self) -> Self:
        if first_live(self._folder, [self._name], self._tell):
            raise InUseError(self._folder)
        self._write()
        time.sleep(_SETTLE_SECONDS)
        if not self._file_is_ours():
            raise InUseError(self._folder)
        self._holder_pid = os.getpid()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_held():
            return
        self._holder_pid = None
        with suppress(OSError):
            if self._file_is_ours():
                self._folder.write(self._name, b"{}")

    def renew(self) -> None:
        """Rewrite the lease if that is due. If another driver has taken it meanwhile, say so and let it go."""
        # Not the monotonic clock, which stops while a laptop sleeps.
        if not self._is_held() or abs(time.time() - self._renewed_at) < _RENEW_SECONDS:
            return
        if _read(self._folder, self._name).get("token") in (self._token, None):
            self._write()
        else:
            self._holder_pid = None
            self._tell(f"Another ccpso run now writes to {self._folder} too. A run that both make counts once.")

    @contextmanager
    def kept_alive(self) -> Iterator[None]:
        """Hold the lease for the block, and renew it on a thread of its own."""
        has_ended = threading.Event()

        def keep_renewing() -> None:
            while not has_ended.wait(_POLL_SECONDS):
                with suppress(OSError):  # It is the recorder that reports a folder which cannot be written.
                    self.renew()

        with self:
            renewer = threading.Thread(target=keep_renewing, name="ccpso-lease", daemon=True)
            renewer.start()
            try:
                yield
            finally:
                has_ended.set()
                renewer.join(_RENEW_SECONDS)

    def _is_held(self) -> bool:
        """False in a forked child, which has a copy of this object and must neither renew nor release the lease."""
        return self._holder_pid == os.getpid()

    def _file_is_ours(self) -> bool:
        return _read(self._folder, self._name).get("token") == self._token

    def _write(self) -> None:
        lease = {
            "token": self._token,
            "pid": os.getpid(),
            "at": f"{time.time():.3f}",
            "processes": _pid_namespace(),
        }
        self._folder.write(self._name, json.dumps(lease).encode())
        self._renewed_at = time.time()


def first_live(folder: _Files, names: Iterable[str], tell: Callable[[str], None]) -> str | None:
    """Return the first of these leases that is renewed or taken anew, or None once all are released or have expired."""
    held = {name: lease for name in names if (lease := _read(folder, name)) and not _holder_has_died(lease)}
    if held:
        tell(f"Waiting up to {_EXPIRE_SECONDS} s to see whether another run still writes to {folder}.")
    for _ in range(round(_EXPIRE_SECONDS / _POLL_SECONDS)):
        if not held:
            break
        time.sleep(_POLL_SECONDS)
        for name, lease in list(held.items()):
            if not (latest := _read(folder, name)):
                del held[name]
            elif latest != lease:
                return name
    for name in held:  # So that nobody waits for it again.
        folder.write(name, b"{}")
    return None


def _read(folder: _Files, name: str) -> dict[str, Any]:
    """Return a lease's fields, which are none if nobody holds it."""
    try:
        return dict(json.loads(folder.read(name)))
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError):
        return {"unreadable": True}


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
