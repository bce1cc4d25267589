"""`make bench`: prints Markdown. Ratios are taken within one run; nothing here is a test."""

import importlib
import os
import sys

PARTS = [
    "peers",
    "paths",
    "variants",
    "profile",
    "cec2013",
    "kernels",
    "memory",
    "scaling",
    "many-jobs",
    "table",
    "ccpso2",
]

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from tests.speed.timing import machine

    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part {unknown.pop()}; choose from {' '.join(PARTS)}")
    print(machine())
    for part in sys.argv[1:] or PARTS:
        print(f"\n### {part}\n", flush=True)
        importlib.import_module(f"tests.speed.{part.replace('-', '_')}").main()
