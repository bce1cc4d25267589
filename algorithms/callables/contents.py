"""The content of tables, sparse matrices and subclasses of arrays, whose pickles also tell how they came about.

Copying such an object, printing it or computing with it can change its pickle: blocks are joined, indices are sorted,
and caches are filled.
"""

import sys
from typing import Any

import numpy as np

_SPARSE_BOOKKEEPING = ("data", "indices", "indptr", "coords", "offsets", "rows", "maxprint", "has_canonical_format")
_FILLED_BY_USE = ("_transform", "_vertex_to_simplex", "_vertex_neighbor_vertices")
"""What a triangulation computes when it is first interpolated on."""


def content_of(value: Any) -> tuple[Any, ...] | None:
    """Return arrays and plain values that say what this data holds, or None if it is of no kind that is known here."""
    if isinstance(value, np.ndarray):
        return _of_array(value)
    pandas, sparse = sys.modules.get("pandas"), sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(value):
        return _of_sparse(value)
    if type(value).__name__ == "Delaunay" and type(value).__module__.startswith("scipy."):
        return "Delaunay", {name: each for name, each in vars(value).items() if name not in _FILLED_BY_USE}
    return _of_pandas(value, pandas) if pandas else None


def _of_array(array: Any) -> tuple[Any, ...] | None:
    kind = type(array)
    if kind in (np.matrix, np.recarray, np.memmap):
        return kind.__name__, np.asarray(array)
    if kind.__name__ == "MaskedArray" and kind.__module__.startswith("numpy."):
        fill_value = np.array(array.view().fill_value)  # Asking the array itself would store the default in it.
        return kind.__name__, np.asarray(array.data), np.ma.getmaskarray(array), fill_value, array.hardmask
    if kind is np.ndarray and array.dtype == object:
        return "objects", array.shape, array.ravel().tolist()
    return None


def _of_sparse(matrix: Any) -> tuple[Any, ...]:
    entries = matrix.tocoo(copy=True)
    entries.has_canonical_format = False
    entries.sum_duplicates()  # This also sorts them.
    own = {name: each for name, each in vars(matrix).items() if name not in _SPARSE_BOOKKEEPING and name[0] != "_"}
    return _kind_of(matrix), matrix.shape, entries.data, [each.astype(np.int64) for each in entries.coords], own


def _of_pandas(value: Any, pandas: Any) -> tuple[Any, ...] | None:
    if isinstance(value, pandas.DataFrame | pandas.Series):
        is_table = isinstance(value, pandas.DataFrame)
        columns = [_values(column) for _, column in value.items()] if is_table else _values(value)
        own = [(name, getattr(value, name, None)) for name in value._metadata]
        own += sorted((name, each) for name, each in vars(value).items() if not name.startswith("_"))
        return _kind_of(value), value.axes, columns, value.attrs, own
    if isinstance(value, pandas.MultiIndex):
        return "MultiIndex", [value.get_level_values(level) for level in range(value.nlevels)]
    if isinstance(value, pandas.Index):
        return "Index", value.name, _values(value), getattr(value, "freqstr", None)
    if isinstance(value, pandas.Categorical):
        return "Categorical", value.categories, value.codes.astype(np.int64), value.ordered
    if isinstance(value, pandas.api.extensions.ExtensionArray):
        is_missing = np.asarray(value.isna())
        is_time = isinstance(value, pandas.arrays.DatetimeArray | pandas.arrays.TimedeltaArray)
        present = value[~is_missing]
        return "array", str(value.dtype), is_missing, present.asi8 if is_time else np.asarray(present)
    return None


def _values(column: Any) -> Any:
    """Return a column's values as a NumPy array, or as one of pandas' own if NumPy lacks their type."""
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _kind_of(value: object) -> object:
    """Return the name of a library's class, since libraries move classes between modules, or a user's class itself."""
    kind = type(value)
    return kind.__name__ if kind.__module__.partition(".")[0] in ("pandas", "scipy") else kind
