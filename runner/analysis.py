"""`ccpso.analysis`: all of `experiments.analysis`, whose plots here take a results folder as well as a DataFrame."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from experiments import analysis
from experiments.analysis.statistics import ordering
from experiments.analysis.study import Choices, Study
from experiments.traces import CONTEXT, HITS, LOG, TRACE

__all__ = analysis.__all__

_COLUMNS = ["best_value", "budget", "evaluations", "seconds", *CONTEXT]
"""What a plot may read, besides the traces and the order of runs."""
_FROM_A_STUDY: dict[str, Callable[[Study], pd.DataFrame]] = {
    "plot_critical_difference": lambda study: analysis.mean_ranks(study.table()),
    "plot_centre_bias": lambda study: study.bias,
}
"""The plots that draw a table instead of runs, each with the way to that table."""

if TYPE_CHECKING:
    from experiments.analysis import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Look a name up on first use, so that a table does not wait for Matplotlib."""
        if name.startswith("__"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = getattr(analysis, name)
        if name.startswith("plot_") and name != "plot_search":
            value = _taking_folders(value)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return list(__all__)


def _taking_folders(plot: Callable[..., Any]) -> Callable[..., Any]:
    """Return the plot so that its first argument may be a folder, or runs where it wants a table of them."""
    signature = inspect.signature(plot)
    first = next(iter(signature.parameters))

    @functools.wraps(plot)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        bound = signature.bind(*arguments, **keywords)
        bound.arguments[first] = _rows_for(plot.__name__, bound.arguments[first])
        return plot(*bound.args, **bound.kwargs)

    return wrapper


def _rows_for(plot: str, source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        study = _study_of(source, LOG if plot == "plot_log" else [*TRACE, *HITS])
    elif plot in _FROM_A_STUDY and isinstance(source, pd.DataFrame) and "best_value" in source:
        study = Study.of_runs(source, Choices())
    else:
        return source
    if plot not in _FROM_A_STUDY:
        return study.runs
    table = _FROM_A_STUDY[plot](study)
    table.attrs = study.runs.attrs | table.attrs  # The experiment's order of algorithms decides the colours.
    return table


def _study_of(folder: str | os.PathLike[str], series: list[str]) -> Study:
    from runner.progress import tell  # Not at the top: a DataFrame needs none of these.
    from runner.storage.results import read_runs
    from runner.storage.store import Store

    store = Store(folder, tell)
    experiment = store.experiment()
    return Study(experiment, read_runs(store, experiment, [*_COLUMNS, *ordering.COLUMNS, *series]))
