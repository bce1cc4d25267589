"""`make bench`: prints Markdown and writes it into the docs. Ratios are taken within one run."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

from docs.blocks import rewrite

LAPTOP = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR", "OPENBLAS_CORETYPE": "Haswell"}
PARTS = {
    **dict.fromkeys(("peers", "release", "variants", "profile"), LAPTOP),
    **{name: {} for name in ("release-avx512", "paths", "cec2013", "optimisers", "slow", "memory", "scaling")},
    **{name: {} for name in ("many-jobs", "table", "soak", "ccpso2")},
}
"""Each part, and what it sets. Most laptops have no AVX-512, so that is switched off where it would flatter us."""


def measure(part):
    importlib.import_module(f"tests.speed.{part.removesuffix('-avx512').replace('-', '_')}").main()
    print(f"\n{importlib.import_module('tests.speed.timing').machine()}")


def main(parts):
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"no part {unknown.pop()}; choose from {' '.join(PARTS)}")
    has_avx512 = Path("/proc/cpuinfo").exists() and "avx512f" in Path("/proc/cpuinfo").read_text()
    for part in parts or PARTS:
        print(f"\n### {part}\n", flush=True)
        if (part == "release-avx512" and not has_avx512) or (
            part == "cec2013" and "CCPSO_CEC2013_DATA" not in os.environ
        ):
            print("Skipped: it needs AVX-512." if "avx512" in part else "Skipped: set CCPSO_CEC2013_DATA.")
            continue
        environment = (
            os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | (PARTS[part] if has_avx512 else {})
        )
        text = subprocess.check_output(
            [sys.executable, "-m", "tests.speed", "--measure", part], env=environment, text=True
        )
        print(text, flush=True)
        rewrite("bench", {part: text.strip})


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--measure"] else main(sys.argv[1:])
