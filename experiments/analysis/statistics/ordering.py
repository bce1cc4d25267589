"""Which of two runs, or of two cells, is the better one.

A feasible run comes before an infeasible one. Feasible runs are ordered by their cost, and infeasible ones by their
violation. The cost is the value with the sign that makes lower better, so all that compares runs has one direction.
Runs without the columns in COLUMNS are minimised and feasible.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from algorithms.arrays import Floats
from experiments.errors import InputError
from experiments.traces import trace_matrix

COLUMNS = ["maximize", "feasible", "constr_violation"]
"""The columns of a run that say how its value is to be compared."""
PROBLEM = ["function", "dimension"]

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Sample:
    """The outcomes of a cell's runs."""

    costs: Floats
    """Infinite for an infeasible run, whose value must not be compared."""
    violations: Floats
    """Zero for a feasible run."""

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def feasible_costs(self) -> Floats:
        """The costs of the feasible runs, from best to worst."""
        return np.sort(self.costs[self.violations == 0])

    @property
    def is_feasible(self) -> bool:
        """Whether every run is feasible."""
        return not self.violations.any()

    @classmethod
    def of(cls, runs: pd.DataFrame) -> Self:
        """Return the outcomes of these runs, in their order."""
        run_violations = violations(runs)
        return cls(np.where(run_violations > 0, np.inf, costs(runs)), run_violations)

    def take(self, positions: NDArray[np.intp]) -> Self:
        """Return the runs at these positions."""
        return type(self)(self.costs[positions], self.violations[positions])

    def sorted(self) -> Self:
        """Return the runs from best to worst."""
        return self.take(np.lexsort((self.costs, self.violations)))


def is_maximised(rows: pd.DataFrame) -> Mask:
    """Return whether each run, or each row of a table, is of a maximised problem."""
    return _flags(rows, "maximize", default=False)


def any_maximised(rows: pd.DataFrame) -> bool:
    """Return whether any of these runs, or rows of a table, is of a maximised problem."""
    return bool(is_maximised(rows).any())


def signs(rows: pd.DataFrame) -> Floats:
    """Return the factor that turns each row's values into costs, and back: -1 if it is maximised, and else 1."""
    return np.where(is_maximised(rows), -1.0, 1.0)


def costs(runs: pd.DataFrame) -> Floats:
    """Return each run's final value as a cost, whether it is feasible or not. NaN is worse than any number."""
    signed = signs(runs) * runs["best_value"].to_numpy(np.float64)
    return np.where(np.isnan(signed), np.inf, signed)


def cost_traces(runs: pd.DataFrame, counts: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the result of `trace_matrix` with costs for values. They are infinite until a run is feasible."""
    counts, values = trace_matrix(runs, counts)
    return counts, signs(runs)[:, None] * values


def is_constrained(runs: pd.DataFrame) -> Mask:
    """Return whether each run's problem has constraints.

    Any run of the problem may show that, since one whose every evaluation failed has never seen them.
    """
    shows_constraints = ~np.isnan(_stored_violations(runs)) | ~_flags(runs, "feasible", default=True)
    if not shows_constraints.any():
        return shows_constraints
    by_problem = runs[PROBLEM].assign(shows=shows_constraints).groupby(PROBLEM, observed=True)
    return np.asarray(by_problem["shows"].transform("any"), bool)


def violations(runs: pd.DataFrame) -> Floats:
    """Return 0 for each feasible run, and for any other its violation, which is infinite where it is not known."""
    stored = _stored_violations(runs)
    if "feasible" not in runs and (stored > 0).any():
        raise InputError("these runs have a constr_violation, but lack the column feasible; keep both")
    is_infeasible = ~_flags(runs, "feasible", default=True)
    if "best_value" in runs:
        is_infeasible |= is_constrained(runs) & (costs(runs) == np.inf)
    return np.where(is_infeasible, np.where(stored > 0, stored, np.inf), 0.0)


def feasible_counts(runs: pd.DataFrame, by: str | list[str] = "algorithm") -> dict[Any, tuple[int, int]]:
    """Return the counts of feasible runs and of all runs on constrained problems, for each value of these columns."""
    constrained = runs.assign(feasible=violations(runs) == 0)[is_constrained(runs)]
    groups = constrained.groupby(by, sort=False, observed=True)["feasible"]
    return {key: (int(feasible.sum()), len(feasible)) for key, feasible in groups}


def joint_places(sample: Sample, other: Sample) -> tuple[Floats, Floats]:
    """Return the place of each run in the order of both samples together. Equal runs share a place."""
    places = _places(np.append(sample.violations, other.violations), np.append(sample.costs, other.costs))
    return places[: len(sample)], places[len(sample) :]


def standings(table: pd.DataFrame) -> pd.Series:
    """Return a number for each row of a result of `summarize`: lower for a better cell, and NaN if it is unranked.

    Cells are ordered by their share of feasible runs, then by the mean or median of those, and then by the violation.
    """
    judged = table["judged_mean"] * signs(table)
    if "feasible_runs" not in table:
        return judged
    infeasible_share = (1 - table["feasible_runs"] / table["runs"]).fillna(0)
    keys = infeasible_share, judged.fillna(0), table["violation"].fillna(0)
    return pd.Series(_places(*(key.to_numpy(np.float64) for key in keys)), table.index).where(judged.notna())


def has_infeasible_runs(table: pd.DataFrame) -> pd.Series:
    """Return whether each row of a result of `summarize` has an infeasible run."""
    return table.get("feasible_runs", table["runs"]) < table["runs"]


def feasible_total(table: pd.DataFrame) -> tuple[int, int]:
    """Return how many runs on constrained problems are feasible in these rows of a table, and how many there are."""
    if "feasible_runs" not in table:
        return 0, 0
    constrained = table[table["feasible_runs"].notna()]
    return int(constrained["feasible_runs"].sum()), int(constrained["runs"].sum())


def feasible_totals(table: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """Return the result of `feasible_total` for each algorithm that has cells on constrained problems."""
    if "feasible_runs" not in table:
        return {}
    constrained = table[table["feasible_runs"].notna()]
    sums = constrained.groupby("algorithm", sort=False, observed=True)[["feasible_runs", "runs"]].sum()
    return {name: (int(feasible), int(runs)) for name, feasible, runs in sums.itertuples()}


def _places(*keys: Floats) -> Floats:
    """Return the rank of each position when sorted by the first key, then the second and so on. Ties share the mean."""
    # Adding 0.0 turns -0.0 into 0.0, so that the two are sure to tie.
    _, groups, sizes = np.unique(np.column_stack(keys) + 0.0, axis=0, return_inverse=True, return_counts=True)
    midranks: Floats = sizes.cumsum() - (sizes - 1) / 2
    return midranks[groups.ravel()]


def _flags(rows: pd.DataFrame, column: str, *, default: bool) -> Mask:
    if column not in rows:
        return np.full(len(rows), default)
    return np.array(rows[column].astype("boolean").fillna(default), bool)


def _stored_violations(runs: pd.DataFrame) -> Floats:
    if "constr_violation" not in runs:
        return np.full(len(runs), np.nan)
    return np.asarray(pd.to_numeric(runs["constr_violation"]).to_numpy(np.float64, na_value=np.nan))
