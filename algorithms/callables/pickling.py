"""Pickling a callable together with the state of the user's modules.

Pickles in stored results folders refer to the functions under "Called on unpickling" by name. Keep those names.
"""

import functools
import io
import marshal
import os
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from algorithms.callables import package_state
from algorithms.callables.fingerprint import Fingerprint
from algorithms.callables.hashing import CACHED_FUNCTION, Hasher, global_generator, name_of_global_generator
from algorithms.callables.moved import NAME_TODAY
from algorithms.callables.ownership import loaded_modules, users_package_path

_IS_REENTRANT = {type(threading.Lock()): False, type(threading.RLock()): True}
_PROCESS_POOLS = {"Pool", "ProcessPoolExecutor", "Process"}
ADVICE_ON_FAMILIES = ", or in a family given as `make`"
_WAY_OUT = f"Create it in the worker instead: inside the function{ADVICE_ON_FAMILIES}"


class Parcel(NamedTuple):
    """A value, with what must be installed in a process before the value is called there."""

    value: Any
    modules: dict[str, ModuleType]
    """The user's modules that it looks up in `sys.modules`."""
    variables: Sequence[package_state.Variable] = ()


def name_of(value: object) -> str:
    """Return a callable's name for labels and messages: that of its function, or else of its class."""
    while isinstance(value, functools.partial):
        value = value.func
    name = getattr(value, "__name__", None)
    return name.strip("<>") if isinstance(name, str) and name.strip("<>") else type(value).__name__


def dumps(
    value: object,
    found: Fingerprint | None = None,
    *,
    keeps_file_names: bool = False,
    persistent_id: Callable[[object], str | None] | None = None,
) -> bytes:
    """Pickle `value` for another process. A ValueError names the variable that cannot be sent.

    `found` is the value's fingerprint, if the caller already has it. cloudpickle leaves out the names of source files,
    which suits a pickle that is stored. With `keeps_file_names`, a worker's tracebacks have them.
    `persistent_id` is as in `pickle`: it gives the text to store in place of an object, or None.
    """
    name = name_of(value)
    found = found or Fingerprint(value, name)
    if found.unsendable:
        path, _, cause = found.unsendable[0]
        raise ValueError(f"{path} cannot be sent to a worker: {cause}. Make the change inside the function instead")
    hasher = found.hasher
    modules = {key: module for key, module in hasher.imported.items() if hasher.ownership.is_sent_by_value(key)}
    if hasher.names & _PROCESS_POOLS:  # A pool pickles the user's functions by name, so their modules must be there.
        own = [key for key in hasher.modules_by_value if key in sys.modules and users_package_path(key)]
        modules |= {key: sys.modules[key] for key in sorted(own)}
    try:
        return _pickled((value, modules, found.variables), hasher, keeps_file_names, persistent_id)
    except Exception as error:
        suspects = [(obstacle.path, obstacle.value) for obstacle in found.obstacles]
        suspects += [(variable.full_name, variable.value) for variable in found.variables]
        path, culprit = next((pair for pair in suspects if not _can_be_pickled(pair[1], hasher)), (name, value))
        raise ValueError(
            f"{path} is a {type(culprit).__name__}, which cannot be sent to a worker ({error}). {_WAY_OUT}"
        ) from None


def loads(content: bytes) -> Any:
    """Return the value that `dumps` pickled, and install the state of the user's modules in this process."""
    parcel = unpickle(content)
    sys.modules.update(parcel.modules)
    package_state.assign(parcel.variables)
    return parcel.value


