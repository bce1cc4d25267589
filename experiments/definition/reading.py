"""From the bytes of an experiment file, however an editor saved them, to its tables."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.errors import InputError

MAX_FILE_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f\u3000−", '"""\'\'   -', "\u200b\ufeff")


class DottedNumber(float):
    """A number written like 200.000, which is two hundred thousand in much of the world."""


def read_text(path: Path, kind: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page is a guess."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{kind} has at most {MAX_FILE_BYTES:,} bytes")
    text, guessed = _decode(content)
    return unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", text.strip("\ufeff\x1a\0"))), guessed


def read_tables(path: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    text, guessed = read_text(path, "an experiment file")
    tables = _parse(_without_fence(text), guessed=guessed)
    if guessed and not str(tables).isascii():
        tell(f"{path}: bytes that are not UTF-8 were read as Windows-1252. If a label looks wrong, save it as UTF-8.")
    return tables


def _decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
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
    """A file pasted from Markdown may still have the lines around it. Line numbers stay as they are."""
    fenced = re.fullmatch(r"(\s*)(?:```|~~~)[^\n]*(\n.*?)(?:\n[ \t]*(?:```|~~~)\s*)?", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def _parse(text: str, *, guessed: bool) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text, parse_float=_number)
        except tomllib.TOMLDecodeError:  # Text pasted from a manuscript or a mail has curly quotes and hard spaces.
            return tomllib.loads(text.translate(_TYPOGRAPHY), parse_float=_number)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip()[:120] if line else ""
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "give each key once"
        elif shown.startswith(("```", "~~~")):
            advice = "that is a Markdown fence; delete it, and any text outside the fences"
        elif guessed and not shown.isascii():  # In Shift JIS, GBK and Big5 a letter's second byte may be a backslash.
            advice = "the file is not UTF-8, and its code page is unknown; save it as UTF-8"
        elif "\\" in shown:
            advice = "write paths with / instead of \\"
        else:
            advice = 'in TOML, names go in quotes, lists in [brackets], and 200,000 is 200_000 or "200,000"'
        raise InputError(f"{error}{f': `{shown}`' if shown else ''}; {advice}") from None
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None


def _number(text: str) -> float:
    return DottedNumber(text) if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else float(text)
