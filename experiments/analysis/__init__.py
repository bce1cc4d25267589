"""Turn a DataFrame of runs into tables and figures.

`statistics` computes numbers, `tables` and `figures` present them, and `study` applies a command's options to both.
"""

import importlib
from typing import TYPE_CHECKING

from experiments.analysis.statistics.agreement import beside_published
from experiments.analysis.statistics.bias import centre_bias
from experiments.analysis.statistics.quoting import beside
from experiments.analysis.statistics.ranks import mean_ranks
from experiments.analysis.statistics.running import running_times, seconds_per_run
from experiments.analysis.statistics.summary import summarize
from experiments.analysis.statistics.sweeps import best_settings, with_parameters
from experiments.analysis.study import select
from experiments.published.quoted import read_quoted
from experiments.traces import at_budget

if TYPE_CHECKING:
    from experiments.analysis.figures.logs import plot_log
    from experiments.analysis.figures.overviews import (
        plot_centre_bias,
        plot_critical_difference,
        plot_ecdf,
        plot_runtime_ecdf,
    )
    from experiments.analysis.figures.panels import plot_convergence, plot_distributions
    from experiments.analysis.figures.search import plot_search
    from experiments.analysis.figures.trends import plot_scaling, plot_sweep
else:

    def __getattr__(name: str) -> object:
        """Import a plotting function on first use, so that a table does not wait for Matplotlib."""
        if name in __all__:
            for file in ("logs", "overviews", "panels", "search", "trends"):
                module = importlib.import_module(f"{__name__}.figures.{file}")
                if hasattr(module, name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "at_budget",
    "beside",
    "beside_published",
    "best_settings",
    "centre_bias",
    "mean_ranks",
    "plot_centre_bias",
    "plot_convergence",
    "plot_critical_difference",
    "plot_distributions",
    "plot_ecdf",
    "plot_log",
    "plot_runtime_ecdf",
    "plot_scaling",
    "plot_search",
    "plot_sweep",
    "read_quoted",
    "running_times",
    "seconds_per_run",
    "select",
    "summarize",
    "with_parameters",
]
