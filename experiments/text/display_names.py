"""Display names: what tables and figures call an algorithm or a function in place of its label."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from algorithms.names import canonical
from experiments.errors import InputError, at
from experiments.text.anonymity import without_folders
from experiments.text.labels import check_label, with_auto_resolved
from experiments.text.mathematics import plain, with_formulas

Rename = Mapping[str, str] | None
"""Display names by label. A sweep's name renames all of its settings, and a label that is absent is ignored."""

_NAME_AND_SUFFIX = re.compile(r"(.+?)(\[.*\]| \(quoted\)| \(published\))")
_PARAMETER = re.compile(r"[\[,](\w+)=")


def check_display_name(name: Any) -> str:
    """Return a name for tables and figures as it was given, or raise if it or a formula in it cannot be shown."""
    if not isinstance(name, str):
        raise ValueError(f"expected a name in quotes, got {repr(name)[:40]}; quote a label that has a dot, too")
    if "$" in name and re.search(r"[\a\b\f\n\r\t\v]", name):  # As "\beta" and "\theta" are read.
        raise ValueError(
            f"a backslash in {name[:40]!r} was read as an escape; write '...' in TOML, or r'...' in Python"
        )
    with_formulas(check_label(name))
    return check_label(name)


def checked_names(rename: Rename) -> dict[str, str]:
    """Return the keyword `rename` as a dict, or raise if it is no mapping of texts."""
    if rename is None:
        return {}
    if not isinstance(rename, Mapping) or not all(isinstance(text, str) for pair in rename.items() for text in pair):
        raise InputError('rename: expected a dict of display names by label, such as {"ccpso-rg": "CCPSO-RG"}')
    return dict(rename)


def display_names(labels: Iterable[str], rename: Rename) -> dict[str, str]:
    """Return the display name of each label, with its formulas set apart. Raise if two would look the same.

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
            raise InputError(f'rename: {label_of[shown]} and {label} would both be shown as "{plain(shown)}"')
    return {label: shown for shown, label in label_of.items()}


def unused_names(labels: Iterable[str], rename: Rename) -> list[str]:
    """Return the keys of `rename` that stand for none of these labels, nor for a parameter that they sweep."""
    distinct = list(dict.fromkeys(labels))
    known = {canonical(word) for label in distinct for word in (label, _split(label)[0])}
    known |= {canonical(parameter) for label in distinct for parameter in _PARAMETER.findall(_split(label)[1])}
    return [word for word in rename or () if canonical(with_auto_resolved(word, known)) not in known]


def _split(label: str) -> tuple[str, str]:
    """Return the label's name, and what follows it: a sweep's setting, "(quoted)" or "(published)"."""
    parts = _NAME_AND_SUFFIX.fullmatch(label)
    return (parts[1], parts[2]) if parts else (label, "")


def _by_canonical_label(rename: Rename, labels: list[str]) -> dict[str, str]:
    known = {word for label in labels for word in (label, _split(label)[0])}
    with at("rename"):
        return {
            canonical(with_auto_resolved(word, known)): with_formulas(check_display_name(name))
            for word, name in checked_names(rename).items()
        }
