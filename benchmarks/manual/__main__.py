"""`make reference` and `make tutorials`: rewrite the reference, or the output and the figures of the tutorials."""

import sys

from benchmarks.manual import reference, tutorials

if __name__ == "__main__":
    if sys.argv[1] == "reference":
        reference.main()
    else:
        tutorials.main(sys.argv[2:])
