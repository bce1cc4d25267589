"""Part of `make benchmarks`: rewrites the manual's tables on workers from the committed runs."""

from benchmarks.pages import rewrite
from benchmarks.workers.tables import BLOCKS, KIND

if __name__ == "__main__":
    rewrite(KIND, BLOCKS)
