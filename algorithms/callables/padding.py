"""Clearing the unused bytes of NumPy values, which hold whatever was in memory and so differ between processes."""

from typing import Any

import numpy as np

_X87_MANTISSA_BITS = 63
_X87_BYTES = 10
"""An x86 `longdouble` has 80 bits, and is stored in 12 or 16 bytes."""


def cleared(content: bytes, dtype: np.dtype[Any]) -> bytes:
    """Return the raw bytes of an array of `dtype`, with zeros in place of all padding."""
    used = _used_bytes(dtype)
    if used.all():
        return content
    return bytes((np.frombuffer(content, np.uint8).reshape(-1, dtype.itemsize) * used).tobytes())


def _used_bytes(dtype: np.dtype[Any]) -> np.ndarray[Any, np.dtype[np.bool_]]:
    """Return whether each byte of one item is part of its value."""
    if dtype.subdtype:
        base = dtype.subdtype[0]
        return np.resize(_used_bytes(base), dtype.itemsize)
    if dtype.fields:
        used = np.zeros(dtype.itemsize, bool)
        for field, offset, *_ in dtype.fields.values():
            used[offset : offset + field.itemsize] |= _used_bytes(field)
        return used
    if dtype.type in (np.longdouble, np.clongdouble) and np.finfo(np.longdouble).nmant == _X87_MANTISSA_BITS:
        one_real = np.arange(np.dtype(np.longdouble).itemsize) < _X87_BYTES
        return np.resize(one_real if dtype.isnative else one_real[::-1], dtype.itemsize)
    return np.ones(dtype.itemsize, bool)
