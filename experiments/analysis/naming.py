"""Display names: what tables and figures call an algorithm or a function in place of its label."""

import itertools
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from algorithms.names import canonical
from experiments.analysis.statistics.cells import table_dimension
from experiments.definition.schema import KINDS, check_label
from experiments.errors import InputError, at
from experiments.text.anonymity import without_folders
from experiments.text.labels import with_auto_resolved

Rename = Mapping[str, str] | None
"""Display names by label. A sweep's name renames all of its settings, and a label that is absent is ignored."""

_NAME_AND_SUFFIX = re.compile(r"(.+?)(\[.*\]| \(quoted\)| \(published\))")


def display_names(labels: Iterable[str], rename: Rename) -> dict[str, str]:
    """Return the display name of each label. Raise if two would look the same.

    A path that is the value of a swept parameter loses its folders, and gets a number if that makes it ambiguous.
    """
    distinct = list(dict.fromkeys(labels))
    by_key = _by_canonical_label(rename, distinct)
    label_of: dict[str, str] = {}
    for label in distinct:
        name, suffix = _split(label)
        shown = by_key.get(canonical(label)) or by_key.get(canonical(name), name) + suffix
        if suffix and (short := without_folders(shown)) != shown:
            numbered = (short.replace(".../", f"...{number}/") for number in itertools.count(2))
            shown = next(each for each in itertools.chain([short], numbered) if each not in label_of)
        if label_of.setdefault(shown, label) != label:
            raise InputError(f'rename: {label_of[shown]} and {label} would both be shown as "{shown}"')
    return {label: shown for shown, label in label_of.items()}


def renamed(rows: pd.DataFrame, rename: Rename) -> pd.DataFrame:
    """Return runs or a table under their display names.

    Rename last: published results, shifted functions and quoted results are matched by their labels.
    """
    labels = (label for kind in KINDS if kind in rows for label in rows[kind].unique())
    if not rename and all(label == without_folders(label) for label in labels):
        return rows
    names = {kind: display_names(rows[kind].unique(), rename) for kind in KINDS if kind in rows}
    shown = rows.assign(**{kind: rows[kind].map(names[kind]) for kind in names})
    if "function" in rows:
        shown["table_dimension"] = table_dimension(rows)
    if "reference" in rows.attrs:
        shown.attrs = rows.attrs | {"reference": names["algorithm"][rows.attrs["reference"]]}
    return shown


def unused_names(labels: Iterable[str], rename: Rename) -> list[str]:
    """Return the keys of `rename` that stand for none of these labels."""
    distinct = list(dict.fromkeys(labels))
    known = {canonical(word) for label in distinct for word in (label, _split(label)[0])}
    return [word for word in rename or () if canonical(with_auto_resolved(word, known)) not in known]


def _split(label: str) -> tuple[str, str]:
    """Return the label's name, and what follows it: a sweep's setting, "(quoted)" or "(published)"."""
    parts = _NAME_AND_SUFFIX.fullmatch(label)
    return (parts[1], parts[2]) if parts else (label, "")


def _by_canonical_label(rename: Rename, labels: list[str]) -> dict[str, str]:
    if rename is None:
        return {}
    if not isinstance(rename, Mapping) or not all(isinstance(text, str) for pair in rename.items() for text in pair):
        raise InputError('rename: expected a dict of display names by label, such as {"ccpso-rg": "CCPSO-RG"}')
    known = {word for label in labels for word in (label, _split(label)[0])}
    with at("rename"):
        return {canonical(with_auto_resolved(word, known)): check_label(name) for word, name in rename.items()}
