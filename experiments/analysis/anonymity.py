"""Keep this machine and its user out of what is passed on to others."""

import platform
import re
from collections.abc import Iterable

_ROOT = r"(?:(?<![\w.:/\\<)\]}*~-])(?:file://|~)?/|\b[A-Za-z]:[\\/]+|(?<![\w\\])\\\\+(?=\w))"
"""Where an absolute path starts: at /, at ~/, at a drive or at a network share. A quotient or a URL is none."""
_FOLDERS_IN_QUOTES = re.compile(rf"""(?<=["']){_ROOT}(?:[^"'/\\\n]+[\\/]+)+""")
"""These may have spaces in their names."""
_FOLDERS = re.compile(rf"""{_ROOT}(?:[^\s"'/\\,:;()]+[\\/]+)+""")
_HOMES = r"(?:/home/|/Users/|[A-Za-z]:\\+Users\\+)"
_HOME = re.compile(rf"(?<![\w.]){_HOMES}[\w.-]+(?![\w./\\-])")
"""A home folder by itself, whose last name is the user's."""
_HOME_IN_QUOTES = re.compile(rf"""(?<=["']){_HOMES}[^"'/\\\n]+(?=["'])""")
_ADDRESS = re.compile(r"\b\d{1,3}(?:\.\d{1,3}){3}\b")


def without_folders(text: str) -> str:
    """Return the text with each absolute path cut to its last name, as in .../data.csv."""
    text = _HOME_IN_QUOTES.sub("~", text)
    return _FOLDERS.sub(".../", _HOME.sub("~", _FOLDERS_IN_QUOTES.sub(".../", text)))


def anonymised(message: str, hosts: Iterable[str] = ()) -> str:
    """Return an error's text without folders, IP addresses, and the names of these hosts and of this one."""
    message = _ADDRESS.sub("HOST", without_folders(message))
    names = {name for host in (platform.node(), *hosts) for name in (host, host.partition(".")[0]) if name}
    for name in sorted(names, key=len, reverse=True):
        message = re.sub(rf"(?<![\w-]){re.escape(name)}(?![\w-])", "HOST", message)
    return message
