"""Matching names as people type them."""

import difflib
from collections.abc import Iterable


def canonical(name: str) -> str:
    """The form in which names are compared: letter case and `_` for `-` make no difference."""
    return name.strip().lower().replace("_", "-")


def choose(name: str, known: Iterable[str], kind: str) -> str:
    """The member of `known` that `name` stands for, or a ValueError naming the nearest one."""
    spellings = {canonical(word): word for word in known}
    if canonical(name) in spellings:
        return spellings[canonical(name)]
    nearest = difflib.get_close_matches(canonical(name)[:200], spellings, n=1, cutoff=0.5)
    if nearest:
        advice = f'did you mean "{spellings[nearest[0]]}"?'
    elif spellings:
        advice = "choose from " + ", ".join(list(spellings.values())[:40])
    else:
        advice = "there are none"
    raise ValueError(f'no {kind} "{name[:200]}"; {advice}')
