"""Removing from stored and published text what would tell a reader who ran it, and where."""

import platform
import re
from collections.abc import Iterable

_ROOT = r"(?:(?<![\w.:/\\~)\]}>*+-])/|(?<=file:)/+|(?<=\w:)/(?!/)|\b[A-Za-z]:[/\\]+|(?<![\w\\])\\{2,4})"
_QUOTED_PATH = re.compile(rf"""(?<=["']){_ROOT}[^"'\n/\\ ][^"'\n]{{0,4096}}(?=["'])""")
"""Between quotes, a path may have spaces."""
_BARE_PATH = re.compile(rf"{_ROOT}(?:[\w.@+~=-]+(?: [\w.-]+){{0,2}}[/\\]+)+[\w.@+~=-]*")
_PACKAGES = re.compile(r".*[/\\](?:site|dist)-packages[/\\]+")
_HOME = re.compile(r"(?:.*[/\\])?(?:home|Users)[/\\]+[^/\\]*[/\\]*")
_ADDRESS = re.compile(r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?!\w|\.\d)")
_SHORTEST_HOST_NAME = 3
"""A shorter one would be taken for a variable's name, and tells nothing."""


def anonymous(text: str, hosts: Iterable[str] = ()) -> str:
    """Return an error or a traceback without absolute paths, IP addresses and the names of this machine and `hosts`."""
    return _ADDRESS.sub("ADDRESS", without_host_names(without_folders(text), hosts))


def without_folders(text: str) -> str:
    """Return the text with each absolute path cut to its file's name, or to its place in an installed package."""
    for pattern in (_QUOTED_PATH, _BARE_PATH):
        text = pattern.sub(lambda path: f".../{_end_of(path[0])}", text)
    return text


def without_host_names(text: str, hosts: Iterable[str] = ()) -> str:
    """Return the text without the names of this machine and of `hosts`."""
    names = {name for host in (platform.node(), *hosts) for name in (host, host.partition(".")[0])}
    for name in sorted(names, key=len, reverse=True):
        if len(name) >= _SHORTEST_HOST_NAME:
            text = re.sub(rf"(?<![\w./-]){re.escape(name)}(?:\.[\w-]+)*(?![\w-])", "HOST", text)
    return text


def _end_of(path: str) -> str:
    if _HOME.fullmatch(path):  # Its last part is the user's name.
        return ""
    if packages := _PACKAGES.match(path):
        return path[packages.end() :]
    return re.split(r"[/\\]", path)[-1]
