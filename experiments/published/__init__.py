"""Results from papers: those that come with ccpso, in this folder's TOML files, and those that a user quotes.

`quoted` takes a user's file through `table` (header and rows), `records` (texts per result) and `cells` (numbers).
"""

import tomllib
from pathlib import Path

import pandas as pd

from experiments.functions import DIMENSIONS


def published_figures() -> pd.DataFrame:
    """Return function, dimension, algorithm, budget and source, with mean, std and median where they were published."""
    rows = []
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        file = tomllib.loads(path.read_text(encoding="utf-8"))
        for column in file["column"]:
            shared = {
                "algorithm": column.pop("algorithm"),
                "budget": column.pop("budget"),
                "source": column.pop("source", None) or file["source"],
            }
            dimension = column.pop("dimension", None)
            for function, values in column.items():  # The remaining keys are functions.
                problem = {"function": function, "dimension": dimension or DIMENSIONS[function]}
                rows.append(problem | shared | dict(zip(file["values"], values, strict=False)))
    return pd.DataFrame(rows)
