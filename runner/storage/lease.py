"""Keeping a second driver out where there are no locks. It spares double work; no run's safety rests on it."""

import json
import os
import platform
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, Self

from experiments.errors import InputError

NAME = ".lease"
_RENEW_SECONDS = 5
_EXPIRE_SECONDS = 30


class _Files(Protocol):
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, content: bytes) -> None: ...


def in_use(folder: object, holder: str = "") -> InputError:
    return InputError(f"another ccpso run is writing to {folder}{holder}; wait for it, or choose another --out")


class Lease:
    """The holder keeps rewriting a file. One that stops changing has expired, so no clocks need agree."""

    def __init__(self, folder: _Files, tell: Callable[[str], None]) -> None:
        self._folder, self._tell = folder, tell
        self._token, self._renewed, self._held = secrets.token_hex(8), 0.0, False

    def __enter__(self) -> Self:
        if (found := self._read()) and not _has_died(found):
            self._tell(f"Waiting up to {_EXPIRE_SECONDS} s to see whether a run on {found.get('host')} still goes on.")
            for _ in range(_EXPIRE_SECONDS):
                time.sleep(1)
                if not (latest := self._read()):
                    break
                if latest != found:
                    raise in_use(self._folder, f" from {latest.get('host')}")
        self._write()
        time.sleep(1)  # Of two drivers that start together, the later write stands.
        if not self._is_ours():
            raise in_use(self._folder)
        self._held = True
        return self

    def __exit__(self, *_: object) -> None:
        self._held = False
        with suppress(OSError):
            if self._is_ours():
                self._folder.write(NAME, b"{}")

    def renew(self) -> None:
        # Not the monotonic clock, which stops while a laptop sleeps.
        if not self._held or abs(time.time() - self._renewed) < _RENEW_SECONDS:
            return
        if self._read().get("token") in (self._token, None):
            self._write()
        else:
            self._held = False
            self._tell(f"Another ccpso run now writes to {self._folder} too. A run that both make counts once.")

    def _is_ours(self) -> bool:
        return self._read().get("token") == self._token

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._folder.read(NAME)))
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError):  # In S3, it was replaced between the requests for its size and its content.
            return {"unreadable": True}

    def _write(self) -> None:
        lease = {"token": self._token, "host": platform.node(), "pid": os.getpid(), "at": f"{time.time():.3f}"}
        self._folder.write(NAME, json.dumps(lease | {"processes": _process_table()}).encode())
        self._renewed = time.time()


def _process_table() -> str | None:
    """Names the set of processes that this one can see: this boot of this machine, in this container."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}/{Path('/proc/self/ns/pid').stat().st_ino}"
    except OSError:
        return None


def _has_died(lease: dict[str, Any]) -> bool:
    table = _process_table()
    return table is not None and lease.get("processes") == table and not Path(f"/proc/{lease['pid']}").exists()
