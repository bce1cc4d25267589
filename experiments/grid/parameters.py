"""The parameters of a user's code as JSON, from which a run gets back the values that were given.

What JSON lacks is written as a table with one key that names its type, such as `{"$tuple": [1, 2]}`.
"""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from experiments.grid.references import TAG, concealed, revealed

_ARRAY_KINDS = "biufU"
"""NumPy's booleans, integers, floats and text."""
_WAY_OUT = (
    "a parameter holds finite numbers, text, paths, True, False or None, in lists, tuples, sets, dicts or arrays. "
    "Bind anything else with functools.partial"
)
_DECODERS: dict[str, Callable[[Any], Any]] = {
    "$tuple": tuple,
    "$set": set,
    "$frozenset": frozenset,
    "$dict": dict,
    "$path": Path,
    "$array": lambda fields: np.array(fields["values"], fields["dtype"]).reshape(fields["shape"]),
    TAG: revealed,
}


def encoded(value: Any) -> Any:
    """Return the value as plain JSON data, or raise a ValueError. A NumPy scalar becomes the Python value it equals."""
    if isinstance(value, np.generic) and value.dtype.kind in _ARRAY_KINDS:
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"expected finite numbers, got {value}")
    kind = type(value)
    if isinstance(value, float):
        return float(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is list:
        return [encoded(each) for each in value]
    if kind is tuple:
        return {"$tuple": encoded(list(value))}
    if kind in (set, frozenset):
        return {f"${kind.__name__}": sorted(encoded(list(value)), key=json.dumps)}
    if kind is dict and all(type(key) is str and key not in _DECODERS and concealed(key) == key for key in value):
        return {key: encoded(each) for key, each in value.items()}
    if kind is dict:
        return {"$dict": [[encoded(key), encoded(each)] for key, each in value.items()]}
    if isinstance(value, Path):
        return {"$path": value.as_posix()}
    if kind is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
        values = encoded(value.ravel().tolist())
        return {"$array": {"values": values, "dtype": value.dtype.str, "shape": list(value.shape)}}
    raise ValueError(f"a {kind.__name__} cannot be stored with a run; {_WAY_OUT}")


def decoded(data: Any) -> Any:
    """Return a new copy of the value that `encoded` was given."""
    if isinstance(data, list):
        return [decoded(each) for each in data]
    if not isinstance(data, Mapping):
        return data
    fields = {key: decoded(each) for key, each in data.items()}
    tag = next(iter(fields), None)
    return _DECODERS[tag](fields[tag]) if len(fields) == 1 and tag in _DECODERS else fields
