"""Part of `make benchmarks`: rewrites the tables and the figure of docs/evidence/ from the committed runs."""

from benchmarks.fitting.figure import data_profiles
from benchmarks.fitting.tables import BLOCKS, KIND
from benchmarks.pages import PICTURES, rewrite
from experiments.analysis.figures.picture import render

if __name__ == "__main__":
    (PICTURES / "fitting.png").write_bytes(render(data_profiles(), "png"))
    rewrite(KIND, BLOCKS)
