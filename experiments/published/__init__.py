"""Published figures. Each TOML file in this folder names the source of each column."""

import tomllib
from pathlib import Path

import pandas as pd

from experiments.functions import DIMENSIONS


def published_figures() -> pd.DataFrame:
    """function, dimension, algorithm, budget, source, and mean, std and median where they were published."""
    rows = []
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        file = tomllib.loads(path.read_text(encoding="utf-8"))
        for column in file["column"]:
            shared = {"algorithm": column.pop("algorithm"), "budget": column.pop("budget")}
            shared["source"] = column.pop("source", None) or file["source"]
            dimension = column.pop("dimension", None)
            for function, values in column.items():
                problem = {"function": function, "dimension": dimension or DIMENSIONS[function]}
                rows.append(problem | shared | dict(zip(file["values"], values, strict=False)))
    return pd.DataFrame(rows)
