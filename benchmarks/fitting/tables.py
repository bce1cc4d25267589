"""The generated blocks of docs/fitting.md, computed from the committed runs alone."""

import math
from functools import cache, partial

import pandas as pd

from benchmarks.fitting.measure import GRADIENTS, RUNS
from benchmarks.fitting.problems import DEVELOPMENT_SUITES, TEST_SUITES
from benchmarks.fitting.solvers import OURS
from benchmarks.pages import Blocks, markdown_table

KIND = "fitting"
LABELS = {
    OURS: f"`{OURS}`",
    "scipy": "SciPy",
    "scipy-scaled": "SciPy, scaled",
    "scipy-pattern": "SciPy, told the pattern",
    "dfo-ls": "DFO-LS",
}
PROFILED_SUITES = {
    "cartis-roberts-development": "Cartis and Roberts, development half",
    "more-wild": "Moré and Wild, development",
    "cartis-roberts-test": "Cartis and Roberts, test half",
}

_MULTIPLES = (1, 2, 5, GRADIENTS)
_NOT_RUN = "The test problems have not been run."


@cache
def _runs() -> pd.DataFrame:
    """Return every run. `solved_at` and `gradients`, which is that over n + 1, are infinite if it failed."""
    runs = pd.concat([pd.read_csv(RUNS / f"{solver}.csv").assign(solver=solver) for solver in LABELS])
    runs["solved_at"] = runs["solved_at"].fillna(math.inf)
    return runs.assign(gradients=runs["solved_at"] / (runs["variables"] + 1))


def runs_on(*suites: str) -> pd.DataFrame:
    """Return the runs on these suites."""
    runs = _runs()
    return runs[runs["suite"].isin(suites)]


def _median_evaluations(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the median over the seeds, with a row per problem and a column per solver."""
    return runs.groupby(["problem", "solver"], sort=False)["solved_at"].median().unstack()


def _solved(suite: str) -> str:
    runs = runs_on(suite)
    if runs.empty:
        return _NOT_RUN
    rows = []
    for solver, own in runs.groupby("solver", sort=False):
        counts = [(own["gradients"] <= multiple).sum() / own["seed"].nunique() for multiple in _MULTIPLES]
        rows.append([LABELS[str(solver)], *(f"{round(count, 1):g}" for count in counts), own["timed_out"].sum()])
    sizes = f"{runs['problem'].nunique()} problems of {runs['variables'].min()} to {runs['variables'].max()} variables"
    header = [f"of {sizes}, solved within", *(f"{multiple}(n+1)" for multiple in _MULTIPLES), "runs out of time"]
    return f"{markdown_table(header, rows)}\n\n{_losses(runs)}"


def _losses(runs: pd.DataFrame) -> str:
    """Name the problems on which ours is far behind the best of the peers that are not told the pattern."""
    evaluations = _median_evaluations(runs[runs["solver"] != "scipy-pattern"])
    if OURS not in evaluations or evaluations.shape[1] == 1:
        return ""
    ours, best = evaluations[OURS], evaluations.drop(columns=OURS).min(axis=1)
    failed = evaluations.index[(ours == math.inf) & (best < math.inf)]
    slow = evaluations.index[(ours < math.inf) & (ours > 2 * best)]

    def listed(names: pd.Index) -> str:
        return ", ".join(f"`{name}`" for name in names) or "none"

    return (
        f"Problems that a peer solves without being told the pattern, and ours does not: {listed(failed)}. "
        f"Those on which ours takes more than twice the evaluations of such a peer: {listed(slow)}."
    )


def _evaluations(runs: pd.DataFrame) -> str:
    """Return the median evaluations of the runs that succeeded, and how many those are unless all did."""
    solved = runs.loc[runs["solved_at"] < math.inf, "solved_at"]
    if solved.empty:
        return "out of time" if runs["timed_out"].any() else "not solved"
    share = "" if len(solved) == len(runs) else f" ({len(solved)} of {len(runs)} runs)"
    return f"{solved.median():,.0f}{share}"


def _large() -> str:
    runs = runs_on("broyden", "calibrations")
    names = ("Broyden, " + runs["problem"]).where(runs["suite"] == "broyden", "`" + runs["problem"].str[:-2] + "`")
    rows = [
        [name, f"{own['variables'].iloc[0]:,}", *(_evaluations(own[own["solver"] == solver]) for solver in LABELS)]
        for name, own in runs.groupby(names.to_numpy(), sort=False)
    ]
    return markdown_table(["evaluations to solve", "n", *LABELS.values()], rows)


def _dense() -> str:
    rows = []
    for half, suites in (("development", DEVELOPMENT_SUITES), ("test", TEST_SUITES)):
        runs = runs_on(*suites)
        evaluations = _median_evaluations(runs[runs["dense"]])
        if not {OURS, "scipy"} <= set(evaluations):
            continue
        ours, scipy = evaluations[OURS] < math.inf, evaluations["scipy"] < math.inf
        ratios = (evaluations[OURS] / evaluations["scipy"])[ours & scipy]
        counts = (ours & scipy).sum(), (ours & ~scipy).sum(), (scipy & ~ours).sum()
        rows.append([half, len(evaluations), *counts, f"{ratios.median():.2f}", f"{ratios.max():.2f}"])
    header = ["", "dense problems", "both solve", "only ours", "only SciPy", "median ratio", "largest ratio"]
    return markdown_table(header, rows)


BLOCKS: Blocks = {**{suite: partial(_solved, suite) for suite in PROFILED_SUITES}, "large": _large, "dense": _dense}
