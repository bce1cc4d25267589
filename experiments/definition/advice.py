"""Advice for the mistakes that people make in an experiment file, mostly by writing Python where TOML is needed."""

import re
import tomllib
from collections.abc import Collection, Iterable

from experiments.labels import is_among

TOP_LEVEL_KEYS = (
    *("name", "algorithms", "functions", "dimensions", "seeds", "budget", "compare", "tolerance", "tables_at"),
    *("test", "correction", "timeout", "memory", "cec2013_data", "cec2010_data"),
)
"""The keys that apply to the whole experiment."""
_LONGEST_QUOTE = 120
_LONGEST_EXAMINED = 1200
"""The time that the patterns here take grows faster than the text."""
_STRING = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'""")
_GENERAL_ADVICE = 'in TOML, names go in quotes, lists in [brackets], and 200,000 is 200_000 or "200,000"'
_ADVICE_BY_PATTERN = (
    (r"^(//|;|%|--)", "a comment starts with #"),
    (r'^[\w"-]+\s*:', "write key = value, with = instead of :"),
    (r'\{[^=]*:|\{.*,\s*[\w"]+\s*:', "inside { }, write key = value, with = instead of :"),
    (r"[=,\[]\s*(?!true|false)(?i:true|false|yes|no|on|off)\b(?!-)", "write true or false, in lower case"),
    (r"=\s*(?i:none|null|nil)\b|=$", "TOML has no empty value; leave the key out"),
    (r"\brange\(|\d\s*(\.\.|:)\s*\d", "TOML has no ranges; list the values in [brackets]. For seeds, a count will do"),
    (r"[=,\[]\s*\(", "write lists in [square brackets], not in (round ones): [-3, 3]"),
    (r"[=,\[]\s*[-+]?\.\d", "a number needs a digit before its point: 0.5, not .5"),
    (r"[=,\[]\s*[-+]?\d+\.(?![\d.])", "a number needs a digit after its point: 5.0, not 5."),
    (r"[=,\[]\s*[-+]?0\d", "a number cannot start with 0: write 5, not 05"),
    (r"=\s*[-+]?\d{1,3}(,\d{3})+$", 'write 200,000 as 200_000 or "200,000", and a list in [brackets]'),
    (r"=\s*[-+]?0,\d+([eE][-+]?\d+)?$", "write decimals with a point: 0.5, not 0,5"),
    (r"(?i)^budget\s*=.*[\d\s][*×x]|^budget\s*=.*\d\s*[dn]\b", 'a formula goes in quotes, such as "5000*D"'),
    (r"\d\s*(\*\*?|\^|/)\s*[-\w]|\b(np|numpy|math)\.", "TOML does no arithmetic; write the number itself, such as 1e5"),
    (r"[,;]$(?<!\d,)|=[^\[,]*[,;]$", "a line ends without a comma or semicolon, unless it is inside a list"),
    (r"=[^\[{]*,", "several values go in [brackets], and names in quotes"),
)
"""The first pattern that matches a line, with its strings emptied and its comment removed, gives the advice."""


def explain_toml_error(error: tomllib.TOMLDecodeError, text: str, *, encoding_is_guessed: bool) -> str:
    """Return the parser's message, the line that it points to, and the advice that fits that line."""
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    if place and int(place[1]) <= len(lines):
        line = lines[int(place[1]) - 1].strip()
    elif "Unclosed" in str(error) or "Unterminated" in str(error):
        return f"{error}; a bracket or quote is never closed"
    else:  # It says "at end of document".
        line = lines[-1].strip()
    advice = _advice_for(line[:_LONGEST_EXAMINED], str(error), encoding_is_guessed=encoding_is_guessed)
    return f"{error}: `{line[:_LONGEST_QUOTE]}`; {advice}"


def _advice_for(line: str, message: str, *, encoding_is_guessed: bool) -> str:
    heading = re.match(r"(\[\[?)\s*(algorithm|function)(s?)\s*([.:\s])\s*([^\]]+)\]", line, re.IGNORECASE)
    if heading:
        brackets, kind, plural, separator, label = heading.groups()
        label = label.strip()
        is_bare_label = re.fullmatch(r"[A-Za-z0-9_-]+|\".*\"|'.*'", label)
        if plural or brackets == "[[" or separator != "." or not is_bare_label:
            quoted = label if is_bare_label else f'"{label}"'
            return f"write this heading as [{kind}.{quoted}], and list {label} in `{kind.lower()}s`"
    if "overwrite" in message or "twice" in message:
        return "give each key once"
    if line.startswith(("```", "~~~")):
        return "that is a Markdown fence; delete it, and any text outside the fences"
    if encoding_is_guessed and not line.isascii():  # In Shift JIS, GBK and Big5 a second byte may be a backslash.
        return "the file is not UTF-8, and its code page is unknown; save it as UTF-8"
    if "\\" in line:
        return "write paths with / instead of \\"
    code = _STRING.sub('""', line).partition("#")[0].strip()
    return next((advice for pattern, advice in _ADVICE_BY_PATTERN if re.search(pattern, code)), _GENERAL_ADVICE)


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
