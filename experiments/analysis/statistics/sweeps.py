"""Read swept parameters back from labels, and find the best setting of each sweep."""

import json
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from experiments.analysis.statistics.ordering import is_maximised, standings
from experiments.analysis.statistics.summary import COLUMNS

_PARAMETER = re.compile(r"(\w+)=")
_WORD = re.compile(r"[^\W\d][\w-]*(?=,|$)")

Settings = dict[str, dict[str, Any]]
"""The values of the swept parameters, by the label of each setting."""


def split(label: str) -> tuple[str, dict[str, Any]]:
    """Return the sweep's name and the setting's values in `name[a=1,b=x]`. Any other label has no values."""
    if not label.endswith("]"):
        return label, {}
    name, _, text = label.removesuffix("]").partition("[")
    values = {}
    position = 0
    while position <= len(text):
        parameter = _PARAMETER.match(text, position)
        if not parameter:
            return label, {}
        try:
            values[parameter[1]], end = _read_value(text, parameter.end())
        except ValueError:
            return label, {}
        position = end + 1  # Past the comma.
    return name, values


def _read_value(text: str, start: int) -> tuple[Any, int]:
    """Return the value that `value_text` wrote at this position, and where it ends."""
    word = _WORD.match(text, start)
    if word and word[0] not in ("true", "false", "null"):
        return word[0], word.end()
    return json.JSONDecoder().raw_decode(text, start)


def sweeps_among(labels: Iterable[str]) -> dict[str, Settings]:
    """Return the sweeps of which several settings are among the labels, by name, with only the values that vary."""
    sweeps: dict[str, Settings] = {}
    for label in dict.fromkeys(labels):
        name, values = split(label)
        if values:
            sweeps.setdefault(name, {})[label] = values
    return {name: _without_constants(settings) for name, settings in sweeps.items() if len(settings) > 1}


def is_a_grid(settings: Settings) -> bool:
    """Return whether all settings have the same parameters. Those of different grouping rules need not."""
    return len({frozenset(values) for values in settings.values()}) == 1


def _without_constants(settings: Settings) -> Settings:
    keys = {key for values in settings.values() for key in values}
    varying = {key for key in keys if len({repr(values.get(key)) for values in settings.values()}) > 1}
    return {label: {key: values[key] for key in values if key in varying} for label, values in settings.items()}


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """Return runs or a table with a column added for each swept parameter of the algorithms, then of the functions.

    Where its name is taken, `algorithm_` or `function_` goes in front.
    """
    rows = rows.copy()
    for kind in ("algorithm", "function"):
        settings = {label: split(label)[1] for label in rows[kind].unique()}
        for key in dict.fromkeys(key for values in settings.values() for key in values):
            column = f"{kind}_{key}" if key in rows or key in COLUMNS else key
            by_label = {label: _as_scalar(values.get(key)) for label, values in settings.items()}
            rows[column] = pd.Series([by_label[label] for label in rows[kind]], rows.index, object).convert_dtypes()
    return rows


def _as_scalar(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def best_first(table: pd.DataFrame, kind: str = "algorithm") -> list[str]:
    """Return the algorithms or functions of a result of `summarize`, ordered by their mean rank.

    Unfinished cells are ranked too, by the runs that they have, and cells without any run come last.
    """
    other_kind = "function" if kind == "algorithm" else "algorithm"
    so_far = table.assign(judged_mean=table["judged_mean"].fillna(table[table.attrs["statistic"]]))
    ranks = standings(so_far).groupby([table[other_kind], table["dimension"]]).rank(na_option="bottom")
    return list(ranks.groupby(table[kind], sort=False).mean().sort_values(kind="stable").index)


def best_settings(table: pd.DataFrame, kind: str = "algorithm") -> dict[str, list[str]]:
    """Return, for each sweep in a result of `summarize`, the settings with the best mean rank among its own."""
    other_kind = "function" if kind == "algorithm" else "algorithm"
    best = {}
    for name, settings in sweeps_among(table[kind]).items():
        cells = table[table[kind].isin(settings)]
        if kind == "function" and len(set(is_maximised(cells[cells["runs"] > 0]))) > 1:
            continue  # A profit is neither better nor worse than a cost.
        cells = cells.assign(standing=standings(cells))
        means = cells.pivot(index=[other_kind, "dimension"], columns=kind, values="standing")
        ranks = means.dropna(axis=1, how="all").dropna().rank(axis=1).mean().dropna()
        if len(ranks) > 1:
            best[name] = [label for label in settings if ranks.get(label) == ranks.min()]
    return best
