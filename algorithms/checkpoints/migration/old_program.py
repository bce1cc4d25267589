"""A script that recovers the points of an old log by replaying it with the release that wrote it.

    python old_program.py REQUEST ANSWER

Both files are pickles of plain data. See `algorithms.checkpoints.migration.convert` for the request.
"""

import copy
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

_RELEASE = Path(__file__).with_name("release_484141f.zip")


def main(request_file: str, answer_file: str) -> None:
    """Write the answer of the replay that recovers the most points."""
    request = pickle.loads(Path(request_file).read_bytes())
    users_method = None
    if request["users_method"] is not None:  # First, since its code may refer to today's ccpso.
        users_method = import_module("algorithms.callables.pickling").loads(request["users_method"])
    old = _import_release()
    import_module("scipy.linalg")  # SciPy has a BLAS of its own, which must be loaded to be limited.
    import_module("threadpoolctl").threadpool_limits(request["threads"], user_api="blas")

    log = old.journal.sound_part(request["log"])
    journal = old.journal.Journal(log, print)
    # A raised budget was noted only for one method. Any other then ran as if it had had that budget from the start.
    first, *others = request["budgets"]
    plans = [[first, *journal.budgets], *([budget] for budget in (*others, journal.logged) if budget > first)]
    # A call that named no method has "ccpso-rg" in its first line, and went over to "auto" if it returned `Outputs`.
    may_go_over = (False, True) if request["method"] == "ccpso-rg" and users_method is None else (False,)
    best: dict[str, Any] = {}
    for budgets, goes_over in product(plans, may_go_over):
        answer = _replay(old, request, log, users_method, budgets, goes_over=goes_over)
        if not best or len(answer["evaluations"]) > len(best["evaluations"]):
            best = answer
        if len(best["evaluations"]) == journal.logged:
            break
    best |= {"logged": journal.logged, "is_damaged": old.journal.is_damaged(request["log"], len(log))}
    Path(answer_file).write_bytes(pickle.dumps(best))


def _import_release() -> SimpleNamespace:
    for name in [name for name in sys.modules if name.partition(".")[0] == "algorithms"]:
        del sys.modules[name]
    sys.path.insert(0, str(_RELEASE))
    names = ("evaluation.journal", "evaluation.wiring", "problem.statement", "registry")
    return SimpleNamespace(**{name.rpartition(".")[2]: import_module(f"algorithms.{name}") for name in names})


def _replay(
    old: SimpleNamespace, request: dict[str, Any], log: bytes, users_method: Any, budgets: list[int], *, goes_over: bool
) -> dict[str, Any]:
    evaluations: list[tuple[int, Any, Any]] = []
    open_points: list[tuple[int, Any]] = []

    def end_of_the_log(x: object) -> NoReturn:
        raise old.journal.DivergedError

    keywords = request["problem"] | {"constraint_tolerance": request["constraint_tolerance"]}
    problem = old.statement.pose(old.statement.ProblemStatement(end_of_the_log, **keywords))
    journal = old.journal.Journal(log, print)

    def recall(first_number: int, points: Any) -> Any:
        open_points.clear()
        found = journal.recall(first_number, points)
        for row, x in enumerate(problem.decode(points).copy()):
            if row in found:
                evaluations.append((first_number + row, x, _plain(found[row])))
            else:
                open_points.append((first_number + row, x))
        return found

    dimension = problem.space.dimension
    if users_method is None:
        method = old.registry.builtin_method(request["method"], request["parameters"], dimension)
    else:
        function = old.wiring.restarting(users_method.function) if users_method.restarts else users_method.function
        method = old.wiring.Method(users_method.name, function, users_method.parameters)
    search = old.wiring.wire_search(
        problem,
        method,
        budgets[-1],
        journal=SimpleNamespace(recall=recall, is_kept=True, is_replaying=True),
        evaluates_starts=request["evaluates_starts"],
        earlier_budgets=budgets[:-1],
    )
    if goes_over:
        search.method_for_outputs = old.registry.builtin_method(old.registry.AUTO, {}, dimension)
    with suppress(Exception):  # The log has ended or diverged, or every logged evaluation had failed.
        search.run(copy.deepcopy(request["rng"]))
    return {"evaluations": evaluations, "open_points": open_points, "method": search.method.name, "budgets": budgets}


def _plain(outcome: Any) -> Any:
    if isinstance(outcome, tuple):
        return tuple(outcome)
    return outcome if isinstance(outcome, float) else {"summary": outcome.summary, "traceback": outcome.traceback}


if __name__ == "__main__":
    main(*sys.argv[1:])
