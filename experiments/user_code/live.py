"""Carrying a callable that exists only in memory, in a script or a notebook, to the workers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from algorithms.callables import package_state
from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.pickling import cached, dumps, name_of, unpickle
from experiments.user_code.bundle import Bundle, hiding_modules

MAX_PICKLE_BYTES = 100_000_000
_FILE = "object.pickle"


def pack(value: Callable[..., object], *, needs_digest: bool) -> tuple[str, Bundle]:
    """Return the callable's digest, and a bundle with its pickle. A ValueError names the variable that prevents this.

    The digest is not needed if the user has given a revision in its place.
    """
    name = name_of(value)
    fingerprint = Fingerprint(value, name)
    content = dumps(value, fingerprint)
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
    environment = fingerprint.environment if needs_digest else {}
    return fingerprint.digest, Bundle({_FILE: content}, covered=fingerprint.files, environment=environment)


@contextmanager
def unpacked(bundle: Bundle) -> Iterator[Any]:
    """Yield the callable, with the state of the user's modules installed for the block. This runs the bundle's code."""
    parcel = unpickle(bundle.files[_FILE])
    with hiding_modules(parcel.modules), package_state.assigned(parcel.variables):
        sys.modules.update(parcel.modules)
        yield parcel.value


_cached = cached
"""Pickles in stored results folders refer to this name."""
