"""Which code and machine produced a run."""

import hashlib
import importlib.metadata
import os
import platform
import sys
from functools import cache
from pathlib import Path

import numpy as np

from algorithms.callables.ownership import OUR_PACKAGES
from algorithms.machine import cpu_model
from runner import __version__

_CODE_LENGTH = 8


def _hash_of_our_code() -> str:
    root = Path(__file__).parents[2]
    code = hashlib.sha256()
    for path in sorted(path for package in OUR_PACKAGES for path in (root / package).rglob("*.py")):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:12]


BUILD = (
    f"ccpso {__version__} (code {_hash_of_our_code()}) with NumPy {np.__version__} "
    f"and SciPy {importlib.metadata.version('scipy')}"
)
"""The versions that a worker must share with its driver. Computed on import, so it describes the code in memory."""


def machine_code(host: str) -> str:
    """Return a code that tells machines apart without naming them.

    The nanosecond at which Python was installed is hashed too, so that trying likely host names does not find it.
    """
    installed_at = Path(sys.executable).stat().st_ctime_ns
    return hashlib.sha256(f"{host} {installed_at}".encode()).hexdigest()[:_CODE_LENGTH]


@cache
def provenance() -> dict[str, str]:
    """Return the columns of a run that describe this process and its machine."""
    return {
        "ccpso_version": __version__,
        "numpy_version": np.__version__,
        "python_version": platform.python_version(),
        "cpu_model": cpu_model(),
        "worker": f"{machine_code(platform.node())}:{os.getpid()}",
    }
