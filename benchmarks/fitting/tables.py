"""The generated blocks of docs/evidence/, computed from the committed runs alone."""

import math
from functools import cache, partial

import pandas as pd

from benchmarks.fitting.measurements import (
    DEVELOPMENT_SUITES,
    FILE,
    GRADIENTS,
    MEASUREMENTS,
    NIST_PEERS,
    OUR_SEEDS,
    TEST_SUITES,
)
from benchmarks.measurement import OURS, measured_blocks, require_our_runs
from benchmarks.pages import listed, markdown_table

KIND = "fitting"
LABELS = {
    OURS: "`auto`",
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


@cache
def all_runs() -> pd.DataFrame:
    """Return every run. `solved_at` and `gradients`, which is that over n + 1, are infinite if it failed."""
    runs = pd.read_csv(FILE).sort_values(["suite", "problem", "seed"])
    runs["solved_at"] = runs["solved_at"].fillna(math.inf)
    return runs.assign(gradients=runs["solved_at"] / (runs["variables"] + 1))


def runs_on(*suites: str) -> pd.DataFrame:
    """Return the runs on these suites. Raise NotMeasured if some of ours are missing."""
    runs = all_runs()
    runs = runs[runs["suite"].isin(suites)]
    require_our_runs(runs, OUR_SEEDS)
    return runs


def _median_evaluations(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the median over the seeds, with a row per problem and a column per solver."""
    return runs.groupby(["problem", "solver"], sort=False)["solved_at"].median().unstack()


def _solved(suite: str) -> str:
    runs = runs_on(suite)
    rows = []
    for solver, label in LABELS.items():
        own = runs[runs["solver"] == solver]
        counts = [(own["gradients"] <= multiple).sum() / own["seed"].nunique() for multiple in _MULTIPLES]
        rows.append([label, *(f"{round(count, 1):g}" for count in counts), own["timed_out"].sum()])
    sizes = f"{runs['problem'].nunique()} problems of {runs['variables'].min()} to {runs['variables'].max()} variables"
    header = [f"of {sizes}, solved within", *(f"{multiple}(n+1)" for multiple in _MULTIPLES), "runs out of time"]
    return f"{markdown_table(header, rows)}\n\n{_losses(runs)}"


def _names(problems: pd.Index) -> str:
    return listed(f"`{name}`" for name in problems)


def _losses(runs: pd.DataFrame) -> str:
    """Name the problems on which ours is far behind the best of the peers that are not told the pattern."""
    evaluations = _median_evaluations(runs[runs["solver"] != "scipy-pattern"])
    ours, best = evaluations[OURS], evaluations.drop(columns=OURS).min(axis=1)
    failed = evaluations.index[(ours == math.inf) & (best < math.inf)]
    slow = evaluations.index[(ours < math.inf) & (ours > 2 * best)]
    return (
        f"Problems that a peer solves without being told the pattern, and ours does not: {_names(failed)}. "
        f"Those on which ours takes more than twice the evaluations of such a peer: {_names(slow)}."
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
        ours, scipy = evaluations[OURS] < math.inf, evaluations["scipy"] < math.inf
        ratios = (evaluations[OURS] / evaluations["scipy"])[ours & scipy]
        counts = (ours & scipy).sum(), (ours & ~scipy).sum(), (scipy & ~ours).sum()
        rows.append([half, len(evaluations), *counts, f"{ratios.median():.2f}", f"{ratios.max():.2f}"])
    header = ["", "dense problems", "both solve", "only ours", "only SciPy", "median ratio", "largest ratio"]
    return markdown_table(header, rows)


def _nist(suite: str) -> str:
    """Tabulate how many certified sums each solver reaches. Ours counts by its median run."""
    runs = runs_on(suite)
    evaluations = _median_evaluations(runs)
    is_solved = evaluations < math.inf
    by_all = evaluations[is_solved.all(axis=1)]
    rows = [
        [
            LABELS[solver],
            is_solved[solver].sum(),
            f"{by_all[solver].median():.0f}",
            _names(evaluations.index[~is_solved[solver]]),
        ]
        for solver in (OURS, *NIST_PEERS)
    ]
    header = [
        "",
        f"reached, of {len(evaluations)}",
        f"median evaluations on the {len(by_all)} that all reach",
        "missed",
    ]
    return markdown_table(header, rows)


def _certified_deviations() -> str:
    runs = MEASUREMENTS["nist-errors"].recorded()
    solved = runs[runs["is_solved"]]
    worst = solved.loc[solved["digits"].idxmin()]
    return (
        f"It solves {len(solved)} of NIST's {len(runs)} starts. On those, every standard error has at least "
        f"{worst['digits']:.1f} of the certified digits (`{worst['problem']}` has the fewest), and the median problem "
        f"has {solved['digits'].median():.1f}."
    )


def _coverage() -> str:
    rows = [
        [
            model,
            f"{runs['with_an_interval'].sum()} of {runs['parameters'].sum()}",
            f"{runs['covered'].sum() / runs['parameters'].sum():.1%}",
            f"{runs['evaluations'].median():.0f}",
        ]
        for model, runs in MEASUREMENTS["coverage"].recorded().groupby("model", sort=False)
    ]
    return markdown_table(["model", "parameters with an interval", "cover the truth", "median evaluations"], rows)


BLOCKS = measured_blocks(
    {
        **{suite: partial(_solved, suite) for suite in PROFILED_SUITES},
        **{suite: partial(_nist, suite) for suite in ("nist-first", "nist-second")},
        "large": _large,
        "dense": _dense,
        "certified deviations": _certified_deviations,
        "coverage": _coverage,
    }
)
