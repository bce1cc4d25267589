"""Runs and tables under their display names."""

import pandas as pd

from experiments.analysis.statistics.cells import table_dimension
from experiments.definition.schema import KINDS
from experiments.text.anonymity import without_folders
from experiments.text.display_names import Rename, display_names


def renamed(rows: pd.DataFrame, rename: Rename) -> pd.DataFrame:
    """Return runs or a table under their display names.

    Rename last: published results, shifted functions and quoted results are matched by their labels.
    """
    labels = (label for kind in KINDS if kind in rows for label in rows[kind].unique())
    if not rename and all(label == without_folders(label) for label in labels):
        return rows
    names = {kind: display_names(rows[kind].unique(), rename) for kind in KINDS if kind in rows}
    shown = rows.assign(**{kind: rows[kind].map(names[kind]) for kind in names})
    if "function" in rows:
        shown["table_dimension"] = table_dimension(rows)
    if "reference" in rows.attrs:
        shown.attrs = rows.attrs | {"reference": names["algorithm"][rows.attrs["reference"]]}
    return shown
