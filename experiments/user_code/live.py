"""Carrying a callable that exists only in memory, in a script or a notebook, to the workers."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from algorithms.callables import package_state
from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.ownership import file_of, is_users_file, users_package_path
from algorithms.callables.pickling import dumps, name_of, unpickle
from experiments.references import Concealer, revealed
from experiments.user_code.bundle import Bundle, hiding_modules

MAX_PICKLE_BYTES = 100_000_000
_FILE = "object.pickle"
_LONGEST_TEXT_IN_BYTES = 100_000
"""Longer bytes are taken for the data of an array, and are not searched."""


def pack(value: Callable[..., object], *, needs_digest: bool) -> tuple[str, Bundle]:
    """Return the callable's digest, and a bundle with its pickle. A ValueError names the variable that prevents this.

    The digest is not needed if the user has given a revision in its place.
    """
    name = name_of(value)
    fingerprint = Fingerprint(value, name)
    concealer = Concealer(_folders_of_code())
    content = dumps(value, fingerprint, persistent_id=lambda each: _as_reference(each, concealer))
    if len(content) > MAX_PICKLE_BYTES:
        raise ValueError(
            f"{name} and what it uses take {len(content) / 1e6:,.0f} MB, and the limit is {MAX_PICKLE_BYTES // 10**6}; "
            "load the data in a family given as `make`"
        )
    if needs_digest and fingerprint.obstacles:
        path, culprit, cause = fingerprint.obstacles[0]
        raise ValueError(
            f"{path} is a {type(culprit).__name__}, in which a change cannot be detected ({cause}). "
            'Give the code a `revision`, such as "1", and change that whenever its results change'
        )
    earlier = Fingerprint(value, name, by_layout=True) if fingerprint.hasher.differs_by_layout else fingerprint
    return fingerprint.digest, Bundle(
        {_FILE: content},
        covered=fingerprint.files,
        environment=fingerprint.environment if needs_digest else {},
        earlier_digest=earlier.digest,
        references=concealer.used,
    )


@contextmanager
def unpacked(bundle: Bundle) -> Iterator[Any]:
    """Yield the callable, with the state of the user's modules installed for the block. This runs the bundle's code."""
    parcel = unpickle(bundle.files[_FILE], lambda reference: _from_reference(reference, bundle))
    with hiding_modules(parcel.modules), package_state.assigned(parcel.variables):
        sys.modules.update(parcel.modules)
        yield parcel.value


def _folders_of_code() -> list[str]:
    """Return the folders from which the running script and the user's modules were loaded, outermost first."""
    paths = [users_package_path(name) for name in list(sys.modules) if "." not in name]
    paths.append(Path(file_of(sys.modules.get("__main__"))))
    return sorted({str(path.parent) for path in paths if path and path.is_absolute() and is_users_file(path)})


def _as_reference(value: object, concealer: Concealer) -> str | None:
    """Return what the pickle holds in place of text, bytes or a path that must not be stored: a letter and a text."""
    if type(value) is str:
        letter, text = "s", value
    elif isinstance(value, Path):
        letter, text = "p", str(value)
    elif type(value) is bytes and len(value) <= _LONGEST_TEXT_IN_BYTES and value.isascii():
        letter, text = "b", value.decode()
    else:
        return None
    reference = concealer.conceal(text)
    return reference and letter + reference


def _from_reference(reference: str, bundle: Bundle) -> object:
    text = revealed(reference[1:], bundle.references, bundle.working_folder)
    return {"s": text, "p": Path(text), "b": os.fsencode(text)}[reference[0]]
