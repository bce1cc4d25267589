"""Keeping the values of environment variables and the user's folders out of what a results folder stores.

Each is replaced by a reference, as in `https://${TOKEN}@example.org` or `${HOME}/data.csv`, and `$` by `$$`.
"""

import os
import re
import sysconfig
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from algorithms.callables.environment import describes_the_session

TAG = "$text"
"""In JSON, the one key of a table that stands for a text with references."""
_HOME, _WORKING_FOLDER, _PACKAGES = "HOME", "PWD", "SITE_PACKAGES"
_SECRETS_NAME = re.compile("TOKEN|SECRET|PASS|PWD|KEY|PIN$|AUTH|CRED|LICEN[CS]E", re.IGNORECASE)
_TELLING_WHO = ("USER", "USERNAME", "LOGNAME", "HOSTNAME", "OLDPWD", "PATH", "PYTHONPATH", "LD_LIBRARY_PATH")
"""Variables of the login that may identify the user. They count only as the whole text, and its others not at all."""
_SHORTEST_SECRET = 4
"""Of a variable that is named like a secret."""
_SHORTEST_VALUE = 8
"""Of any other variable. A shorter value, such as "1" or "true", is in the user's text by chance."""
_LONGEST_WORD = 15
"""Letters alone, up to this many, may be part of a longer text by chance. They count only as the whole text."""
_REFERENCE = re.compile(r"\$(?:\$|\{([^}]+)\})")


class Concealer:
    """Replaces this process's environment values and folders by references.

    Args:
        code_folders: further folders, which have the user's code. Where they are not known, the working folder
            stands in for them.

    Attributes:
        used: the value of each reference that has been made.
    """

    def __init__(self, code_folders: Iterable[str] = ()) -> None:
        self.used: dict[str, str] = {}
        self._names, self._pattern = _concealed_values(tuple(os.environ.items()), str(Path.cwd()), tuple(code_folders))

    def conceal(self, text: str) -> str | None:
        """Return the text with references, or None if it needs none."""
        parts = self._pattern.split(text)
        if len(parts) == 1:
            return None
        self.used |= {self._names[value]: value for value in parts[1::2]}
        parts[::2] = [part.replace("$", "$$") for part in parts[::2]]
        parts[1::2] = [f"${{{self._names[value]}}}" for value in parts[1::2]]
        return "".join(parts)


def concealed(text: str) -> str:
    """Return the text as it may be shown or stored, for a reader and not to be revealed again."""
    return Concealer().conceal(text) or text


def revealed(text: str, known: Mapping[str, str] | None = None, working_folder: str = "") -> str:
    """Return the text that was concealed. A reference that is not `known` has its value on this machine."""

    def value(reference: re.Match[str]) -> str:
        name = reference[1]
        if name is None:
            return "$"
        if known and name in known:
            return known[name]
        here = _folders(working_folder or str(Path.cwd()))
        found = here.get(name.partition(":")[0], os.environ.get(name))
        if found is None:
            raise ValueError(f"the run uses the environment variable {name}, whose value is not stored; set it")
        return found

    return _REFERENCE.sub(value, text)


def with_references(data: Any) -> Any:
    """Return JSON data with a table under `TAG` in place of each text that needs references."""
    if isinstance(data, str):
        text = Concealer().conceal(data)
        return data if text is None else {TAG: text}
    if isinstance(data, list | tuple):
        return [with_references(each) for each in data]
    if not isinstance(data, Mapping) or data.keys() == {TAG}:
        return data
    return {key: with_references(each) for key, each in data.items()}


def without_references(data: Any) -> Any:
    """Undo `with_references` as far as this machine has the values. The rest fails only where it is used."""
    if isinstance(data, list):
        return [without_references(each) for each in data]
    if not isinstance(data, dict):
        return data
    if data.keys() != {TAG}:
        return {key: without_references(each) for key, each in data.items()}
    try:
        return revealed(data[TAG])
    except ValueError:
        return data


def _folders(working_folder: str) -> dict[str, str]:
    return {_HOME: str(Path.home()), _WORKING_FOLDER: working_folder, _PACKAGES: sysconfig.get_path("purelib")}


@lru_cache(maxsize=4)
def _concealed_values(
    variables: tuple[tuple[str, str], ...], working_folder: str, code_folders: tuple[str, ...]
) -> tuple[dict[str, str], re.Pattern[str]]:
    """Return the reference for each value, and a pattern with one group that finds the longest of them."""
    names: dict[str, str] = {}
    patterns: dict[str, str] = {}

    def is_covered(path: str) -> bool:
        return any(Path(path).is_relative_to(folder) for folder in folders)

    # A folder inside an earlier one is left to that, since the home folder stays the same wherever a replay starts.
    folders: list[str] = []
    numbered = {f"{_WORKING_FOLDER}:{number}": folder for number, folder in enumerate(code_folders)}
    for name, folder in (_folders(working_folder) | numbered).items():
        if Path(folder).name and (name == _PACKAGES or not is_covered(folder)):
            folders.append(folder)
            for spelling in (folder, Path(folder).as_posix()):
                names[spelling], patterns[spelling] = name, rf"(?<![\w.-]){re.escape(spelling)}(?![\w-]|\.\w)"

    for name, value in sorted(variables):
        is_secret = name not in _TELLING_WHO and _SECRETS_NAME.search(name)
        is_long_enough = len(value) >= (_SHORTEST_SECRET if is_secret else _SHORTEST_VALUE)
        counts = name in _TELLING_WHO or not describes_the_session(name)
        if counts and is_long_enough and value not in names and not is_covered(value):
            is_word = name in _TELLING_WHO or (not is_secret and value.isalpha() and len(value) <= _LONGEST_WORD)
            names[value], patterns[value] = name, rf"\A{re.escape(value)}\Z" if is_word else re.escape(value)
    longest_first = [patterns[value] for value in sorted(patterns, key=len, reverse=True)]
    return names, re.compile(f"({'|'.join(longest_first) or '(?!)'})")
