"""The settings of an experiment's tables, read from the column `study` of its runs.

Each is read only where the caller has not chosen it. Rows of several experiments must then agree on it.
"""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from algorithms.arrays import Floats
from algorithms.names import choose
from experiments.analysis.statistics.cells import SOLVED
from experiments.analysis.statistics.ordering import PROBLEM, Mask, is_maximised
from experiments.analysis.statistics.significance.samples import TESTS
from experiments.definition.quantities import in_rising_order
from experiments.definition.schema import CORRECTION_CHOICES
from experiments.errors import InputError, at
from experiments.functions import REACHING_ZERO
from experiments.grid import DISPLAY_NAMES
from experiments.text.display_names import Rename, checked_names
from experiments.text.labels import is_among
from experiments.text.wording import listing_of_some

DEFAULT_TEST = "ranksum"
DEFAULT_CORRECTION = "row"
_DEFAULT_NAME = "results"


def chosen_test(runs: pd.DataFrame, test: str | None = None) -> str:
    """Return the given test, or else the experiment's."""
    with at("test"):
        return choose(test or _agreed_word(runs, "test", DEFAULT_TEST), TESTS, "test")


def chosen_correction(runs: pd.DataFrame, correction: str | None = None) -> str:
    """Return the given reach of Holm's correction, or else the experiment's."""
    with at("correction"):
        word = correction or _agreed_word(runs, "correction", DEFAULT_CORRECTION)
        return choose(word, CORRECTION_CHOICES, "correction")


def compared_pair(runs: pd.DataFrame, algorithms: Collection[str]) -> list[str] | None:
    """Return the experiment's `compare`, if it has one and both of its labels are among the algorithms."""
    pairs = [study["compare"] for study in _studies(runs).values() if study.get("compare")]
    present = {tuple(pair) for pair in pairs if all(is_among(name, algorithms) for name in pair)}
    with at("compare"):
        _check_agreement({" against ".join(pair) for pair in present})
    return list(present.pop()) if present else None


def tolerances(runs: pd.DataFrame, tolerance: float | None = None) -> Floats:
    """Return the value below which each run counts as solved, or 0 if there is none.

    That is the given tolerance, or else the experiment's, or else 1e-8 on the problems whose values are errors.
    """
    if tolerance is not None:
        if not 0 <= tolerance < np.inf:
            raise InputError(f"tolerance: expected a finite number of at least 0, got {tolerance}")
        return np.full(len(runs), float(tolerance))
    by_default = np.where(are_errors(runs), SOLVED, 0.0)
    named = {text: study.get("tolerance") for text, study in _studies(runs).items()}
    values = {value for value in named.values() if value is not None}
    if not values:
        return by_default
    follows_default = runs["study"].isin([text for text, value in named.items() if value is None]).to_numpy()
    with at("tolerance"):
        _check_agreement({repr(float(value)) for value in (*values, *np.unique(by_default[follows_default]))})
    return np.full(len(runs), float(values.pop()))


def are_errors(runs: pd.DataFrame) -> Mask:
    """Return whether the values on each run's problem are errors: it has an optimal value, or its minimum is 0."""
    known = np.zeros(len(runs), bool)
    if "optimal_value" in runs:
        known |= runs["optimal_value"].notna().to_numpy()
    if "function_source" in runs:
        sources = runs["function_source"]
        reaching_zero = [source for source in sources.dropna().unique() if source.rpartition("@")[0] in REACHING_ZERO]
        known |= sources.isin(reaching_zero).to_numpy() & ~is_maximised(runs)
    by_problem = runs[PROBLEM].assign(known=known).groupby(PROBLEM, observed=True)
    return np.asarray(by_problem["known"].transform("any"), bool)


def experiment_name(runs: pd.DataFrame) -> str:
    """Return the experiment's name, or a neutral one for rows of several or of none."""
    names = {study.get("name") or _DEFAULT_NAME for study in _studies(runs).values()}
    return names.pop() if len(names) == 1 else _DEFAULT_NAME


def table_budgets(runs: pd.DataFrame) -> list[int | str]:
    """Return each count or formula that is in the `tables_at` of one of the rows' experiments."""
    return in_rising_order(count for study in _studies(runs).values() for count in study.get("tables_at") or ())


def all_names(rows: pd.DataFrame, rename: Rename = None) -> dict[str, str]:
    """Return the display names of the rows' experiments, and over them the given ones.

    A table that was made from runs has no column `study`, and carries its names in `attrs`.
    """
    stored = dict(rows.attrs.get(DISPLAY_NAMES, {}))
    for study in _studies(rows).values():
        stored |= study.get("rename") or {}
    given = checked_names(rename)
    return {label: name for label, name in stored.items() if label not in given} | given


def _studies(runs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return the settings that each distinct text in the column `study` holds.

    Any other text there is a user's own, such as a label that tells two folders apart.
    """
    texts = runs["study"].dropna().unique() if "study" in runs else ()
    return {text: json.loads(text) for text in texts if isinstance(text, str) and text.startswith('{"')}


def _agreed_word(runs: pd.DataFrame, key: str, default: str) -> str:
    words = {study.get(key) or default for study in _studies(runs).values()}
    _check_agreement(words)
    return words.pop() if words else default


def _check_agreement(values: set[str]) -> None:
    if len(values) > 1:
        raise ValueError(
            f"these runs come from experiments that disagree on it ({listing_of_some(sorted(values))}); choose it "
            'by its keyword, or give all rows the first one\'s settings: runs.assign(study=runs["study"].iloc[0])'
        )
