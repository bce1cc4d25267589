"""Read the key `grouping` in a built-in algorithm's table, which may name a user's rule, or sweep several."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from algorithms.callables.pickling import name_of
from algorithms.names import canonical
from algorithms.parts.grouping import check_grouping
from experiments.definition.sweeps import value_text
from experiments.definition.values import as_plain_data, is_user_code

KEY = "grouping"


def groupings_in(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return each grouping that a table gives, by its text in a sweep's labels.

    A user's rule is its callable or its "file.py:name", and any other grouping is checked.
    """
    given = [as_plain_data(value) for word, value in table.items() if canonical(str(word)) == KEY]
    if not given:
        return {}
    if len(given) > 1:
        raise ValueError("it is given twice; keep one")
    entries = given[0] if _is_sweep(given[0]) else given
    checked = [entry if is_user_code(entry) else check_grouping(entry) for entry in entries]
    distinct = [entry for number, entry in enumerate(checked) if entry not in checked[:number]]
    seen: Counter[str] = Counter()
    by_text = {}
    for entry in distinct:
        name = _name(entry)
        seen[name] += 1
        is_shared = sum(_name(other) == name for other in distinct) > 1
        by_text[value_text(f"{name}-{seen[name]}" if is_shared else name)] = entry
    return by_text


def _is_sweep(given: Any) -> bool:
    """Return whether a value lists groupings. A list of lists of indices is only one."""

    def is_grouping(entry: Any) -> bool:
        has_groups = isinstance(entry, list) and any(isinstance(group, list | range | set) for group in entry)
        return has_groups or isinstance(entry, str) or callable(entry)

    return isinstance(given, list) and any(map(is_grouping, given))


def _name(grouping: Any) -> str:
    if isinstance(grouping, str):
        return grouping.rpartition(":")[2].strip()
    return name_of(grouping) if callable(grouping) else "listed"
