"""Carrying a callable that exists only in memory, in a script or a notebook, to the workers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pickle import PickleBuffer
from typing import Any, cast

from algorithms.callables import package_state
from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.ownership import file_of, is_users_file, users_package_path
from algorithms.callables.pickling import dumps, name_of, unpickle
from experiments.grid.references import Concealer, revealed
from experiments.user_code.bundle import Bundle, hiding_modules

MAX_PICKLE_BYTES = 100_000_000
_FILE = "object.pickle"
_LONGEST_TEXT_IN_BYTES = 100_000
"""Longer bytes are taken for measured data, and are not searched."""
_ENCODINGS = {"utf-8": "surrogateescape", "utf-32-le": "strict"}
"""How bytes may hold text, with the handling of errors. The second is that of NumPy's arrays."""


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
    """Return what the pickle holds in place of text, a path or bytes that must not be stored.

    That is the value's kind, a colon, and its text with references. The kind of bytes has their encoding and number.
    """
    if type(value) is str or isinstance(value, Path):
        text = concealer.conceal(str(value))
        return text and f"{'path' if isinstance(value, Path) else 'text'}:{text}"
    if type(value) not in (bytes, bytearray, PickleBuffer):
        return None
    view = memoryview(cast(bytes, value))
    if view.nbytes > _LONGEST_TEXT_IN_BYTES:
        return None
    for encoding, errors in _ENCODINGS.items():
        with suppress(UnicodeError):
            if text := concealer.conceal(view.tobytes("A").decode(encoding, errors)):
                size = "" if type(value) is bytes and encoding == "utf-8" else view.nbytes
                return f"{'bytes' if view.readonly else 'bytearray'} {encoding} {size}:{text}"
    return None


def _from_reference(reference: str, bundle: Bundle) -> object:
    kind, _, concealed = reference.partition(":")
    text = revealed(concealed, bundle.references, bundle.working_folder)
    if kind in ("text", "path"):
        return Path(text) if kind == "path" else text
    kind, encoding, size = kind.split(" ")
    content = text.encode(encoding, _ENCODINGS[encoding])
    if size and len(content) != int(size):  # An array's shape, or the offsets of a column's texts, would not fit.
        raise ValueError("an array holds an environment value or a folder whose length differs from that in the run")
    return content if kind == "bytes" else bytearray(content)
