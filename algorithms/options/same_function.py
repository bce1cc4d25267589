"""Making sure that a checkpoint was written for the function that is now being minimised.

If the function's code, data and arguments have the fingerprint that the file records, it is the same, and nothing is
evaluated. Otherwise it may still be the same: a counter or a cache changes a fingerprint, and so does a harmless edit.
Then a few logged points are evaluated again, outside the search and its count.
"""

import math
import random
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.callables import pickling
from algorithms.callables.fingerprint import Fingerprint
from algorithms.evaluation.journal import DivergedError
from algorithms.evaluation.source import Source
from algorithms.options import compat
from algorithms.options.checkpoint import WAY_OUT, Checkpoint
from algorithms.problem.function import UserFunction, as_list
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome
from algorithms.problem.statement import PosedProblem

_RELATIVE_TOLERANCE = 1e-9
_TOLERANCE_NEAR_ZERO = 1e-14
"""As a share of the first logged outputs. Another CPU or size of batch may round differently."""
_REPEATS_UNDER_NOISE = 6
_MOST_DEVIATIONS = 15.0
"""How many standard deviations of those repeats a logged value may be from their mean. Wide, for so few."""
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def describe(function: UserFunction) -> dict[str, Any]:
    """Return the function's name and the fingerprints that a checkpoint records. One that cannot be had is None."""
    name = pickling.name_of(function.function)
    args = tuple(None if isinstance(arg, _GENERATORS) else arg for arg in function.args)
    constraints = [(each.function, each.args) for each in function.constraints]
    return {"name": name, "args": _digest(args, "args"), "code": _digest((function.function, constraints), name)}


def _digest(value: object, name: str) -> str | None:
    try:
        fingerprint = Fingerprint(value, name)
    except Exception:  # Hashing runs the `__reduce__` of a user's objects, which may raise anything.
        return None
    return None if fingerprint.obstacles else fingerprint.digest


class SameFunctionCheck:
    """Evaluates the first, the last and the best replayed point again, before the search adds to the file or ends."""

    def __init__(
        self, checkpoint: Checkpoint, description: dict[str, Any], problem: PosedProblem, source: Source | None
    ) -> None:
        self._path = checkpoint.path
        self._problem = problem
        self._source = source
        stored = checkpoint.stored.get("function", {})
        self._differences = [key for key in ("name", "args") if stored.get(key, description[key]) != description[key]]
        self._is_settled = not checkpoint.stored or (stored == description and None not in description.values())
        self._witnesses: dict[str, tuple[Floats, Floats]] = {}
        """Points with the numbers logged for them, under "first", "last" and "best"."""
        self._best_cost = math.inf

    def see(self, x: Floats, outcome: Outcome) -> None:
        """Take note of a replayed evaluation."""
        if self._is_settled or not math.isfinite(cost := self._problem.sign * _cost(outcome)):
            return
        witness = (x.copy(), _numbers(outcome))
        self._witnesses.setdefault("first", witness)
        self._witnesses["last"] = witness
        if cost < self._best_cost:
            self._best_cost = cost
            self._witnesses["best"] = witness

    def see_unlogged(self, x: Floats) -> None:
        """Do nothing: a point without a value says nothing about the function."""

    def confirm(self) -> None:
        """Raise a DivergedError unless the function gives the logged values, as far as its noise lets one tell."""
        if self._is_settled or not self._witnesses:
            self._is_settled = True
            return
        self._is_settled = True
        what = " and ".join(f"its {key}" for key in self._differences)
        distinct = {x.tobytes(): (x, logged) for x, logged in self._witnesses.values()}
        with _global_generators_restored():
            for x, logged in distinct.values():
                fresh = self._evaluate(x)
                if not self._agree(logged, fresh):
                    self._judge_disagreement(x, logged, fresh)
                    return
        if what:
            compat.warn(
                f"checkpoint: the function differs in {what} from the one that wrote {self._path}. It gives the same "
                f"values at {len(distinct)} logged points, so the search goes on"
            )

    def _judge_disagreement(self, x: Floats, logged: Floats, fresh: Floats) -> None:
        is_noisy = any(not self._agree(fresh, self._evaluate(x)) for _ in range(_REPEATS_UNDER_NOISE // 2))
        # The best point is left out: its logged value is the luckiest draw of many.
        if is_noisy and not self._differences and all(map(self._fits_the_noise, ("first", "last"))):
            compat.warn(
                f"checkpoint: the function is noisy, so it cannot be shown to be the one that wrote {self._path}. Its "
                "values agree with the logged ones within their noise, so the search goes on"
            )
            return
        differences = " and ".join(self._differences) or "code or data"
        at = int(np.abs(logged - fresh).argmax()) if len(logged) == len(fresh) else 0
        raise DivergedError(
            f"checkpoint: {self._path} is of another function, which differs in its {differences}: where the file has "
            f"{logged[at]:.10g}, this one gives {fresh[at]:.10g}. {WAY_OUT}"
        )

    def _fits_the_noise(self, witness: str) -> bool:
        x, logged = self._witnesses[witness]
        repeats = [self._evaluate(x) for _ in range(_REPEATS_UNDER_NOISE)]
        sums = [each.sum() for each in repeats if len(each) == len(logged) and np.isfinite(each).all()]
        if len(sums) < 2:
            return False
        rounding = _RELATIVE_TOLERANCE * np.abs(logged).sum()
        return bool(abs(logged.sum() - np.mean(sums)) <= _MOST_DEVIATIONS * np.std(sums, ddof=1) + rounding)

    def _agree(self, one: Floats, other: Floats) -> bool:
        first = self._witnesses["first"][1]
        if not len(one) == len(other) == len(first):
            return len(one) == len(other) and not np.isfinite([one, other]).any()  # Two failures agree.
        near_zero = _TOLERANCE_NEAR_ZERO * np.abs(np.where(np.isfinite(first), first, 0.0))
        return bool(np.isclose(one, other, rtol=_RELATIVE_TOLERANCE, atol=near_zero, equal_nan=True).all())

    def _evaluate(self, x: Floats) -> Floats:
        if self._source is None:
            return _numbers(as_list(self._function_copy.at_rows(x[None]))[0])
        with closing(self._source.evaluate(x[None])) as arrivals:
            _, outcome = next(arrivals)
        if isinstance(outcome, BaseException):
            raise outcome
        return _numbers(outcome)

    @cached_property
    def _function_copy(self) -> UserFunction:
        """A copy where one can be made, so that the check leaves the function's counters and generators as they are."""
        try:
            copy: UserFunction = pickling.unpickle(pickling.dumps(self._problem.function)).value
        except Exception:
            return self._problem.function
        return copy


def _cost(outcome: Outcome) -> float:
    if isinstance(outcome, VectorOutcome):
        with np.errstate(over="ignore"):
            return outcome.value + float(np.square(outcome.vectors[0]).sum())
    return math.nan if isinstance(outcome, FailedEvaluation) else outcome


def _numbers(outcome: Outcome) -> Floats:
    if isinstance(outcome, VectorOutcome):
        return np.concatenate([[outcome.value], *outcome.vectors])
    return np.array([_cost(outcome)])


@contextmanager
def _global_generators_restored() -> Iterator[None]:
    of_numpy, of_python = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(of_numpy)  # noqa: NPY002
        random.setstate(of_python)
