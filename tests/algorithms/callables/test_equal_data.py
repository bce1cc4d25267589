"""Equal data has one hash, however it was made and whatever has been done with it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.interpolate import LinearNDInterpolator

from algorithms.callables.fingerprint import Fingerprint


def digest(value):
    found = Fingerprint(value, "data")
    assert not found.obstacles
    return found.digest


def table(value=2):
    frame = pd.DataFrame({"a": [1.0, value]}, index=pd.date_range("2020", periods=2, tz="UTC"))
    frame["text"], frame["b"], frame["count"] = ["x", None], [np.nan, 4.0], pd.array([1, None], dtype="Int64")
    frame["kind"] = pd.Categorical(["u", "v"])
    return frame


def unsorted(kind, value=2):
    return kind(sparse.csr_array(([1.0, value, 3.0], [2, 0, 1], [0, 2, 3]), shape=(2, 3)))


DATA = {
    "table": table,
    "text": lambda value=2: pd.Series(["a", "b", str(value)], name="s")[1:],
    "objects": lambda value=2: pd.Series(["a", value], dtype=object),
    "index": lambda value=2: pd.Index([5, value]),
    "levels": lambda value=2: pd.MultiIndex.from_product([["a", "b"], [1, value]])[:2],
    "categories": lambda value=2: pd.Categorical([1, value, 1]),
    "intervals": lambda value=2: pd.cut(pd.Series([1, 2]), [0, 1, value]),
    "periods": lambda value=2: pd.period_range("2020", periods=value, freq="M"),
    "nullable": lambda value=2: pd.array([value, None], dtype="Float64"),
    "masked": lambda value=2: np.ma.masked_less(np.array([[1.0, value], [3, 4]]).T, 2),
    "view": lambda value=2: np.array([[1, value, 3], [4, 5, 6]]).T[1:],
    "array of objects": lambda value=2: np.array([["a", value], [None, 1.5]], dtype=object).T,
    **{
        kind.__name__: lambda value=2, kind=kind: unsorted(kind, value)
        for kind in (sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_array, sparse.dok_array)
    },
}


@pytest.mark.parametrize("kind", DATA)
def test_copying_printing_and_using_data_keeps_its_hash_and_another_value_does_not(kind):
    data = DATA[kind]()
    before = digest(data)
    str(data), repr(data)
    for use in ("sum_duplicates", "describe", "isna", "is_unique", "is_monotonic_increasing", "fill_value"):
        found = getattr(data, use, None)
        if callable(found) and (kind, use) != ("levels", "isna"):
            found()
    assert {digest(data), digest(data.copy()), digest(pickle.loads(pickle.dumps(data)))} == {before}
    assert digest(DATA[kind](3)) != before


def test_labels_order_types_and_attributes_of_a_table_count():
    with_unit, ordered = table(), table()
    with_unit.attrs["unit"] = "m"
    ordered["kind"] = ordered["kind"].cat.as_ordered()
    variants = [
        *(table(), with_unit, ordered, table().rename(columns={"a": "c"}), table().iloc[::-1], table().iloc[:, ::-1]),
        *(table().tz_convert("CET"), table().astype({"a": "float32"}), table().rename_axis("day"), table()["a"]),
        table()["a"].rename("other"),
    ]
    assert len(set(map(digest, variants))) == len(variants)


def test_an_interpolator_has_the_same_hash_after_it_was_called():
    interpolator = LinearNDInterpolator([[0, 0], [0, 1], [1, 0], [1, 2]], [1, 2, 3, 4])
    before = digest(interpolator)
    interpolator(0.2, 0.2)
    assert digest(interpolator) == before
