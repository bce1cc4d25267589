"""A script that runs `"auto"` once, and prints its own CPU seconds for an evaluation and its peak megabytes.

Its arguments are the name of a function, the number of variables and the budget. It imports only ccpso, so that it runs
on a release's code too. The functions are cheap, and most have kinks or ripples, so that no run converges and idles.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ccpso import Outputs, minimize

_BLOCK_SIZE = 10
_EQUALITIES = 4
_BINARY = "binaries and 4 equalities"


def _blocks(z: Any) -> Any:
    sums = z.reshape(len(z), -1, _BLOCK_SIZE).cumsum(axis=2)
    return np.abs(sums).sum(axis=(1, 2)) + np.square(sums).sum(axis=(1, 2))


def _coupled(z: Any) -> Any:
    return np.abs(z).sum(axis=1) + np.square(z.sum(axis=1))


def _rippled(z: Any) -> Any:
    return z.cumsum(axis=1) + np.sin(3 * z)


def _two_constraints(z: Any) -> Outputs:
    limits = np.column_stack((1 - z.mean(axis=1), np.square(z[:, ::2] - 2).mean(axis=1) - 0.25))
    return Outputs(np.square(z).sum(axis=1), inequalities=limits)


def _functions(n: int) -> dict[str, Callable[[Any], Any]]:
    rng = np.random.default_rng(0)
    optimum = rng.uniform(-2, 2, n)
    weights = rng.integers(0, 10, (n, _EQUALITIES))
    totals = rng.integers(0, 2, n) @ weights
    return {
        "blocks of ten": lambda x: _blocks(x - optimum),
        "all coupled": lambda x: _coupled(x - optimum),
        "rippled": lambda x: np.square(_rippled(x - optimum)).sum(axis=1),
        "steps": lambda x: _coupled((x - optimum).round()),
        "noisy": lambda x: _coupled(x - optimum) + rng.normal(0, 0.1, len(x)),
        "residuals": lambda x: Outputs(residuals=_rippled(x - optimum)),
        "two constraints": lambda x: _two_constraints(x - optimum),
        _BINARY: lambda x: Outputs(x @ optimum, equalities=x @ weights - totals),
    }


def main(name: str, n: int, budget: int) -> None:
    function = _functions(n)[name]
    in_function = 0.0

    def timed(x: Any) -> Any:
        nonlocal in_function
        started = time.process_time()
        outputs = function(x)
        in_function += time.process_time() - started
        return outputs

    minimize(np.sum, [(0, 1)] * 3, "auto", budget=50)  # So that imports are not timed.
    bounds, keywords = ((0, 1), {"integrality": True}) if name == _BINARY else ((-5, 5), {})
    more: dict[str, Any] = {"budget": budget, "rng": 0, "vectorized": True, **keywords}
    started = time.process_time()
    result = minimize(timed, [bounds] * n, "auto", **more)
    seconds = (time.process_time() - started - in_function) / result.nfev
    # getrusage would report the peak of the parent process, if that is higher.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps([seconds, int(kilobytes) / 1000]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
