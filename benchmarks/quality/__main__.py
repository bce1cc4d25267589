"""`make benchmarks [RESULTS=folder]`: rewrites the tables and the figure on how well the algorithms optimise.

The runs of each experiment under that folder are added to its Parquet file in `runs/`, replacing those of the same
cell and seed. Tables are made from those files. The figure needs the traces, so it is redrawn only from new results.
"""

import sys
from pathlib import Path

from benchmarks import committed_runs
from benchmarks.pages import DOCS, rewrite
from benchmarks.quality.tables import BLOCKS, EXPERIMENTS, KIND, RUNS
from experiments.analysis import plot_convergence
from experiments.analysis.figures.picture import render
from runner import load_results

COMMITTED_COLUMNS = [
    "budget",
    "parameters",
    "algorithm_source",
    "function_source",
    "best_value",
    "numpy_version",
    "cpu_model",
]
DRAWN_FUNCTIONS = [f"applied-{name}" for name in ("network", "deblur", "minimax", "dispatch", "scales", "wrapped")]


def draw_applied(folder: Path) -> None:
    """Draw the convergence on the applied problems from a results folder, unless that lacks a committed run."""
    traces = load_results(folder, ["trace_evaluations", "trace_best"])
    if not committed_runs.covers(traces, RUNS / "applied.parquet"):
        print("applied.png is kept: the results lack some of its runs.", file=sys.stderr)
        return
    figure = plot_convergence(traces[traces["function"].isin(DRAWN_FUNCTIONS)])
    (DOCS / "benchmarks" / "applied.png").write_bytes(render(figure, "png"))


def main(results: Path) -> None:
    """Take the runs under `results`, and rewrite the pages."""
    for name in EXPERIMENTS:
        if (results / name).is_dir():
            committed_runs.add(load_results(results / name, COMMITTED_COLUMNS), RUNS / f"{name}.parquet")
    if (results / "applied").is_dir():
        draw_applied(results / "applied")
    rewrite(KIND, BLOCKS)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
