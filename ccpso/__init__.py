"""Large-scale black-box optimisation: `minimize` one function, or `run` an experiment and make its `table`."""

from typing import TYPE_CHECKING

from ccpso._lazy import HOMES, load

if TYPE_CHECKING:
    from algorithms.evaluation.evaluator import Evaluator
    from algorithms.interface.minimization import minimize
    from algorithms.interface.optimizer import Optimizer
    from algorithms.problem.outputs import Outputs
    from experiments.analysis import plot_search
    from experiments.analysis.search_log import load_search
    from experiments.errors import InputError
    from experiments.functions import make_function
    from experiments.problem import Problem
    from runner import __version__ as __version__
    from runner import analysis
    from runner.commands.presenting import report, table
    from runner.execution.evaluations.pool import cluster
    from runner.running import run
    from runner.storage.results import load_logs, load_results, load_traces
else:

    def __getattr__(name: str) -> object:
        globals()[name] = value = load(name)
        return value

    def __dir__() -> list[str]:
        return [*HOMES]


__all__ = [
    "Evaluator",
    "InputError",
    "Optimizer",
    "Outputs",
    "Problem",
    "analysis",
    "cluster",
    "load_logs",
    "load_results",
    "load_search",
    "load_traces",
    "make_function",
    "minimize",
    "plot_search",
    "report",
    "run",
    "table",
]
