"""The generated blocks of docs/evidence/, computed from the committed runs alone."""

import math
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.constraints.measurements import MEASUREMENTS
from benchmarks.constraints.peers import TOLERANCE
from benchmarks.constraints.trials import FAMILY_BUDGET_PER_VARIABLE, TARGETS, UNITS
from benchmarks.measurement import OURS, measured_blocks
from benchmarks.pages import listed, markdown_table

KIND = "constraints"
LABELS = {OURS: "`auto`", "SLSQP": "SLSQP", "fmin_con2": "`fmin_con2`", "COBYLA": "COBYLA"}

_BBOB_OBJECTIVES = (
    "sphere",
    "separable ellipsoid",
    "linear slope",
    "rotated ellipsoid",
    "discus",
    "bent cigar",
    "different powers",
    "separable Rastrigin",
    "rotated Rastrigin",
)
_FUNCTIONS_PER_OBJECTIVE = 6
"""They differ in their number of constraints."""
_RANKED_DIGITS = 5
"""Costs that agree in this many significant digits share a rank."""


def _runs(name: str) -> pd.DataFrame:
    return MEASUREMENTS[f"constrained-{name}"].recorded()


def _share_of_targets(errors: pd.Series) -> str:
    return f"{(errors.to_numpy()[:, None] <= np.array(TARGETS)).mean():.1%}"


def _bbob(name: str) -> str:
    runs = _runs(name)
    columns = [(solver, budget) for budget in ("50n", "500n") for solver in (OURS, "SLSQP")]

    def row(label: str, own: pd.DataFrame) -> list[str]:
        errors = (own.loc[own["solver"] == solver, f"error_{budget}"] for solver, budget in columns)
        return [label, *map(_share_of_targets, errors)]

    objectives = (runs["function"] - 1) // _FUNCTIONS_PER_OBJECTIVE
    rows = [row(label, runs[objectives == number]) for number, label in enumerate(_BBOB_OBJECTIVES)]
    heading = ("instances " if runs["instance"].nunique() > 1 else "instance ") + ", ".join(
        map(str, sorted(set(runs["instance"])))
    )
    header = [heading, *(f"{LABELS[solver]}, {budget}" for solver, budget in columns)]
    return markdown_table(header, [*rows, row("**all**", runs)])


def _bbob_summary() -> str:
    runs = _runs("bbob-test")

    def shares(solver: str) -> str:
        own = runs[runs["solver"] == solver]
        return " and ".join(_share_of_targets(own[f"error_{budget}"]) for budget in ("50n", "500n"))

    objectives = (runs["function"] - 1) // _FUNCTIONS_PER_OBJECTIVE
    reached = runs["error_500n"].map(lambda error: sum(error <= target for target in TARGETS))
    means = reached.groupby([objectives, runs["solver"]]).mean().unstack()
    behind = [_BBOB_OBJECTIVES[number] for number in means.index[means[OURS] < means["SLSQP"]]]
    return (
        f"Within 50n and 500n evaluations ours reaches {shares(OURS)}, and SLSQP {shares('SLSQP')}. "
        f"Objectives on which SLSQP reaches more targets within 500n: {listed(behind)}."
    )


def _family_runs() -> pd.DataFrame:
    """Return the runs, with a `key` that sorts the feasible ones by their cost before the others by their violation."""
    runs = _runs("families")
    runs["feasible"] = runs["violation"] <= TOLERANCE
    rounded = runs["value"].map(lambda value: float(f"{value:.{_RANKED_DIGITS}g}"))
    runs["key"] = rounded.rank().where(runs["feasible"], len(runs) + runs["violation"].rank())
    return runs


def _families() -> str:
    def entry(runs: pd.DataFrame, solver: str) -> str:
        if solver not in runs.index:
            return ""
        run = runs.loc[solver].to_dict()
        text = f"{run['value']:.{_RANKED_DIGITS}g}" if run["feasible"] else f"infeasible by {run['violation']:.0e}"
        if run["feasible"] and run["key"] == runs["key"].min():
            text = f"**{text}**"
        was_cut_off = run["evaluations"] < FAMILY_BUDGET_PER_VARIABLE * run["dimension"]
        return f"{text} (after {run['evaluations']:,})" if was_cut_off else text

    rows = [
        [*instance, *(entry(runs.set_index("solver"), solver) for solver in LABELS)]
        for instance, runs in _family_runs().groupby(["family", "dimension", "seed"])
    ]
    return markdown_table(["`constrained-`", "n", "seed", *LABELS.values()], rows)


def _ranks() -> str:
    runs = _family_runs()
    keys = runs.pivot(index=["family", "dimension", "seed"], columns="solver", values="key")
    feasible = runs.groupby("solver")["feasible"]
    rows = [["feasible runs", *(f"{feasible.sum()[solver]} of {feasible.size()[solver]}" for solver in LABELS)]]
    for count in range(len(LABELS), 1, -1):
        ranks = keys[list(LABELS)[:count]].dropna().rank(axis=1)
        means = [f"{ranks[solver].mean():.2f}" if solver in ranks else "" for solver in LABELS]
        rows.append([f"mean rank of {count}, on the {len(ranks)} problems that those ran", *means])
    return markdown_table(["", *LABELS.values()], rows)


def _classics() -> str:
    runs = _runs("classics")
    counts = runs[runs["units"] == "as given"].pivot(index="solver", columns="problem", values="evaluations")
    counts = counts[list(dict.fromkeys(runs["problem"]))]
    rows = [
        [LABELS[solver], *(f"{count:.0f}" if count < math.inf else "fails" for count in counts.loc[solver])]
        for solver in (OURS, "SLSQP")
    ]
    return markdown_table(["evaluations", *counts], rows)


def _units() -> str:
    classics, bbob = _runs("classics"), _runs("units")

    def solved(solver: str, units: str) -> str:
        counts = classics.loc[(classics["solver"] == solver) & (classics["units"] == units), "evaluations"]
        return f"{(counts < math.inf).sum()} of {len(counts)}"

    rows = [
        [units, solved(OURS, units), solved("SLSQP", units), _share_of_targets(bbob["error"][bbob["units"] == units])]
        for units in UNITS
    ]
    return markdown_table(["units", "small problems that ours solves", "that SLSQP solves", "our bbob targets"], rows)


BLOCKS = measured_blocks(
    {
        "bbob-development": partial(_bbob, "bbob"),
        "bbob-test": partial(_bbob, "bbob-test"),
        "bbob summary": _bbob_summary,
        "families": _families,
        "ranks": _ranks,
        "classics": _classics,
        "units": _units,
    }
)
