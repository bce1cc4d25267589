"""Which code and machine produced a run."""

import hashlib
import os
import platform
import re
from functools import cache
from pathlib import Path

import numpy as np

from experiments.user_code.bundle import OUR_PACKAGES
from runner import __version__


def _hash_of_our_code() -> str:
    root, code = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(path for package in OUR_PACKAGES for path in (root / package).rglob("*.py")):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:12]


BUILD = f"ccpso {__version__} (code {_hash_of_our_code()}) with NumPy {np.__version__}"
"""Taken on import, so that it describes the code in memory. A driver accepts only workers with its own."""


@cache
def provenance() -> dict[str, str]:
    try:
        model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    except OSError:
        model = None
    return {
        "ccpso_version": __version__,
        "numpy_version": np.__version__,
        "python_version": platform.python_version(),
        "cpu_model": model[1] if model else platform.processor() or platform.machine(),
        "worker": f"{platform.node()}:{os.getpid()}",
    }
