"""Swept parameters: as columns, and which setting did best."""

import json
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from experiments.analysis.statistics.summary import COLUMNS

_PARAMETER = re.compile(r"(\w+)=")
_WORD = re.compile(r"[^\W\d][\w-]*(?=,|$)")


def split(label: str) -> tuple[str, dict[str, Any]]:
    """`name[a=1,b=x]` as the sweep's name and this setting's values. Any other label has no values."""
    name, _, text = label.partition("[")
    text, values, place = text.removesuffix("]"), {}, 0
    while label.endswith("]") and (key := _PARAMETER.match(text, place)):
        try:
            if (word := _WORD.match(text, key.end())) and word[0] not in ("true", "false", "null"):
                values[key[1]], place = word[0], word.end()
            else:
                values[key[1]], place = json.JSONDecoder().raw_decode(text, key.end())
        except ValueError:
            break
        if (place := place + 1) > len(text):
            return name, values
    return label, {}


def sweeps_among(labels: Iterable[str]) -> dict[str, dict[str, dict[str, Any]]]:
    """For each sweep of which several settings are here: each one's label, and its values of what varies."""
    found: dict[str, dict[str, dict[str, Any]]] = {}
    for label in dict.fromkeys(labels):
        name, values = split(label)
        if values:
            found.setdefault(name, {})[label] = values
    for settings in found.values():
        for key in {key for values in settings.values() for key in values}:
            if len({repr(values.get(key)) for values in settings.values()}) == 1:
                settings |= {label: {k: v for k, v in values.items() if k != key} for label, values in settings.items()}
    return {name: settings for name, settings in found.items() if len(settings) > 1}


def with_parameters(rows: pd.DataFrame) -> pd.DataFrame:
    """Runs or a table, with a column for each swept parameter of the algorithms and then of the functions.

    Where its name is taken, `algorithm_` or `function_` goes in front.
    """
    rows = rows.copy()
    for kind in ("algorithm", "function"):
        values = {label: split(label)[1] for label in rows[kind].unique()}
        for key in dict.fromkeys(key for each in values.values() for key in each):
            column = f"{kind}_{key}" if key in rows or key in COLUMNS else key
            plain = {
                label: json.dumps(v) if isinstance(v := each.get(key), list | dict) else v
                for label, each in values.items()
            }
            rows[column] = pd.Series([plain[label] for label in rows[kind]], rows.index, object).convert_dtypes()
    return rows


def best_settings(table: pd.DataFrame, kind: str = "algorithm") -> dict[str, list[str]]:
    """Takes the result of `summarize`. For each sweep, its settings with the best mean rank among its own."""
    other, best = "function" if kind == "algorithm" else "algorithm", {}
    for name, settings in sweeps_among(table[kind]).items():
        centres = table[table[kind].isin(settings)].pivot(
            index=[other, "dimension"], columns=kind, values="judged_mean"
        )
        ranks = centres.dropna(axis=1, how="all").dropna().rank(axis=1).mean().dropna()
        if len(ranks) > 1:
            best[name] = [label for label in settings if ranks.get(label) == ranks.min()]
    return best