def unpickle(content: bytes, persistent_load: Callable[[str], object] = str) -> Parcel:
    """Return what `dumps` pickled, without installing any of it. `persistent_load` undoes its `persistent_id`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, text: str) -> object:
            return persistent_load(text)

        def find_class(self, module: str, name: str) -> Any:
            return super().find_class(*NAME_TODAY.get((module, name), (module, name)))

    return Parcel(*Unpickler(io.BytesIO(content)).load())


def _can_be_pickled(value: object, hasher: Hasher) -> bool:
    try:
        _pickled(value, hasher)
    except Exception:
        return False
    return True


@dataclass(eq=False)
class _Call:
    """Unpickles as `function(*arguments)`, which is called once however often the object occurs in the pickle."""

    function: Callable[..., object]
    arguments: tuple[object, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _pickled(
    value: object,
    hasher: Hasher,
    keeps_file_names: bool = False,
    persistent_id: Callable[[object], str | None] | None = None,
) -> bytes:
    """Pickle the user's modules by value: a worker may lack them, and importing them would not give their state."""
    import cloudpickle

    modules = _modules_sent_by_value(hasher)
    empty_copies = {id(module): _Call(empty_module, (name, _identity_of(module))) for name, module in modules.items()}
    module_level = {id(each) for module in modules.values() for each in vars(module).values()}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if id(value) in empty_copies:
                return same, (empty_copies[id(value)],), _variables_to_send(value, hasher), None, None, fill_module
            if generator := name_of_global_generator(value):
                return global_generator, (generator,)
            if keeps_file_names and type(value) is CodeType:
                return marshal.loads, (marshal.dumps(value),)
            if value is os.environ:
                return getattr, (os, "environ")
            if type(value) in _IS_REENTRANT and id(value) in module_level:  # An import would make a new one too.
                return new_lock, (_IS_REENTRANT[type(value)],)
            if type(value) is CACHED_FUNCTION and hasher.ownership.is_sent_by_value(value.__module__):
                return cached, (value.__wrapped__, value.cache_parameters())
            if type(value) is functools.cached_property:  # In Python 3.11 it holds a lock.
                return functools.cached_property, (value.func,), {"attrname": value.attrname}
            return super().reducer_override(value)

    if persistent_id:
        Pickler.persistent_id = lambda _, value: persistent_id(value)

    with ExitStack() as stack, io.BytesIO() as buffer:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in modules.items():
            if "." not in name and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickler = Pickler(buffer)
        # cloudpickle would give a module's functions other globals than the module's own, and an assignment
        # such as `model.load = 2` in the worker would then not reach them.
        for module in modules.values():
            pickler.globals_ref[id(vars(module))] = _Call(vars, (empty_copies[id(module)],))
        pickler.dump(value)
        return buffer.getvalue()


def _modules_sent_by_value(hasher: Hasher) -> dict[str, ModuleType]:
    packages = [name for name in list(sys.modules) if "." not in name and users_package_path(name)]
    modules: dict[str, ModuleType] = {}
    for package in filter(hasher.ownership.is_sent_by_value, packages):
        modules |= {name: module for name, module in loaded_modules(package).items() if module.__name__ == name}
    return modules


def _identity_of(module: ModuleType) -> dict[str, object]:
    """Return the globals that relative imports and paths relative to the file need."""
    identity: dict[str, object] = {key: vars(module)[key] for key in ("__package__", "__file__") if key in vars(module)}
    if "__path__" in vars(module):
        identity["__path__"] = list(module.__path__)
    return identity


def _variables_to_send(module: ModuleType, hasher: Hasher) -> dict[str, object]:
    """Return a module's globals, leaving out any that cannot be pickled and that no code mentions."""
    unhashable = {id(obstacle.value) for obstacle in hasher.obstacles}
    variables = {}
    for name, value in vars(module).items():
        if name in ("__builtins__", "__loader__", "__spec__", "__path__"):
            continue
        if name in hasher.names or id(value) not in unhashable or _can_be_pickled(value, hasher):
            variables[name] = value
    return variables


# Called on unpickling.


def empty_module(name: str, identity: dict[str, object]) -> ModuleType:
    """Return a new module that has only the globals in `identity`."""
    module = ModuleType(name)
    fill_module(module, identity)
    return module


def fill_module(module: ModuleType, variables: dict[str, object]) -> None:
    """Give a module its globals. As a separate step, this lets modules refer to each other."""
    vars(module).update(variables)


def same(value: object) -> object:
    """Return `value`."""
    return value


def new_lock(is_reentrant: bool) -> object:
    """Return a lock that nobody holds."""
    return threading.RLock() if is_reentrant else threading.Lock()


def cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    """Return `function` behind an empty `lru_cache`."""
    return functools.lru_cache(**options)(function)
