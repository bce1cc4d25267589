"""Which code and machine produced a run."""

import hashlib
import os
import platform
from functools import cache
from pathlib import Path

import numpy as np

from algorithms.callables.ownership import OUR_PACKAGES
from algorithms.machine import cpu_model
from runner import __version__


def _hash_of_our_code() -> str:
    root = Path(__file__).parents[2]
    code = hashlib.sha256()
    for path in sorted(path for package in OUR_PACKAGES for path in (root / package).rglob("*.py")):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:12]


BUILD = f"ccpso {__version__} (code {_hash_of_our_code()}) with NumPy {np.__version__}"
"""The versions that a worker must share with its driver. Computed on import, so it describes the code in memory."""


@cache
def provenance() -> dict[str, str]:
    """Return the columns of a run that describe this process and its machine."""
    return {
        "ccpso_version": __version__,
        "numpy_version": np.__version__,
        "python_version": platform.python_version(),
        "cpu_model": cpu_model(),
        "worker": f"{platform.node()}:{os.getpid()}",
    }
