"""`make reproduction [RESULTS=folder]`: rewrites the tables and figures of the reproduction.

Each finished experiment under that folder replaces its Parquet file in `runs/`. Tables are made from those files, so
they can be rewritten without running anything. Figures need the traces, so they are redrawn only from new results.
"""

import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks import committed_runs
from benchmarks.pages import PICTURES, rewrite
from benchmarks.reproduction.tables import BLOCKS, EXPERIMENTS, KIND, RUNS, VARIANTS
from ccpso import load_results
from experiments.analysis import plot_convergence
from experiments.analysis.figures.picture import render

COMMITTED_COLUMNS = [
    "budget",
    "parameters",
    "algorithm_source",
    "function_source",
    "best_value",
    "seconds",
    "finished_at",
    "numpy_version",
    "cpu_model",
    "worker",
]


class Figure(NamedTuple):
    """A picture of the four variants' convergence, with a panel for each function."""

    file: str
    experiment: str
    dimension: int
    functions: list[str]


def _plain_and_rotated(*functions: str) -> list[str]:
    return [*functions, *(f"{function}-rotated" for function in functions)]


FIGURES = [
    Figure("figure-2.png", "paper", 30, _plain_and_rotated("rosenbrock", "quadric", "ackley")),
    Figure("figure-3.png", "paper", 30, _plain_and_rotated("rastrigin", "griewank")),
    Figure("shifted.png", "centre-bias", 500, ["rastrigin", "rastrigin-shifted"]),
]


def draw(figure: Figure, folder: Path) -> None:
    """Draw a figure from the traces in a results folder, and save it beside its page."""
    traces = load_results(folder, ["trace_evaluations", "trace_best"])
    shown = traces.set_index("function").loc[figure.functions].reset_index()
    shown = shown[shown["algorithm"].isin(VARIANTS)]
    picture = render(plot_convergence(shown, figure.dimension, tolerance=0), "png")
    (PICTURES / figure.file).write_bytes(picture)


def main(results: Path) -> None:
    """Take the finished experiments under `results`, and rewrite the pages."""
    replaced = set()
    for name in EXPERIMENTS:
        if (results / name).is_dir():
            new = load_results(results / name, COMMITTED_COLUMNS)
            if committed_runs.replace(new, RUNS / f"{name}.parquet"):
                replaced.add(name)
    for figure in FIGURES:
        if figure.experiment in replaced:
            draw(figure, results / figure.experiment)
    rewrite(KIND, BLOCKS)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results"))
