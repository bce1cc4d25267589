"""Importing each name on first use, so that `minimize` loads neither Ray nor pandas."""

import importlib
import importlib.util
import sys
from pathlib import Path

HOMES = {
    "Evaluator": "algorithms.evaluation.evaluator",
    "minimize": "algorithms.interface.minimization",
    "Optimizer": "algorithms.interface.optimizer",
    "Outputs": "algorithms.problem.outputs",
    "InputError": "experiments.errors",
    "Problem": "experiments.problem",
    "load_search": "experiments.analysis.search_log",
    "make_function": "experiments.functions",
    "plot_search": "experiments.analysis",
    "analysis": "runner.analysis",
    "load_logs": "runner.storage.results",
    "load_results": "runner.storage.results",
    "load_traces": "runner.storage.results",
    "run": "runner.running",
    "cluster": "runner.execution.evaluations.pool",
    "table": "runner.commands.presenting",
    "report": "runner.commands.presenting",
    "__version__": "runner",
}
_LAYERS = ["algorithms", "experiments", "runner"]


def load(name: str) -> object:
    if name not in HOMES:
        raise AttributeError(f"module 'ccpso' has no attribute {name!r}")
    for package in _LAYERS[: _LAYERS.index(HOMES[name].partition(".")[0]) + 1]:
        _check_is_ours(package)
    module = importlib.import_module(HOMES[name])
    return module if name == "analysis" else getattr(module, name)


def _check_is_ours(package: str) -> None:
    """Python looks in a script's own folder first, and these are common names."""
    spec = sys.modules[package].__spec__ if package in sys.modules else importlib.util.find_spec(package)
    if spec is None:
        return
    found = Path(spec.origin or next(iter(spec.submodule_search_locations or ()), package))
    if found.resolve().parent != Path(__file__).resolve().parents[1] / package:
        place = found.parent if found.name == "__init__.py" else found
        raise ImportError(f'{place} hides the package "{package}", which is a part of ccpso; rename it')
