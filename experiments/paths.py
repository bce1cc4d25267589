"""Paths as people type them."""

import os
from pathlib import Path


def user_path(text: str | os.PathLike[str]) -> Path:
    """Return the path with ~ expanded. Unlike `Path.expanduser`, it keeps ~name where there is no such user."""
    return Path(os.path.expanduser(text))  # noqa: PTH111
