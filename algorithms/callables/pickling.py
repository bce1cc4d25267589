"""Pickling a callable together with the state of the user's modules."""

import functools
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from algorithms.callables.fingerprint import CACHED_FUNCTION, Fingerprint, global_generator, name_of_global_generator
from algorithms.callables.ownership import Owners


def name_of(value: object) -> str:
    while isinstance(value, functools.partial):
        value = value.func
    name = getattr(value, "__name__", None)
    return name.strip("<>") if isinstance(name, str) and name.strip("<>") else type(value).__name__


def dumps(value: object, found: Fingerprint | None = None) -> bytes:
    """Pickle `value` for another process. A ValueError names the variable that cannot be sent."""
    name = name_of(value)
    found = found or Fingerprint(value, name)
    modules = {key: module for key, module in found.imported.items() if found.owners.travels(key)}
    try:
        return _pickled((value, modules), found.owners)
    except Exception as error:
        culprits = ((path, each) for path, each, _ in found.obstacles if not _can_be_pickled(each, found.owners))
        path, culprit = next(culprits, (name, value))
        raise ValueError(
            f"{path} is a {type(culprit).__name__}, which cannot be sent to a worker ({error}). Create it in the "
            "worker instead: inside the function, or in a family given as `make`"
        ) from None


def loads(content: bytes) -> Any:
    """Return the value that `dumps` pickled, and install the user's modules that it imports when it is called."""
    value, modules = pickle.loads(content)
    sys.modules.update(modules)
    return value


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
                return cached, (value.__wrapped__, value.cache_parameters())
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


def cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return functools.lru_cache(**options)(function)
