"""The `OptimizeResult` of a search, in the user's variables and sign."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.search import Search

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_NO_FINITE_VALUE = 1
_INFEASIBLE = 6
"""The two values of `status` that say what was found, and not why the search ended."""


def intermediate_result(search: Search, batches: int) -> "OptimizeResult":
    """Return the best point so far, for a callback."""
    from scipy.optimize import OptimizeResult  # Not at the top: workers import this package, and need only NumPy.

    return OptimizeResult(
        x=search.best_x,
        fun=search.best_value,
        nfev=search.evaluator.evaluations,
        nit=batches,
        nfailed=search.evaluator.failures,
        constr_violation=search.violation,
    )


def final_result(
    search: Search, batches: int, error: BaseException | None = None, *, remark: str = ""
) -> "OptimizeResult":
    """Return the result of a search that has ended, possibly with an `error`. A `remark` ends its message."""
    evaluator, tally = search.evaluator, search.tally
    status, message = _status_and_message(search, error)
    has_an_answer = status not in (_NO_FINITE_VALUE, _INFEASIBLE, StopReason.ERROR.status, StopReason.CALLBACK.status)
    shortcomings = _shortcomings(search) if math.isfinite(search.best_value) else []
    fields: dict[str, Any] = {
        "success": has_an_answer and not shortcomings,
        "status": status,
        "message": " ".join([message, *shortcomings, *_remarks(search), remark]).strip(),
        "method": search.method.name,
        "noise": 0.0,
        "trace_evaluations": np.array(evaluator.trace.evaluations),
        "trace_best": search.problem.sign * np.array(evaluator.trace.best),
    }
    if tally.failures:
        fields["failures"] = tally.failures
    if tally.history is not None:
        fields["history"] = tally.history.columns()
    if tally.has_residuals and tally.best is not None:
        fields["residuals"] = tally.best.residuals.copy()
    if evaluator.recommendation is not None and evaluator.recommendation.residuals is not None:
        fields["residuals"] = evaluator.recommendation.residuals.copy()
    result = intermediate_result(search, batches)
    result.update(fields | evaluator.findings)
    return result


def _status_and_message(search: Search, error: BaseException | None) -> tuple[int, str]:
    tally = search.tally
    if error is not None or search.stop_reason is None:
        return StopReason.ERROR.status, f"Broken off by {type(error).__name__}."
    if not math.isfinite(search.best_value):
        return _NO_FINITE_VALUE, f"Failed: {tally.residual_check.advice or 'the function gave no finite value'}."
    if tally.has_constraints and tally.best is not None and not tally.is_feasible(tally.best):
        name = tally.most_violated(tally.best)
        by_how_much = f"is violated by {search.violation:.3g}" if search.violation < math.inf else "is not finite"
        return _INFEASIBLE, f"Failed: no point was feasible. At the least infeasible, {name} {by_how_much}."
    return search.stop_reason.status, search.stop_reason.message


def _remarks(search: Search) -> list[str]:
    remarks = []
    evaluator = search.evaluator
    if search.tally.failures:
        first = search.tally.failures[0]["error"].rstrip(".")
        remarks.append(
            f"{evaluator.failures:,} of {evaluator.evaluations:,} evaluations failed, the first with {first}."
        )
    if noise := evaluator.findings.get("noise"):
        what_fun_is = "the luckiest single value"
        if evaluator.recommendation is not None:
            what_fun_is = f"the mean of {evaluator.recommendation.repeats:,} evaluations at x"
        remarks.append(f"The values are noisy, with a standard deviation of about {noise:.2g}; fun is {what_fun_is}.")
    return remarks


def _shortcomings(search: Search) -> list[str]:
    """Return a sentence for each reason why a point that was found is not the answer that was asked for."""
    sentences = []
    target, sign = search.rules.target, search.problem.sign
    if target is not None and sign * search.best_value > target:
        sentences.append(f"The target of {sign * target + 0.0:g} is missed.")
    if variables := search.problem.space.variables_at_reach(search.best_point):
        sentences.append(
            f"Variable {variables[0]} is as far from x0 as an open bound lets it go: the problem may be unbounded, or "
            "need a larger `x_scale`."
        )
    return sentences
