"""Advice for two mistakes that valid TOML can have: a key below a [table], and a misspelt `file.py:name`."""

import re
from collections.abc import Collection, Iterable

from experiments.text.labels import is_among

TOP_LEVEL_KEYS = (
    *("name", "algorithms", "functions", "dimensions", "seeds", "budget", "compare", "tolerance", "tables_at"),
    *("test", "correction", "timeout", "memory", "cpus", "gpus", "rename", "cec2013_data", "cec2010_data"),
)
"""The keys that apply to the whole experiment."""
_LONGEST_EXAMINED = 1200
"""The time that the patterns here take grows faster than the text."""


def top_level_keys_among(keys: Iterable[str], declared: Collection[str] = ()) -> list[str]:
    """Return those of a table's keys that belong to the whole experiment, unless its code has declared them."""
    return [key for key in keys if is_among(key, TOP_LEVEL_KEYS) and not is_among(key, declared)]


def move_up(key: str) -> str:
    """Return the advice for a key that TOML has put into a table, because it stands below that table's heading."""
    return f"to set `{key}` for the experiment, move it above the first [table]"


def check_no_top_level_key(keys: Iterable[str], declared: Collection[str] = ()) -> None:
    """Raise if a key of the whole experiment stands in a table that has no use for it."""
    misplaced = top_level_keys_among(keys, declared)
    if misplaced:
        raise ValueError(f'no parameter "{misplaced[0]}"; {move_up(misplaced[0])}')


def check_code_reference(use: object) -> None:
    """Raise if `use` is `file.py:name` as other tools write it, such as `file.py::name` or `file.py:name()`."""
    if not isinstance(use, str):
        return
    text = use.strip()
    if len(text) > _LONGEST_EXAMINED:
        raise ValueError(f"expected at most {_LONGEST_EXAMINED:,} characters, got {len(text):,}")
    found = re.fullmatch(r"(.+\.py)(?:[.#/@\s]+|\s*::+\s*|:(?=.*\(\)$))([^\W\d][\w.]*)(?:\(\))?", text)
    found = found or re.fullmatch(r"([\w.]+)(?:::+|:(?=.*\(\)$))([^\W\d][\w.]*)(?:\(\))?", text)
    if found and not text.endswith(".py"):
        raise ValueError(f'write "{found[1]}:{found[2]}", with one colon between the file or module and the name')
