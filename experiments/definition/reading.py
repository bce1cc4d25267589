"""Read the tables of an experiment file."""

import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.definition.quantities import parse_float
from experiments.errors import InputError
from experiments.text.paths import read_text

_MOST_PARTS_OF_A_KEY = 32
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+)""" + f"{{{_MOST_PARTS_OF_A_KEY}}}"
)
"""The time that the parser takes grows with the square of a key's parts."""
_LONGEST_QUOTE = 120
_HOW_TOML_IS_WRITTEN = (
    'a line of TOML is a [table], a # comment or key = value, with values such as "a name", "5000*D", "a/path", '
    "[-3, 3], 0.5, 200_000 and true"
)


def read_tables(path: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    """Return an experiment file's keys and tables, unchecked."""
    text = read_text(path, "an experiment file", tell)
    if key := _LONG_DOTTED_KEY.search(text):
        line = text.count("\n", 0, key.start()) + 1
        raise InputError(f"line {line}: a key has at most {_MOST_PARTS_OF_A_KEY} parts between its dots")
    try:
        return tomllib.loads(text + "\n", parse_float=parse_float)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_with_its_line(str(error), text)) from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None


def _with_its_line(message: str, text: str) -> str:
    """Add the line to the parser's message, and name a character such as a hard space, which nobody would see."""
    place = re.search(r"at line (\d+), column (\d+)", message)
    if not place:
        return f"{message}; {_HOW_TOML_IS_WRITTEN}"
    line = text.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    advice = _HOW_TOML_IS_WRITTEN
    if line.lstrip().startswith("```"):
        advice = "delete the Markdown fence"
    elif "$" in line and "\\" in line:
        advice = "put a formula between single quotes, where a backslash stays as it is"
    elif not character.isascii():
        name = unicodedata.name(character, ascii(character)).lower()
        advice = f"the {name} there is not TOML; use plain spaces and straight quotes, and quote a label"
    return f"{message}: `{line.strip()[:_LONGEST_QUOTE]}`; {advice}"
