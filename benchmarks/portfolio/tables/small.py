"""The tables on few variables and few evaluations, and on noise."""

import math

import pandas as pd

from benchmarks.measurement import OURS
from benchmarks.pages import Blocks, bold_if, listed, markdown_table
from benchmarks.portfolio import cases, noise, small_real
from benchmarks.portfolio.tables.common import label, rank_table, runs_of, standing

_LEVEL_FACTOR = 1.25
"""On a small case, errors or counts of evaluations within this factor are level."""
_WORSE = "**worse**"


def _real_medians() -> dict[str, pd.DataFrame]:
    runs = runs_of("small-real")
    return {budget: small_real.medians(runs, budget) for budget in small_real.BUDGETS}


def real_ranks() -> str:
    """Tabulate the mean ranks at each budget, and say where random search is ahead and how feasible the results are."""
    paragraphs = []
    for budget, medians in _real_medians().items():
        paragraphs.append(rank_table(f"mean rank after {budget}", small_real.mean_ranks(medians)))
        paragraphs.append(f"Random search has a better median on: {listed(small_real.behind_random_search(medians))}.")
    runs = runs_of("small-real")
    violations = runs.loc[runs["problem"].isin(small_real.CONSTRAINED), "violation"]
    feasible, exact = (violations <= small_real.TOLERANCE).sum(), (violations == 0).sum()
    paragraphs.append(f"Of our {len(violations)} constrained runs, {feasible} end feasible, {exact} with every g ≤ 0.")
    return "\n\n".join(paragraphs)


def real_medians() -> str:
    """Tabulate our median and rank on each problem, beside the best other solver."""

    def text(row: pd.Series) -> str:
        return f"infeasible by {row['violation']:.3g}" if row["violation"] else f"{row['value']:.6g}"

    rows = []
    for budget, medians in _real_medians().items():
        for problem, n in small_real.VARIABLES.items():
            solvers = medians[medians["problem"] == problem].set_index("solver")
            ours, best = solvers.loc[OURS], solvers["rank"].drop(OURS).idxmin()
            rank = f"{ours['rank']:g} of {len(solvers)}"
            rows.append([budget, problem, n, text(ours), rank, f"{text(solvers.loc[best])} by {best}"])
    return markdown_table(["evaluations", "problem", "n", "our median", "our rank", "the best other"], rows)


def real_summary() -> str:
    """Sum up the small real problems."""
    clauses = [
        f"{standing(small_real.mean_ranks(medians)['all'])} after {budget} evaluations"
        for budget, medians in _real_medians().items()
    ]
    return f"its mean rank is {', and '.join(clauses)}."


def _outcome(medians: pd.Series) -> str:
    return f"solved in {medians['solved_at']:,.0f}" if medians["solved_at"] < math.inf else f"{medians['error']:.3g}"


def _verdict(ours: pd.Series, theirs: pd.Series) -> str:
    """Compare the evaluations to solve a case, or the errors if neither solves it."""
    measure = "solved_at" if min(ours["solved_at"], theirs["solved_at"]) < math.inf else "error"
    if ours[measure] > _LEVEL_FACTOR * theirs[measure]:
        return _WORSE
    return "better" if theirs[measure] > _LEVEL_FACTOR * ours[measure] else "level"


def _case_rows() -> list[list[str]]:
    """Return a row for each small case, which begins with its name and ends with its verdict."""
    medians = runs_of("cases").groupby(["case", "solver"])[["solved_at", "error", "repeats"]].median()
    rows = []
    for name, case in cases.CASES.items():
        ours, beside = medians.loc[name, OURS], ["", ""]
        others = {peer: medians.loc[name, peer] for peer in case.peers}
        if case.twin:
            others[f"`auto` on {case.twin}"] = medians.loc[case.twin, OURS]
        if others:
            best, theirs = min(others.items(), key=lambda other: other[1].tolist())
            beside = [f"{_outcome(theirs)} by {best}", _verdict(ours, theirs)]
        rows.append([name, f"{case.budget:,}", _outcome(ours), f"{ours['repeats']:.0f}", *beside])
    return rows


def small_cases() -> str:
    """Tabulate the medians on each small case, beside those of its best peer or of its twin."""
    return markdown_table(["case", "budget", "`auto`", "its repeated points", "beside", "`auto` is"], _case_rows())


def cases_summary() -> str:
    """Count the verdicts on the small cases, and name the losses."""
    verdicts = {name: verdict for name, *_, verdict in _case_rows() if verdict}
    better, level = (list(verdicts.values()).count(verdict) for verdict in ("better", "level"))
    worse = [name for name, verdict in verdicts.items() if verdict == _WORSE]
    return (
        f"Of the {len(verdicts)} that have such a comparison, it is better on {better}, level on {level} and "
        f"**worse on {len(worse)}**: {'; '.join(worse) or 'none'}."
    )


def noisy_sphere() -> str:
    """Tabulate the answers' true errors, and for ours whether they are feasible and `fun` is honest."""
    rows = []
    for case, runs in runs_of("noise").groupby("case", sort=False):
        medians, ours = runs.groupby("solver")["error"].median(), runs[runs["solver"] == OURS]
        errors = [
            bold_if(f"{medians[solver]:.3g}", len(medians) > 1 and medians[solver] == medians.min())
            if solver in medians
            else ""
            for solver in (OURS, *noise.PEERS)
        ]
        feasible = (
            "" if noise.CASES[case].constraint_noise is None else f"{(ours['violation'] == 0).sum()} of {len(ours)}"
        )
        rows.append([case, *errors, feasible, f"{ours['bias'].mean():+.3f}"])
    header = [
        "median true error",
        *map(label, (OURS, *noise.PEERS)),
        "ours truly feasible",
        "our `fun` minus the true value, mean",
    ]
    return markdown_table(header, rows)


def noise_summary() -> str:
    """Sum up the first noisy case."""
    case = next(iter(noise.CASES))
    runs = runs_of("noise")
    medians = runs[runs["case"] == case].groupby("solver")["error"].median()
    others = " and ".join(f"{peer} {medians[peer]:.2g}" for peer in noise.PEERS)
    return f"with {case}, it reaches a true error of {medians[OURS]:.2g} in {noise.BUDGET} evaluations, {others}."


BLOCKS: Blocks = {
    "small real ranks": real_ranks,
    "small real medians": real_medians,
    "cases": small_cases,
    "cases summary": cases_summary,
    "noise": noisy_sphere,
}
