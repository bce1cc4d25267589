"""Part of `make benchmarks`: rewrites the tables of docs/evidence/ from the committed runs."""

from benchmarks.constraints.tables import BLOCKS, KIND
from benchmarks.pages import rewrite

if __name__ == "__main__":
    rewrite(KIND, BLOCKS)
