"""Paths as people type them."""

import os
from pathlib import Path


def user_path(text: str | os.PathLike[str]) -> Path:
    """With ~ expanded. Unlike `Path.expanduser`, it leaves ~name as it is where there is no such user."""
    return Path(os.path.expanduser(text))  # noqa: PTH111
