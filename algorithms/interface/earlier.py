"""Reading `known=`: evaluations that the user already has, and checking that the function still gives them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from algorithms.arrays import Floats
from algorithms.checkpoints import same_function
from algorithms.checkpoints.file import VERSION, read_unlocked
from algorithms.problem.outputs import OWN_VECTORS, FailedEvaluation, Outcome, VectorOutcome
from algorithms.problem.statement import PosedProblem
from algorithms.warning import warn
from algorithms.workers.source import Source
from algorithms.workers.tell import reading

_EXPECTED = "expected (points, values), an earlier result's history, or the path of a checkpoint"


class Earlier(NamedTuple):
    """Evaluations within the present bounds, in the user's variables."""

    evaluations: list[tuple[Floats, Outcome]]
    code: dict[str, Any]
    """The hashes of the function's code, if they come from a checkpoint."""


def read_known(given: Any, problem: PosedProblem, names: tuple[str, ...] | None, checkpoint: str | None) -> Earlier:
    """Return those of the evaluations that the problem allows, or raise a ValueError. This calls no code."""
    try:
        x, outcomes, stored = _points_and_outcomes(given, problem.space.dimension, names, checkpoint)
    except ValueError as error:
        raise ValueError(f"known: {error}") from None
    if names and (earlier_names := stored.get("names")) and set(earlier_names) == set(names):
        x = x[:, [earlier_names.index(name) for name in names]]
    space = problem.space
    is_allowed = ((space.lower <= x) & (x <= space.upper) & ((x == x.round()) | ~space.is_integer)).all(axis=1)
    if len(x) and not is_allowed.any():
        warn("known: none of its points lies within the bounds, with whole numbers for the integers")
    code = {key: value for key, value in stored.get("code", {}).items() if key != "constraints"}
    return Earlier([(x[row], outcomes[row]) for row in np.flatnonzero(is_allowed)], code)


def checked(earlier: Earlier, problem: PosedProblem, source: Source, revision: str | None) -> tuple[Earlier, bool]:
    """Return the evaluations with the values of `constraints=`, and whether the function is noisy.

    Up to two points are evaluated again, and a ValueError is raised if the function no longer gives their values.
    """
    evaluations = [(x, _with_constraints(outcome, x, problem)) for x, outcome in earlier.evaluations]
    try:
        is_noisy = same_function.check_values(evaluations, problem, source)
        code = same_function.describe_code(problem.function, revision, has_function=source.has_function)
        same_function.check_code(earlier.code, code, is_noisy=is_noisy)
    except same_function.OtherFunctionError as error:
        is_bare = all(isinstance(outcome, float) for _, outcome in earlier.evaluations)
        advice = ". If it returns residuals or constraints, give each value as `Outputs`" if is_bare else ""
        raise ValueError(f"known: these are evaluations of another function: {error}{advice}") from None
    return earlier._replace(evaluations=evaluations), is_noisy


def _points_and_outcomes(
    given: Any, dimension: int, names: tuple[str, ...] | None, checkpoint: str | None
) -> tuple[Floats, list[Outcome], dict[str, Any]]:
    """The third item is what is stored of the earlier call."""
    if isinstance(given, str | os.PathLike):
        return _from_checkpoint(Path(given).expanduser(), dimension, checkpoint)
    if isinstance(given, Mapping) and "nfev" in given:
        if "history" not in given:
            raise ValueError("this result holds no evaluations; its search needs `history=True`")
        x, outcomes, _ = _points_and_outcomes(given["history"], dimension, names, checkpoint)
        return x, outcomes, {"names": given.get("names")}
    if isinstance(given, Mapping) and {"x", "outcomes"} <= given.keys():
        x, _ = reading.read_points(given["x"], dimension)
        if len(x) != len(given["outcomes"]):
            raise ValueError(f'the history has {len(x)} rows of "x" and {len(given["outcomes"])} of "outcomes"')
        return x, list(given["outcomes"]), {}
    if isinstance(given, Mapping) and {"x", "fun"} <= given.keys():
        given = given["x"], given["fun"]
    if hasattr(given, "columns") and {"fun", "failed"} <= set(given.columns):  # From `load_search`.
        raise ValueError("pass the checkpoint's path instead of the table that `load_search` made of it")
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError(f"{_EXPECTED}; got a {type(given).__name__}")
    x, is_single = reading.read_points(given[0], dimension, names)
    return x, reading.read_values(given[1], x, is_single=is_single), {}


def _from_checkpoint(path: Path, dimension: int, own: str | None) -> tuple[Floats, list[Outcome], dict[str, Any]]:
    if own is not None and path.resolve() == Path(own).expanduser().resolve():
        raise ValueError(f"{path} is also this call's `checkpoint`; name a new file for that")
    try:
        contents = read_unlocked(path)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if contents.version < VERSION:
        raise ValueError(f"{path} is of an earlier ccpso; repeat the call that wrote it to convert it")
    entries = [(x, outcome) for *_, x, outcome in contents.log.in_order() if x is not None and outcome is not None]
    x, _ = reading.read_points([x for x, _ in entries], dimension)
    return x, [outcome for _, outcome in entries], contents.description


def _with_constraints(outcome: Outcome, x: Floats, problem: PosedProblem) -> Outcome:
    """Return the outcome as it is if it has the values of as many nonlinear constraints, and else compute those."""
    vectors = outcome.vectors if isinstance(outcome, VectorOutcome) else ()
    count = len(problem.constraints.nonlinear)
    if isinstance(outcome, FailedEvaluation) or len(vectors[OWN_VECTORS:]) == count:
        return outcome
    if isinstance(outcome, VectorOutcome):
        own = vectors[:OWN_VECTORS]
        outcome = VectorOutcome(outcome.value, own) if any(map(len, own)) else outcome.value
    return reading.with_constraints(outcome, x, problem.function) if count else outcome
