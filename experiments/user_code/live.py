"""Carrying a function or callable object from a script or a notebook to the workers."""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from experiments.user_code.bundle import Bundle, displacing
from experiments.user_code.fingerprint import CACHED_FUNCTION, Fingerprint, global_generator, name_of_global_generator
from experiments.user_code.ownership import Owners

MAX_PICKLE_BYTES = 100_000_000
_FILE = "object.pickle"


def name_of(value: object) -> str:
    while isinstance(value, functools.partial):
        value = value.func
    name = getattr(value, "__name__", None)
    return name.strip("<>") if isinstance(name, str) and name.strip("<>") else type(value).__name__


def pack(value: Callable[..., object], *, needs_digest: bool) -> tuple[str, Bundle]:
    """The object's digest and its pickle. A ValueError names the variable that stands in the way."""
    found = Fingerprint(value, name := name_of(value))
    modules = {key: module for key, module in found.imported.items() if found.owners.travels(key)}
    try:
        content = _pickled((value, modules), found.owners)
    except Exception as error:
        culprits = ((path, each) for path, each, _ in found.obstacles if not _can_be_pickled(each, found.owners))
        path, culprit = next(culprits, (name, value))
        raise ValueError(
            f"{path} is a {type(culprit).__name__}, which cannot be sent to a worker ({error}). Create it in the "
            "worker instead: inside the function, or in a family given as `make`"
        ) from None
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


def _can_be_pickled(value: object, owners: Owners) -> bool:
    try:
        return bool(_pickled(value, owners))
    except Exception:
        return False


def _pickled(value: object, owners: Owners) -> bytes:
    """The user's modules go by value: a worker may lack them, or have them as they were edited since."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if generator := name_of_global_generator(value):
                return global_generator, (generator,)
            if type(value) is CACHED_FUNCTION and owners.travels(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            if type(value) is functools.cached_property:  # In Python 3.11 it holds a lock.
                return functools.cached_property, (value.func,), {"attrname": value.attrname}
            return super().reducer_override(value)

    with ExitStack() as stack, io.BytesIO() as buffer:
        by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        for name, module in list(sys.modules.items()):
            if name not in by_value and "." not in name and owners.travels(name) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        Pickler(buffer).dump(value)
        return buffer.getvalue()


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)
