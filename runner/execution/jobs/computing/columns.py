"""What a finished search found, as the columns of its row: in the user's variables and sign."""

import numpy as np
from numpy.typing import ArrayLike

from algorithms import kernels
from algorithms.arrays import Floats
from algorithms.evaluation.ledger.trace import Trace
from algorithms.evaluation.search import Search
from algorithms.problem.function import describe_point
from runner.execution.jobs.computing.leaders import Leaders
from runner.execution.jobs.computing.repeats import Repeats, RepeatsFailedError
from runner.outcome import FIRST_SKIPPED, REMARKS, Failure, Record


def result_columns(search: Search, trace: Trace, optimal_value: float | None) -> Record:
    """Return the columns that the search itself gives. `trace` is that of a minimisation."""
    ledger, answer = search.ledger, search.ledger.answer()
    value_at_best_x = search.problem.sign * answer.cost - (optimal_value or 0.0)
    record = trace_columns(search, trace)
    record |= {
        "value_at_best_x": record["best_value"] if answer.is_feasible else value_at_best_x,
        "evaluations": ledger.evaluations,
        "best_x": search.decode(answer.point),
        "optimal_value": optimal_value,
        "nfailed": ledger.failed_evaluations,
        "maximize": search.problem.sign < 0,
        "constr_violation": answer.violation if ledger.has_constraints else None,
        "feasible": answer.is_feasible,
        "arithmetic": kernels.arithmetic,
    }
    if ledger.quantities:
        record |= {
            "log_names": list(map(encodable, ledger.quantities)),
            "log_evaluations": [np.array(series.evaluations, np.int64) for series in ledger.quantities.values()],
            "log_values": [np.array(series.values, np.float64) for series in ledger.quantities.values()],
        }
    if ledger.failures:
        first = ledger.failures[0]
        text = f"{first['traceback']}The function failed at x = {describe_point(first['x'])}."
        record[FIRST_SKIPPED] = Failure(encodable(first["error"]), encodable(text))
    return record


def repeated_columns(search: Search, leaders: Leaders, repeats: Repeats) -> Record:
    """Evaluate the best point again, and return the columns that this adds or corrects."""
    optimal_cost = search.ledger.trace.optimal_value
    record: Record = {}
    if early := leaders.first:
        record["early_x"] = search.decode(early.point)
        record["value_at_early_x"] = _in_users_sign(search, early.outputs.cost - optimal_cost).item()
        constraints = np.concatenate((early.outputs.inequalities, early.outputs.equalities))
        record["constraints_at_early_x"] = constraints if search.ledger.has_constraints else None
    try:
        best = repeats.estimate_best(early.outputs.cost if early else 0.0)
    except RepeatsFailedError as error:
        remark = f"its best point failed each time that it was evaluated again, so its noise is not known. {error}"
        return record | {REMARKS: [encodable(remark)]}
    if best is None:
        return record | {"noise": 0.0}
    return record | {
        **trace_columns(search, repeats.trace(list(leaders.by_count.values()), best)),
        "value_at_best_x": _in_users_sign(search, best.cost - optimal_cost).item(),
        "noise": best.noise,
        "constr_violation": best.violation if search.ledger.has_constraints else None,
        "feasible": best.is_feasible,
    }


def encodable(text: str) -> str:
    """Return the text with any lone surrogates escaped, which Parquet would refuse."""
    return text.encode(errors="backslashreplace").decode()


def trace_columns(search: Search, trace: Trace) -> Record:
    """Return the columns that a trace gives, of which `best_value` is one."""
    trace_best = _in_users_sign(search, trace.best)
    return {
        "best_value": trace_best.item(-1),
        "trace_evaluations": np.array(trace.evaluations),
        "trace_best": trace_best,
        "trace_hit_evaluations": np.array(trace.hit_evaluations, np.int64),
        "trace_hit_best": _in_users_sign(search, trace.hit_best),
    }


def _in_users_sign(search: Search, errors: ArrayLike) -> Floats:
    values = np.array(errors, np.float64)
    return values if search.problem.sign > 0 else 0.0 - values  # Plain negation would store -0.0.
