"""A results folder in S3, or in any store that speaks its protocol."""

import json
import math
import os
import platform
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from experiments.errors import InputError
from runner.errors import RunError
from runner.storage.folder import Folder

_LEASE = ".lease"
_RENEW_SECONDS = 5
_EXPIRE_SECONDS = 30


class S3Folder(Folder):
    patience = 900.0
    lock_can_lapse = True

    def __init__(self, root: str) -> None:
        if not root:
            raise InputError("s3:// names no bucket; expected s3://bucket/prefix")
        self._root = root
        self._token, self._renewed = secrets.token_hex(8), math.inf
        environment = os.environ
        endpoint = environment.get("AWS_ENDPOINT_URL_S3") or environment.get("AWS_ENDPOINT_URL")
        region = environment.get("AWS_REGION") or environment.get("AWS_DEFAULT_REGION") or "us-east-1"
        try:
            self._s3 = fs.S3FileSystem(
                region=region if endpoint else fs.resolve_s3_region(root.partition("/")[0]),
                endpoint_override=endpoint,
                allow_delayed_open=True,  # One PUT for a file, instead of a multipart upload.
                connect_timeout=5,
                request_timeout=20,
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach {self}: {error}; check the bucket's name and the network") from None

    def __str__(self) -> str:
        return f"s3://{self._root}"

    def names_in(self, directory: str) -> list[str]:
        selector = fs.FileSelector(f"{self._root}/{directory}".rstrip("/"), allow_not_found=True)
        return sorted(info.base_name for info in self._s3.get_file_info(selector) if info.is_file)

    def open(self, name: str) -> pa.NativeFile:
        return self._s3.open_input_file(f"{self._root}/{name}")

    def write(self, name: str, content: bytes) -> None:
        with self._s3.open_output_stream(f"{self._root}/{name}", compression=None) as file:
            file.write(content)

    def move(self, name: str, target: str) -> None:
        self._s3.move(f"{self._root}/{name}", f"{self._root}/{target}")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """S3 has no locks. The writer keeps rewriting a lease; one that stops changing has expired."""
        if (lease := self._lease()) and not _has_died(lease):
            for _ in range(_EXPIRE_SECONDS):
                time.sleep(1)
                if not (latest := self._lease()):
                    break
                if latest != lease:
                    raise self.in_use(f" from {latest.get('host')}")
        self._renew()
        time.sleep(1)  # Of two drivers that start together, the later write stands.
        if self._lease().get("token") != self._token:
            raise self.in_use()
        try:
            yield
        finally:
            self._renewed = math.inf
            with suppress(OSError):
                if self._lease().get("token") == self._token:
                    self.write(_LEASE, b"{}")

    def keep_lock(self) -> None:
        if time.time() - self._renewed > _RENEW_SECONDS:  # Not the monotonic clock, which stops while a laptop sleeps.
            if self._lease().get("token") != self._token:
                raise RunError(f"another ccpso run has taken over {self} while this one could not reach it")
            self._renew()

    def _lease(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.read(_LEASE)))
        except FileNotFoundError:
            return {}
        except ValueError:  # It was replaced between the request for its size and the one for its content.
            return {"unreadable": True}

    def _renew(self) -> None:
        lease = {"token": self._token, "host": platform.node(), "pid": os.getpid(), "at": f"{time.time():.3f}"}
        self.write(_LEASE, json.dumps(lease | {"processes": _process_table()}).encode())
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
