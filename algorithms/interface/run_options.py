"""The keywords of `minimize` that say how a search is run, and not what the problem is."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from algorithms.evaluation.ending.stopping import Patience, Rule, StoppingRules, Target, TimeLimit
from algorithms.parameters import check_budget, checked, flag, positive, real
from algorithms.workers.choosing import check_workers


class _NotGiven:
    def __repr__(self) -> str:
        return "<not given>"


NOT_GIVEN: Any = _NotGiven()
"""The default of a keyword that a user's method may declare as its own, and to which it may mean to pass None."""


def _check_revision(revision: Any) -> str:
    if isinstance(revision, bool) or not isinstance(revision, str | int):
        raise ValueError(f'expected a short text, such as "2", got {repr(revision)[:40]}')
    return str(revision)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "workers": check_workers,
    "asynchronous": flag,
    "checkpoint": os.fspath,
    "revision": _check_revision,
    "tol": positive,
    "target": real(-math.inf, math.inf),
    "time_limit": real(0, math.inf),
    "patience": check_budget,
    "history": flag,
    "progress": flag,
}


@dataclass(frozen=True)
class RunOptions:
    """`minimize` documents them."""

    workers: Any = 1
    asynchronous: bool = False
    checkpoint: str | None = None
    revision: str | None = None
    tol: float | None = None
    target: float | None = None
    time_limit: float = math.inf
    patience: float = math.inf
    history: bool = False
    progress: bool = False

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Self:
        """Return the options, or raise a ValueError that names the wrong one."""
        return cls(**{key: checked(key, _CHECKS[key], value) for key, value in given.items()})

    def stopping_rules(self, sign: float) -> StoppingRules:
        """Return the rules that these options ask for. `sign` is -1 if the problem is maximised, and otherwise 1."""
        rules: list[Rule] = []
        if self.target is not None:
            rules.append(Target(sign * self.target))
        if self.patience < math.inf:
            rules.append(Patience(self.patience))
        if self.time_limit < math.inf:
            rules.append(TimeLimit(self.time_limit))
        return StoppingRules(rules)
