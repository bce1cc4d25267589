"""Matching names as people type them."""

import difflib
from collections.abc import Iterable


def canonical(name: str) -> str:
    """The form in which names are compared: letter case and `_` for `-` make no difference."""
    return name.strip().lower().replace("_", "-")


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
    # Parameters are few enough to list, which serves better than a far-fetched guess.
    cutoff = 0.72 if kind == "parameter" else 0.6
    nearest = nearest or difflib.get_close_matches(canonical(name)[:200], spellings, n=1, cutoff=cutoff)
    nearest = nearest or [word for word in spellings if len(name) > 2 and word.startswith(canonical(name))]
    if nearest:
        advice = f'did you mean "{spellings[nearest[0]]}"?'
    elif spellings:
        advice = "choose from " + ", ".join(list(spellings.values())[:40])
    else:
        advice = "there are none"
    raise ValueError(f'no {kind} "{name[:200]}"; {advice}')
