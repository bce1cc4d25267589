"""Which code and machine produced a run."""

import hashlib
import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from algorithms.callables.ownership import OUR_PACKAGES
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


def cpu_model() -> str:
    """Return the processor's name. It is stored with each run, since NumPy's rounding can depend on it."""
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform.startswith("darwin"):  # There `platform.processor()` says only "arm" or "i386".
            return subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True, timeout=10).strip()
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()
