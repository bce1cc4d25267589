"""Where experiments run, and where their results are kept."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from runner.driver import run
    from runner.execution.search.pool import cluster
    from runner.storage.results import load_results, load_traces

__version__ = "0.3.0"
__all__ = ["cluster", "load_results", "load_traces", "run"]
_HOMES = {
    "cluster": "runner.execution.search.pool",
    "load_results": "runner.storage.results",
    "load_traces": "runner.storage.results",
    "run": "runner.driver",
}


def __getattr__(name: str) -> Any:
    """Import on first use: workers and `ccpso --help` pass through this package and need none of pandas."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
