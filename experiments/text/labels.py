"""Match what a user typed against the labels of algorithms and functions."""

import re
from collections.abc import Collection, Sequence

from algorithms.names import canonical, choose
from algorithms.registry import AUTO

MAX_LABEL_LENGTH = 100
_FORMS = ("shifted", "rotated")
"""The words that follow a classic function's name, in their order."""
_MOST_WILDCARDS = 4
"""Each one multiplies the time that a pattern may take to match."""


def choose_label(word: str, labels: Collection[str], kind: str) -> str:
    """Return the label that `word` stands for, or raise a ValueError that names the nearest one.

    A function's "shifted" and "rotated" may stand anywhere, as in `shifted-rastrigin` or "Rotated Ackley".
    """
    if kind != "function" or is_among(word, labels):
        return choose(with_auto_resolved(word, labels), labels, kind)
    reordered = _with_forms_last(word)
    try:
        return choose(reordered, labels, kind)
    except ValueError as error:
        raise ValueError(str(error).replace(f'"{reordered}"', f'"{word}"', 1)) from None


def matching_labels(word: str, labels: Sequence[str], kind: str) -> list[str]:
    """Return the labels that `word` stands for: itself, the settings of the sweep so named, or those matching its *."""
    if not is_among(word, labels) and word.count("*") <= _MOST_WILDCARDS:
        pattern = re.escape(canonical(word)).replace(r"\*", ".*") + r"(\[.*\])?"
        matches = [label for label in labels if re.fullmatch(pattern, canonical(label))]
        if matches:
            return matches
    return [choose_label(word, labels, kind)]


def with_auto_resolved(word: str, labels: Collection[str]) -> str:
    """Return the label that runs of "auto" have, if `word` is that name and no label of its own. Otherwise `word`."""
    resolved = re.sub(r"^auto(?=$|\[)", AUTO, canonical(word))
    return resolved if is_among(resolved, labels) and not is_among(word, labels) else word


def sweep_name(label: str) -> str:
    """Return a label without the swept values: `mine` for `mine[size=2]`."""
    return re.sub(r"\[.*\]$", "", label)


def is_among(word: str, names: Collection[str]) -> bool:
    """Whether `word` is one of the names, apart from letter case and `_` for `-`."""
    return canonical(word) in map(canonical, names)


def _with_forms_last(name: str) -> str:
    words = re.split(r"[-\s,]+", canonical(name))
    forms = [form for form in _FORMS if form in words]
    if not forms:
        return name
    return "-".join([word for word in words if word not in (*_FORMS, "and")] + forms)


def check_label(text: str) -> str:
    """Return the label without the spaces around it. Raise if it is empty, too long or not printable."""
    text = re.sub("[\u00a0\u202f\u3000]", " ", text)  # Hard and wide spaces look like plain ones.
    without_joiners = text.replace("\u200d", "").replace("\u200c", "")  # Persian and emoji need these.
    if not (0 < len(text.strip()) <= MAX_LABEL_LENGTH and without_joiners.isprintable()):
        raise ValueError(f"a name has from 1 to {MAX_LABEL_LENGTH} printable characters, unlike {text[:40]!r}")
    return text.strip()
