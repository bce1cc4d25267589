"""The `OptimizeResult` of a search, in the user's variables and sign."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from algorithms.arrays import Flags
from algorithms.evaluation.ending.stopping import StopReason
from algorithms.evaluation.ledger.ledger import Ledger
from algorithms.evaluation.search import Search
from algorithms.interface.names import by_name

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_NO_FINITE_VALUE = 1
_INFEASIBLE = 6
"""The two values of `status` that say what was found, and not why the search ended."""
_MOST_LISTED = 5
NOT_ENDED = {"success": False, "status": -1, "message": "The search has not ended: this is the best so far."}
"""The fields of a result that is taken early."""


def intermediate_result(search: Search, ledger: Ledger, batches: int) -> "OptimizeResult":
    """Return the best point so far in a ledger of the search."""
    from algorithms.interface.summary import Result  # Not at the top: workers need only NumPy.

    answer = ledger.answer()
    result = Result(
        x=search.decode(answer.point),
        fun=search.problem.sign * answer.cost,
        nfev=ledger.evaluations - ledger.free_evaluations,
        nit=batches,
        nfailed=ledger.failed_evaluations,
        constr_violation=answer.violation,
    )
    if answer.residuals is not None:
        result.residuals = answer.residuals.copy()
    return result


def final_result(
    search: Search,
    batches: int,
    error: BaseException | None = None,
    *,
    remark: str = "",
    names: tuple[str, ...] | None = None,
) -> "OptimizeResult":
    """Return the result of a search that has ended, possibly with an `error`. A `remark` ends its message."""
    ledger = search.ledger
    status, message = _status_and_message(search, error)
    has_an_answer = status not in (_NO_FINITE_VALUE, _INFEASIBLE, StopReason.ERROR.status, StopReason.CALLBACK.status)
    shortcomings = _shortcomings(search) if ledger.has_seen_a_value else []
    if has_an_answer and not shortcomings and status != StopReason.TARGET_REACHED.status:
        shortcomings = _lack_of_convergence(search)
    counts = np.array(ledger.trace.evaluations) - ledger.free_evaluations
    is_shown = np.append(counts[1:] > 0, True)[: len(counts)]  # Of the known evaluations, only where they ended.
    fields: dict[str, Any] = {
        "success": has_an_answer and not shortcomings,
        "status": status,
        "message": " ".join(
            [message, *(by_name(each, names) for each in shortcomings), *_remarks(search, names), remark]
        ).strip(),
        "converged": None,
        "method": search.method.name,
        "noise": 0.0,
        "trace_evaluations": counts[is_shown].clip(0),
        "trace_best": search.problem.sign * np.array(ledger.trace.best)[is_shown],
    }
    if names is not None:
        fields["names"] = list(names)
    if ledger.failures:
        fields["failures"] = ledger.failures
    if ledger.history is not None:
        fields["history"] = ledger.history.columns()
    result = intermediate_result(search, ledger, batches)
    result.update(fields | ledger.findings)
    if result.converged and search.problem.space.variables_at_reach(ledger.answer().point):
        result.converged = False
    result.pop("is_flat", None)  # The message says it.
    return result


def early_result(search: Search, batches: int, names: tuple[str, ...] | None) -> "OptimizeResult":
    """Return the result of a search that is under way. It includes the outcomes that still wait for their turn."""
    result = final_result(search, batches, names=names)
    if search.dispatcher is not None and (early := search.dispatcher.early_outcomes()):
        result.update(intermediate_result(search, search.ledger.with_also(early), batches))
    result.update(NOT_ENDED)
    return result


def _status_and_message(search: Search, error: BaseException | None) -> tuple[int, str]:
    ledger = search.ledger
    if error is not None or search.stop_reason is None:
        return StopReason.ERROR.status, f"Broken off by {type(error).__name__}."
    if not ledger.has_seen_a_value:
        return (
            _NO_FINITE_VALUE,
            f"Failed: {ledger.reader.residual_check.advice or 'the function gave no finite value'}.",
        )
    if (best := ledger.reported_outputs) is not None and not ledger.is_feasible(best):
        name = ledger.reader.most_violated(best)
        by_how_much = f"is violated by {best.violation:.3g}" if best.violation < math.inf else "is not finite"
        return _INFEASIBLE, f"Failed: no point was feasible. At the least infeasible, {name} {by_how_much}."
    # Under noise, the mean that reaches the target may be made of the very last evaluations.
    is_reached = search.rules.target is not None and ledger.reported_value <= search.rules.target
    reason = StopReason.TARGET_REACHED if is_reached and search.stop_reason.status == 0 else search.stop_reason
    return reason.status, reason.message


def _remarks(search: Search, names: tuple[str, ...] | None) -> list[str]:
    remarks = []
    ledger = search.ledger
    if ledger.failures:
        first = ledger.failures[0]["error"].rstrip(".")
        new = ledger.evaluations - ledger.free_evaluations
        remarks.append(f"{ledger.failed_evaluations:,} of {new:,} evaluations failed, the first with {first}.")
    if noise := ledger.findings.get("noise"):
        what_fun_is = "the luckiest single value"
        if (recommendation := ledger.standing_recommendation) is not None:
            what_fun_is = f"the mean of {recommendation.repeats:,} evaluations at x"
        remarks.append(f"The values are noisy, with a standard deviation of about {noise:.2g}; fun is {what_fun_is}.")
    if noise and search.budget.goal.tol is not None:
        remarks.append("Under noise, `tol` cannot end a search; give a `budget`.")
    if "stderr" in ledger.findings and ledger.findings.get("converged") is not False:
        remarks += [by_name(each, names) for each in _on_standard_errors(search)]
    return remarks


def _on_standard_errors(search: Search) -> list[str]:
    """Return a sentence for each reason why a fit lacks standard errors that a user would expect."""
    errors, space = search.ledger.findings["stderr"], search.problem.space
    if search.ledger.findings["jac"] is None:
        return [
            "The standard errors are unknown: they need a converged descent, some budget after it, no noise and no "
            "active constraint."
        ]
    x = search.decode(search.ledger.answer().point)
    is_held = space.is_integer | np.isclose(x, space.lower, atol=0) | np.isclose(x, space.upper, atol=0)
    sentences = []
    if np.isinf(errors).any():
        sentences.append(f"The data does not determine {_listed(np.isinf(errors))}.")
    if (np.isnan(errors) & ~is_held).any():
        sentences.append(f"The values cannot tell the standard error of {_listed(np.isnan(errors) & ~is_held)}.")
    return sentences


def _listed(mask: Flags) -> str:
    numbers = np.flatnonzero(mask)
    more = f" and {len(numbers) - _MOST_LISTED:,} more" if len(numbers) > _MOST_LISTED else ""
    return ", ".join(f"variable {number}" for number in numbers[:_MOST_LISTED]) + more


def _lack_of_convergence(search: Search) -> list[str]:
    findings = search.ledger.findings
    if findings.get("converged") is not False:
        return []
    if findings.get("is_flat"):
        return ["Every point had the same value. Check that it depends on x, or give an `x0` or bounds where it does."]
    limits = {StopReason.TIME_LIMIT: "time_limit", StopReason.NO_MORE_GAIN: "patience"}
    limit = limits.get(search.stop_reason or StopReason.BUDGET_SPENT, "budget")
    return [f"The search has not converged: give it more `{limit}`. With `known`, it goes on from earlier evaluations."]


def _shortcomings(search: Search) -> list[str]:
    """Return a sentence for each reason why a point that was found is not the answer that was asked for."""
    sentences = []
    target, sign, answer = search.rules.target, search.problem.sign, search.ledger.answer()
    if target is not None and answer.cost > target:
        sentences.append(f"The target of {sign * target + 0.0:g} is missed.")
    if variables := search.problem.space.variables_at_reach(answer.point):
        sentences.append(
            f"Variable {variables[0]} is as far from x0 as an open bound lets it go: the problem may be unbounded, or "
            "need a larger `x_scale`."
        )
    return sentences
