"""Converting the logs of versions 1 and 2, which hold each outcome with only a checksum of its point.

Only the code that wrote such a log can recover its points. So it is replayed once, in another process, by
`old_program.py`, which imports `release_484141f.zip`. That is the package `algorithms` of that commit, as
`git archive --format=zip 484141f algorithms` writes it. It calls no function of the user's, and continues no search.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from numpy.random import Generator

from algorithms.callables import pickling
from algorithms.checkpoints.description import describe_problem, problem_keywords
from algorithms.checkpoints.records import EntryWriter
from algorithms.evaluation.method import Method
from algorithms.problem.outputs import FailedEvaluation, Outcome, VectorOutcome
from algorithms.problem.statement import PosedProblem

ONCE_CHOSEN_BY_US = ("ccpso-rg", "cc-portfolio", "cc-portfolio-2")
"""The methods that calls got which named none, or "auto"."""
RENAMED = ("cc-portfolio-2", "cc-portfolio")
"""A method that is gone, and the one that took its place."""
_OLD_PROGRAM = Path(__file__).with_name("old_program.py")
_ARITHMETIC = {"numpy": "NumPy", "blas": "the BLAS kernel", "cpu": "the CPU"}
_LONGEST_ERROR = 2000
_OLD_TOLERANCE = 1e-6
"""The default `constraint_tolerance` of those versions, whatever the range of a constraint."""


class Conversion(NamedTuple):
    """The records of the evaluations whose points could be recovered."""

    log: bytes
    recovered: int
    logged: int
    """How many sound evaluations the old log has."""
    is_damaged: bool
    method: str
    budgets: list[int]
    """Those under which the method asked for these points."""

    def shortfall(self, first_line: dict[str, Any]) -> str:
        """Return the end of a sentence on what could not be converted, or "" if all was."""
        if self.recovered == self.logged:
            return f"is damaged after its first {self.logged:,} evaluations" if self.is_damaged else ""
        machine = [f"{name} {first_line[key]}" for key, name in _ARITHMETIC.items() if key in first_line]
        return (
            f"holds no points, and only those of {self.recovered:,} of its {self.logged:,} evaluations could be found "
            "again. All of them can be by the call that wrote it, with the SciPy that it had and "
            + (", ".join(machine) or "its NumPy and kind of CPU")
        )


def differing_keywords(first_line: dict[str, Any], problem: PosedProblem) -> list[str]:
    """Return the keywords in which a problem differs from that of an old file, which has checksums of them."""
    space = problem.space
    checksums = {
        "bounds": zlib.crc32(space.lower.tobytes() + space.upper.tobytes()),
        "maximize": problem.sign < 0,
        "log_scale": zlib.crc32(space.is_log.tobytes()) if space.is_log.any() else None,
        "integrality": zlib.crc32(space.is_integer.tobytes()) if space.is_integer.any() else None,
        "x_scale": zlib.crc32(space.scales.tobytes()) if space.has_scales else None,
    }
    stored = {"maximize": False} | first_line
    differing = [key for key, checksum in checksums.items() if stored.get(key) != checksum]
    starts = zlib.crc32(space.starts.tobytes())
    return differing + (["x0"] if stored.get("starts", starts) != starts else [])


def convert_checkpoint(
    first_line: dict[str, Any],
    log: bytes,
    problem: PosedProblem,
    method: Method,
    rng: Generator,
    budget: int,
    *,
    keeps_open_points: bool,
) -> Conversion:
    """Convert the log of an old checkpoint file. The problem, a user's method and `rng` are those of today's call.

    If the replay breaks off, it is tried again with the BLAS kernel that the file names.
    """
    if method.is_builtin:
        method = replace(method, name=first_line["method"], parameters=first_line["parameters"])
    library, _, kernel = first_line.get("blas", "").partition(" ")
    return convert(
        log,
        problem,
        method,
        rng,
        budgets=[first_line["budget"], budget],
        threads=first_line.get("threads"),
        other_kernel=kernel if library == "openblas" else "",
        evaluates_starts=first_line["ccpso_checkpoint"] > 1,
        keeps_open_points=keeps_open_points,
    )


def convert(
    log: bytes,
    problem: PosedProblem,
    method: Method,
    rng: Generator,
    budgets: Sequence[int],
    *,
    threads: int | None = 1,
    other_kernel: str = "",
    evaluates_starts: bool = True,
    keeps_open_points: bool = False,
) -> Conversion:
    """Convert an old log.

    Args:
        budgets: those that the method may have planned by, the likeliest first.
        evaluates_starts: false for version 1, which did not evaluate an `x0` that the method left out.
        keeps_open_points: whether the points of the last batch that have no outcome count as handed out.
    """
    request = {
        "log": log,
        "problem": problem_keywords(describe_problem(problem)) | {"vectorized": problem.function.vectorized},
        "constraint_tolerance": _OLD_TOLERANCE if problem.tolerance_is_default else problem.constraint_tolerance,
        "method": method.name,
        "parameters": dict(method.parameters) if method.is_builtin else {},
        "users_method": None if method.is_builtin else pickling.dumps(method),
        "rng": rng,
        "budgets": list(budgets),
        "threads": threads,
        "evaluates_starts": evaluates_starts,
    }
    answer = _ask_old_program(request, {})
    if other_kernel and len(answer["evaluations"]) < answer["logged"]:
        try:
            second = _ask_old_program(request, {"OPENBLAS_CORETYPE": other_kernel})
        except ValueError:  # This CPU lacks that kernel's instructions.
            second = answer
        answer = max(answer, second, key=lambda each: len(each["evaluations"]))

    writer = EntryWriter()
    records = [writer.record(number, x, _outcome(plain)) for number, x, plain in answer["evaluations"]]
    if keeps_open_points:
        records += [writer.record(number, x, None) for number, x in answer["open_points"]]
    recovered = len(answer["evaluations"])
    return Conversion(
        b"".join(records), recovered, *(answer[key] for key in ("logged", "is_damaged", "method", "budgets"))
    )


def _ask_old_program(request: dict[str, Any], variables: dict[str, str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="ccpso-migration-") as folder:
        request_file, answer_file = Path(folder, "request"), Path(folder, "answer")
        request_file.write_bytes(pickle.dumps(request))
        search_path = [str(Path(__file__).parents[3]), *filter(None, sys.path)]
        done = subprocess.run(
            [sys.executable, "-P", _OLD_PROGRAM, request_file, answer_file],
            env=os.environ | variables | {"PYTHONPATH": os.pathsep.join(search_path)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if done.returncode:
            raise ValueError(
                f"checkpoint: its conversion failed, and it is kept as it is:\n{done.stderr[-_LONGEST_ERROR:]}"
            )
        return dict(pickle.loads(answer_file.read_bytes()))


def _outcome(plain: Any) -> Outcome:
    if isinstance(plain, dict):
        return FailedEvaluation(**plain)
    return plain if isinstance(plain, float) else VectorOutcome(*plain)
