"""`make reference` and `make tutorials`: rewrite the reference, or the output and the figures of the tutorials."""

import sys

from benchmarks.manual import reference, tutorials

if __name__ == "__main__":
    {"reference": reference.main, "tutorials": tutorials.main}[sys.argv[1]]()
