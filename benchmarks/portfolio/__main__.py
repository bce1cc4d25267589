"""Part of `make benchmarks`: rewrites the tables on the portfolio from the committed runs."""

from benchmarks.pages import rewrite
from benchmarks.portfolio.tables import BLOCKS, KIND

if __name__ == "__main__":
    rewrite(KIND, BLOCKS)
