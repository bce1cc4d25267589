"""The environment variables that a user's code reads, which count in its identity as its globals do."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

ACCESSORS = frozenset({"environ", "environb", "getenv", "getenvb"})
"""Code that uses one of these names is taken to read the environment."""

_OF_THE_SESSION = frozenset(
    {
        *("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "HOME", "USER", "PWD", "HOSTNAME", "_"),
        *("TMPDIR", "TEMP", "TMP", "DISPLAY", "TERM", "SHELL", "CUDA_VISIBLE_DEVICES", "SLURM_JOB_ID", "PBS_JOBID"),
    }
)
"""These say where code runs. They differ between logins and batch jobs, so counting them would prevent resuming."""
_THREAD_COUNTS = ("_NUM_THREADS", "_MAXIMUM_THREADS")
_OF_THE_LOGIN = ("OLDPWD", "LOGNAME", "USERNAME", "LANG", "LANGUAGE", "LC_ALL", "LC_CTYPE", "TZ", "EDITOR", "COLORTERM")


def describes_the_session(name: str) -> bool:
    """Return whether the variable is one that a login or a batch job sets, and no setting of the user's code."""
    return name in _OF_THE_SESSION or name in _OF_THE_LOGIN


def variables_among(strings: Iterable[str], environment: Mapping[str, str] = os.environ) -> dict[str, str]:
    """Return the variables that are set in `environment` and whose names are among `strings`, sorted by name.

    Any string in the code counts, so that `os.environ[KEY]` and a wrapper such as `setting("LOAD")` are covered.
    """
    names = sorted(environment.keys() & set(strings) - _OF_THE_SESSION)
    return {name: environment[name] for name in names if not name.endswith(_THREAD_COUNTS)}


def assign(values: Mapping[str, str | None]) -> None:
    """Set these variables, and remove those whose value is None."""
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextmanager
def restored() -> Iterator[None]:
    """Undo whatever the block does to the environment."""
    before = dict(os.environ)
    try:
        yield
    finally:
        assign(dict.fromkeys(os.environ) | before)


@contextmanager
def assigned(values: Mapping[str, str]) -> Iterator[None]:
    """Set these variables for the length of the block."""
    before = {name: os.environ.get(name) for name in values}
    assign(values)
    try:
        yield
    finally:
        assign(before)
