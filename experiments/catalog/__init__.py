"""The built-in experiments: the TOML files in this folder. Each one's first line describes it."""

import os
from pathlib import Path

from algorithms.names import canonical, choose
from experiments.errors import InputError
from experiments.text.paths import user_path

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"), key=lambda path: path.stem)}


def summary(name: str) -> str:
    """Return the one-line description of a built-in experiment."""
    return BUILT_IN[name].read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


def find(experiment: str | os.PathLike[str]) -> Path:
    """Return the file of a built-in name, or the path given. A built-in name wins, so a file so named needs ./quick."""
    word = os.fspath(experiment)
    if canonical(word) in BUILT_IN:
        return BUILT_IN[canonical(word)]
    path = user_path(word)
    if os.path.isdir(path):  # noqa: PTH112  Unlike Path's, these do not raise on a name that is too long.
        raise InputError(f"{word} is a folder; expected an experiment file or the name of a built-in experiment")
    if os.path.exists(path):  # noqa: PTH110
        return path
    nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
    try:
        match = choose(word, [*BUILT_IN, *nearby], "experiment or file")
    except ValueError as error:
        raise InputError(str(error)) from None
    # The word differs from a file's name only in letter case, or in _ for -.
    raise InputError(f'no experiment or file "{word}"; did you mean "{match}"?')
