"""A method with its parameters. `algorithms.registry.make_method` makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator


@dataclass(frozen=True)
class Method:
    """Is run as `function(evaluator, rng, **parameters)`. The registry's `Algorithm` explains the last four fields."""

    name: str
    function: Callable[..., object]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    is_builtin: bool = False
    """A user's method gets an evaluator that checks what it is handed."""
    restarts: bool = False
    """Whether it is called again until the budget is spent or a call evaluates nothing."""
    revision: int | None = None
    handles_constraints: bool = False
    takes_raised_budget: bool = False
    tells_convergence: bool = False

    def __call__(self, search: Evaluator, rng: Generator) -> None:
        while True:
            before = search.evaluations
            self.function(search, rng, **self.parameters)
            if not self.restarts or search.spent or search.evaluations == before:
                return
