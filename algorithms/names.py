"""Matching names as people type them."""

import difflib
from collections.abc import Iterable

_LEAST_SIMILARITY = 0.6
"""The `difflib` ratio from which a known name is suggested."""
_LEAST_SIMILARITY_OF_A_PARAMETER = 0.72
"""Parameters are few enough to list, which serves better than a far-fetched guess."""
_SHORTEST_PREFIX = 3
"""From this length on, a name is taken for the beginning of a known one."""
_LONGEST_NAME = 200
"""No more of a name than this is compared or repeated in a message."""
_MOST_NAMES_LISTED = 40
_FULL_WIDTH = {ord("\N{FULLWIDTH EXCLAMATION MARK}") - ord("!") + code: code for code in range(ord("!"), ord("~") + 1)}
"""From the forms that a Chinese or Japanese keyboard types to ASCII."""


def canonical(name: str) -> str:
    """The form in which names are compared: letter case, full-width letters and `_` for `-` make no difference."""
    return name.translate(_FULL_WIDTH).strip().lower().replace("_", "-")


_CALLED_ELSEWHERE = {
    "swarm_size population_size": "popsize pop-size npop np n-particles particles swarmsize population swarm-size "
    "population-size",
    "group_sizes group_size": "group-size group-sizes",
}
"""Our parameters, and what other libraries call them."""


def choose(name: str, known: Iterable[str], kind: str) -> str:
    """The member of `known` that `name` stands for, or a ValueError naming the nearest one."""
    spellings = {canonical(word): word for word in known}
    if canonical(name) in spellings:
        return spellings[canonical(name)]
    meant = (ours.split() for ours, theirs in _CALLED_ELSEWHERE.items() if canonical(name) in theirs.split())
    nearest = [canonical(word) for words in meant for word in words if canonical(word) in spellings]
    cutoff = _LEAST_SIMILARITY_OF_A_PARAMETER if kind == "parameter" else _LEAST_SIMILARITY
    nearest = nearest or difflib.get_close_matches(canonical(name)[:_LONGEST_NAME], spellings, n=1, cutoff=cutoff)
    if not nearest and len(name) >= _SHORTEST_PREFIX:
        nearest = [word for word in spellings if word.startswith(canonical(name))]
    if nearest:
        advice = f'did you mean "{spellings[nearest[0]]}"?'
    elif spellings:
        advice = "choose from " + ", ".join(list(spellings.values())[:_MOST_NAMES_LISTED])
    else:
        advice = "there are none"
    raise ValueError(f'no {kind} "{name[:_LONGEST_NAME]}"; {advice}')
