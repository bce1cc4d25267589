"""Making sure that a log was written for the function that is now being minimised.

Two checks complement each other. A hash of the code shows an edit, even one that changes values only far from any
logged point. Evaluating logged points again shows what no hash can see, such as a changed data file or program.
"""

import math
import sys
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats, digest_of
from algorithms.callables.code_digest import code_digest
from algorithms.callables.fingerprint import Fingerprint
from algorithms.problem.agreement import compare_with_known, equal_up_to_rounding
from algorithms.problem.function import UserFunction
from algorithms.problem.outputs import OWN_VECTORS, FailedEvaluation, Outcome, Outputs, VectorOutcome
from algorithms.problem.reading.reader import OutputsReader
from algorithms.problem.statement import PosedProblem
from algorithms.workers.draws import generators_restored
from algorithms.workers.source import DivergedError, Source


class OtherFunctionError(DivergedError):
    """The function is not the one whose values are logged. The message says how that shows."""


class _Witness(NamedTuple):
    x: Floats
    outcome: Outcome


def describe_code(function: UserFunction, revision: str | None, *, has_function: bool) -> dict[str, Any]:
    """Return hashes of what must not change. Counters, caches and other state are no part of them."""
    description = {
        "revision": revision,
        "python": "{}.{}".format(*sys.version_info),
        "constraints": code_digest([each.function for each in function.constraints]),
    }
    if has_function:
        numbers = [arg for arg in function.args if isinstance(arg, Number)]
        arrays = [arg for arg in function.args if isinstance(arg, np.ndarray)]
        description |= {
            "function": code_digest(function.function),
            "numbers": Fingerprint(numbers, "args").digest,
            "arrays": Fingerprint(arrays, "args").digest,
        }
    return description


def check_code(stored: dict[str, Any], given: dict[str, Any], *, is_noisy: bool) -> None:
    """Raise an OtherFunctionError if two results of `describe_code` differ, unless a revision vouches for the code.

    An array among the `args` may be scratch space. So it counts only under noise, where the values show too little.
    """
    if given["revision"] is not None:
        if stored.get("revision") not in (None, given["revision"]):
            raise OtherFunctionError(f'it had the revision "{stored["revision"]}"')
        return
    parts = {"numbers": "its `args` have"} | ({"arrays": "its `args` have"} if is_noisy else {})
    if stored.get("python") == given["python"]:  # Each version of Python has a bytecode of its own.
        parts |= {"function": "its code has", "constraints": "the code of its constraints has"}
    for key, subject in parts.items():
        if None not in (stored.get(key), given.get(key)) and stored[key] != given[key]:
            revision = stored.get("revision") or "1"
            raise OtherFunctionError(f'{subject} changed. If all values are as before, pass revision="{revision}"')


def check_values(
    evaluations: Iterable[tuple[Floats | None, Outcome | None]], problem: PosedProblem, source: Source
) -> bool:
    """Evaluate the best and the first logged point again, and return whether the function is noisy.

    Raises an OtherFunctionError if their values differ by more than rounding or noise explains. These evaluations
    count in no budget. Where values are told, only the constraints can be evaluated.
    """
    witnesses, has_scatter, count = _read_witnesses(evaluations, problem)
    has_function = source.has_function
    if not witnesses or not (has_function or problem.constraints.nonlinear):
        return has_scatter
    function = problem.function
    is_noisy = has_scatter
    with generators_restored(function):
        for witness in witnesses:
            evaluate = partial(source.outcome_at, witness.x)
            if not has_function:
                evaluate = partial(_with_constraints_again, function, witness)
            is_noisy |= _compare(witness, evaluate, witnesses[-1], best_of=count if witness is witnesses[0] else 1)
    return is_noisy


def _read_witnesses(
    evaluations: Iterable[tuple[Floats | None, Outcome | None]], problem: PosedProblem
) -> tuple[list[_Witness], bool, int]:
    """Return the best and the first finite evaluation, whether any point has two different values, and the count."""
    reader = OutputsReader(problem)
    first = best = None
    best_rank = (math.inf, math.inf)
    has_scatter = False
    outcomes: dict[bytes, Outcome] = {}
    count = 0
    for x, outcome in evaluations:
        if x is None or outcome is None:
            continue
        count += 1
        _check_constraint_count(outcome, problem)
        outputs = reader.read(x, outcome)
        if not math.isfinite(outputs.cost):
            continue
        earlier = outcomes.setdefault(digest_of(x), outcome)
        if earlier is not outcome and not has_scatter:
            has_scatter = not (isinstance(outcome, float) and earlier == outcome) and not equal_up_to_rounding(
                earlier, outcome
            )
        first = first or _Witness(x, outcome)
        if best is None or reader.rank(outputs) < best_rank:
            best, best_rank = _Witness(x, outcome), reader.rank(outputs)
    if first is None or best is None:
        return [], has_scatter, count
    return ([best] if best.x is first.x else [best, first]), has_scatter, count


def _check_constraint_count(outcome: Outcome, problem: PosedProblem) -> None:
    count = len(problem.constraints.nonlinear)
    if isinstance(outcome, VectorOutcome):
        logged = len(outcome.vectors) - OWN_VECTORS
    else:
        logged = 0 if isinstance(outcome, float) and math.isfinite(outcome) else count
    if logged != count:
        raise OtherFunctionError(f"it had {logged} nonlinear constraints, and this call has {count}")


def _compare(witness: _Witness, evaluate: Callable[[], Outcome], typical: _Witness, best_of: int) -> bool:
    fresh: list[Outcome] = []

    def evaluate_and_keep() -> Outcome:
        fresh.append(evaluate())
        return fresh[-1]

    comparison = compare_with_known(witness.outcome, evaluate_and_keep, typical=typical.outcome, best_of=best_of)
    if comparison.agrees:
        return comparison.is_noisy
    if isinstance(fresh[-1], FailedEvaluation):
        raise OtherFunctionError(f"this one fails at a point that has a logged value, with {fresh[-1].summary}")
    raise OtherFunctionError(f"where the log has {comparison.expected:.10g}, this one gives {comparison.found:.10g}")


def _with_constraints_again(function: UserFunction, witness: _Witness) -> Outcome:
    assert isinstance(witness.outcome, VectorOutcome)
    told = Outputs(witness.outcome.value, *witness.outcome.vectors[:OWN_VECTORS])
    return function.outcome_of(told, witness.x)
