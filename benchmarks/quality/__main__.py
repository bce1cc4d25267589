"""`make benchmarks [RESULTS=folder]`: rewrites the tables and the figure on our versions of the published methods.

The runs of each experiment under that folder are added to its Parquet file in `runs/`, replacing those of the same
cell and seed. The tables and the figure are made from those files.
"""

import sys
from pathlib import Path

import pandas as pd

from benchmarks import committed_runs
from benchmarks.pages import PICTURES, rewrite
from benchmarks.quality.tables import BLOCKS, EXPERIMENTS, KIND, RUNS
from ccpso import load_results
from experiments.analysis import plot_distributions
from experiments.analysis.figures.picture import render

COMMITTED_COLUMNS = [
    "budget",
    "parameters",
    "algorithm_source",
    "function_source",
    "best_value",
    "numpy_version",
    "cpu_model",
]


def draw_applied() -> None:
    """Draw every committed run's final value on each of the applied problems."""
    figure = plot_distributions(pd.read_parquet(RUNS / "applied.parquet"))
    (PICTURES / "applied.png").write_bytes(render(figure, "png", dpi=110))


def main(results: Path) -> None:
    """Take the runs under `results`, and rewrite the pages."""
    for name in EXPERIMENTS:
        if (results / name).is_dir():
            committed_runs.add(load_results(results / name, COMMITTED_COLUMNS), RUNS / f"{name}.parquet")
    draw_applied()
    rewrite(KIND, BLOCKS)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
