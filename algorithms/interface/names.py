"""The names of the variables, from `names=` or from a pandas `x0`, and the keywords that may be given by name."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from algorithms.names import choose

_MASKS = ("log_scale", "integrality")
_PER_VARIABLE = ("x0", "bounds", "x_scale", *_MASKS)
_MENTION = re.compile(r"\b[vV]ariable (\d+)\b|^x0\[(\d+)\]")


def read_names(given: Any, x0: Any, bounds: Any) -> tuple[str, ...] | None:
    """Return the names that are given, or else the labels of `x0` or of the bounds if they are text, or else None."""
    if given is None:
        given = _labels(x0, of_columns=True) or (list(bounds) if isinstance(bounds, Mapping) else None)
        if given is None:
            return None
    names = None if isinstance(given, str | set | frozenset) or not np.iterable(given) else list(given)
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f'names: expected a text for each variable, as in ["rate", "mass"]; got {repr(given)[:60]}')
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f'names: "{name}" stands for {count} variables')
    return tuple(map(str, names))


def in_order_of(names: tuple[str, ...] | None, keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords with whatever is given by name turned into a list in the order of the variables."""
    ordered = dict(keywords)
    for key in _PER_VARIABLE:
        given: Any = keywords.get(key)
        listed: Any = [given] if isinstance(given, str) and names else given if np.iterable(given) else None
        is_a_mask = key in _MASKS and listed is not None and not isinstance(listed, str | Mapping)
        if is_a_mask and (names or len(listed)) and all(isinstance(each, str) for each in listed):
            if names is None:
                raise ValueError(f"{key}: a list of names needs `names`, or a pandas `x0`")
            _check_known(key, listed, names)
            ordered[key] = [name in set(listed) for name in names]
        elif names is not None and (labels := _labels(given, of_columns=key == "x0")) is not None:
            _check_known(key, labels, names)
            if missing := [name for name in names if name not in labels]:
                raise ValueError(f'{key}: there is no entry for "{missing[0]}"')
            is_by_rows = hasattr(given, "columns") and key != "x0"
            entries = [(given.loc if is_by_rows else given)[name] for name in names]
            ordered[key] = np.transpose(entries) if key == "x0" else [_plain(each) for each in entries]
    return ordered


def by_name(text: str, names: tuple[str, ...] | None) -> str:
    """Return one of our messages with each variable's name in place of its number."""
    if names is None:
        return text

    def named(mention: re.Match[str]) -> str:
        number = int(mention[1] or mention[2])
        if number >= len(names):
            return mention[0]
        return f'{mention[0].rstrip("0123456789")}"{names[number]}"' if mention[1] else f'x0["{names[number]}"]'

    return _MENTION.sub(named, text)


@contextmanager
def errors_by_name(names: tuple[str, ...] | None) -> Iterator[None]:
    """Let a ValueError of the block speak of variables by their names."""
    try:
        yield
    except ValueError as error:
        if names is None:
            raise
        raise ValueError(by_name(str(error), names)) from None


def _labels(given: Any, *, of_columns: bool) -> list[str] | None:
    """Return the keys of a dict, or the labels of a Series or of a DataFrame's columns or rows, if all are text."""
    if isinstance(given, Mapping):
        labels = list(given)
    elif hasattr(given, "loc"):
        labels = list(given.columns if of_columns and hasattr(given, "columns") else given.index)
    else:
        return None
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _check_known(key: str, labels: Any, names: tuple[str, ...]) -> None:
    for label in set(labels) - set(names):
        try:
            advice = f'did you mean "{choose(label, names, "variable")}"?'
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
        raise ValueError(f'{key}: no variable "{label}"; {advice}')


def _plain(entry: Any) -> Any:
    return entry.tolist() if hasattr(entry, "tolist") else entry
