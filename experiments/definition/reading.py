"""Read the tables of an experiment file, however an editor saved it."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.definition.advice import explain_toml_error
from experiments.definition.quantities import DottedNumber
from experiments.errors import InputError

MAX_FILE_BYTES = 1_000_000
_MOST_PARTS_OF_A_KEY = 32
_LONG_DOTTED_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+)""" + f"{{{_MOST_PARTS_OF_A_KEY}}}"
)
"""The time that the parser takes grows with the square of a key's parts."""
GUESSED_ENCODING = "bytes that are not UTF-8 were read as Windows-1252. If a label looks wrong, save it as UTF-8."

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
"""Turns the surrogates by which Python keeps undecodable bytes into those bytes' characters."""
_PLAIN_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f\u3000−", '"""\'\'   -', "\u200b\ufeff")


def read_text(path: Path, kind: str) -> tuple[str, bool]:
    """Return the file's text with plain line ends, and whether its encoding is a guess. `kind` names it in errors."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{kind} has at most {MAX_FILE_BYTES:,} bytes")
    text, encoding_is_guessed = _decode(content)
    text = text.strip("\ufeff\x1a\0")  # A byte-order mark, DOS's end of file, and padding.
    text = re.sub("\r+\n?", "\n", text)
    return unicodedata.normalize("NFC", text), encoding_is_guessed


def read_tables(path: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    """Return an experiment file's keys and tables, unchecked."""
    text, encoding_is_guessed = read_text(path, "an experiment file")
    tables = _parse(_without_fence(text), encoding_is_guessed=encoding_is_guessed)
    if encoding_is_guessed and not str(tables).isascii():
        tell(f"{path}: {GUESSED_ENCODING}")
    return tables


def _decode(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and content.rstrip(b"\0").count(0) > 2:  # UTF-16 without a mark: ASCII's other byte is zero.
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            raise InputError("this is not a text file, or it is cut short; save it as UTF-8") from None
        # Byte by byte, since one line pasted from an old editor should not spoil the rest of a UTF-8 file.
        return content.decode(errors="surrogateescape").translate(_WINDOWS_1252), True


def _without_fence(text: str) -> str:
    """Remove the Markdown fence that a pasted file may still have. Line numbers stay as they are."""
    fenced = re.fullmatch(r"(\s*)(?:```|~~~)[^\n]*(\n.*?)(?:\n[ \t]*(?:```|~~~)\s*)?", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def _parse(text: str, *, encoding_is_guessed: bool) -> dict[str, Any]:
    try:
        try:
            return _load(text)
        except tomllib.TOMLDecodeError:  # Text pasted from a manuscript or a mail has curly quotes and hard spaces.
            return _load(text.translate(_PLAIN_TYPOGRAPHY))
    except tomllib.TOMLDecodeError as error:
        raise InputError(explain_toml_error(error, text, encoding_is_guessed=encoding_is_guessed)) from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None


def _load(text: str) -> dict[str, Any]:
    if key := _LONG_DOTTED_KEY.search(text):
        line = text.count("\n", 0, key.start()) + 1
        raise InputError(f"line {line}: a key has at most {_MOST_PARTS_OF_A_KEY} parts between its dots")
    return tomllib.loads(text, parse_float=_number)


def _number(text: str) -> float:
    return DottedNumber(text) if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else float(text)
