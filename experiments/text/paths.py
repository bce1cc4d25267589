"""Paths as people type them, and text files as they save them."""

import math
import os
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

from experiments.errors import InputError

MAX_FILE_BYTES = 1_000_000


def user_path(text: str | os.PathLike[str]) -> Path:
    """Return the path with ~ expanded. Unlike `Path.expanduser`, it keeps ~name where there is no such user."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


def read_text(path: Path, kind: str, tell: Callable[[str], None] = lambda notice: None) -> str:
    """Return the text of a user's file, with plain line ends and composed accents. `kind` names it in errors."""
    import charset_normalizer  # Workers import this module, and read no such file.

    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{kind} has at most {MAX_FILE_BYTES:,} bytes")
    # The library's own ranking takes the signs of a table, such as − and ±, for garbled text, and then reads valid
    # UTF-8 as Windows-1252. So it keeps every reading, and Windows-1252 comes last.
    readings = charset_normalizer.from_bytes(content, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=math.inf)
    reading = min(readings, key=lambda reading: reading.encoding == "cp1252", default=None)
    if reading is None or "\0" in str(reading):
        raise InputError("it has NUL bytes, or others that are no text in UTF-8 or Windows-1252; save it as UTF-8")
    if reading.encoding == "cp1252" and not content.isascii():
        tell(f"{path}: it is not UTF-8, and was read as Windows-1252. If a label looks wrong, save it as UTF-8.")
    return unicodedata.normalize("NFC", re.sub("\r+\n?", "\n", str(reading)))
