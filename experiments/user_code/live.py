"""Carrying a function or callable object from a script or a notebook to the workers."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.pickling import cached, dumps, name_of
from experiments.user_code.bundle import Bundle, displacing

MAX_PICKLE_BYTES = 100_000_000
_FILE = "object.pickle"


def pack(value: Callable[..., object], *, needs_digest: bool) -> tuple[str, Bundle]:
    """The object's digest and its pickle. A ValueError names the variable that stands in the way."""
    found = Fingerprint(value, name := name_of(value))
    content = dumps(value, found)
    if len(content) > MAX_PICKLE_BYTES:
        raise ValueError(
            f"{name} and what it uses take {len(content) / 1e6:,.0f} MB, and the limit is {MAX_PICKLE_BYTES // 10**6}; "
            "load the data in a family given as `make`"
        )
    for path, culprit, cause in found.obstacles if needs_digest else ():
        raise ValueError(
            f"{path} is a {type(culprit).__name__}, in which a change cannot be detected ({cause}). "
            'Give the code a `revision`, such as "1", and change that whenever its results change'
        )
    return found.digest, Bundle({_FILE: content})


@contextmanager
def unpacked(bundle: Bundle) -> Iterator[Any]:
    """This runs code from the bundle."""
    value, modules = pickle.loads(bundle.files[_FILE])
    with displacing(modules):
        sys.modules.update(modules)
        yield value


_cached = cached
"""Pickles in stored results folders refer to this name."""
