"""How busy `"auto"` keeps eight workers when evaluations take unequal times."""

import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from benchmarks.speed.timing import print_header, print_row
from ccpso import Outputs, minimize

_WORKERS, _VARIABLES, _BUDGET = 8, 10, 1200
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.02, 0.2
_KINDS: dict[str, Callable[[Floats], Any]] = {
    "a number": lambda residuals: residuals @ residuals,
    "residuals": lambda residuals: Outputs(residuals=residuals),
    "a constraint": lambda residuals: Outputs(residuals @ residuals, inequalities=[1 - residuals.sum()]),
}


def _busy_share(outputs: Callable[[Floats], Any], log: Path, *, asynchronous: bool) -> float:
    """Return the share of the workers' time that evaluations took, from the first one's start to the last one's end."""

    def slow(x: Floats) -> Any:
        started = time.time()
        time.sleep(np.random.default_rng(zlib.crc32(x.tobytes())).uniform(_SHORTEST_SECONDS, _LONGEST_SECONDS))
        with log.open("a") as stream:
            stream.write(f"{started} {time.time()}\n")
        return outputs(np.concatenate((10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1])))

    minimize(slow, [(-5, 5)] * _VARIABLES, "auto", budget=_BUDGET, rng=0, workers=_WORKERS, asynchronous=asynchronous)
    starts, ends = np.loadtxt(log).T
    return float((ends - starts).sum() / (_WORKERS * (ends.max() - starts.min())))


def main() -> None:
    print_header("the function returns", "busy by default", "asynchronous")
    with tempfile.TemporaryDirectory() as folder:
        for kind, outputs in _KINDS.items():
            shares = (_busy_share(outputs, Path(folder, f"{kind}{mode}"), asynchronous=mode) for mode in (False, True))
            print_row(kind, *(f"{share:.0%}" for share in shares))
