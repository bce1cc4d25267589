"""`make bench [PARTS=...]`: runs each part in a process of its own, prints its table and writes that into the docs."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.pages import ROOT, rewrite

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_WITHOUT_AVX512 = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR", "OPENBLAS_CORETYPE": "Haswell"}


class Part(NamedTuple):
    """One table of docs/evidence/."""

    module: str
    without_avx512: bool = False
    """Whether to switch AVX-512 off, since it would flatter us and most laptops lack it."""


PARTS = {
    "peers": Part("search.peers", without_avx512=True),
    "variants": Part("search.variants", without_avx512=True),
    "profile": Part("search.profile", without_avx512=True),
    "paths": Part("search.paths"),
    "cec2013": Part("search.cec2013"),
    "optimisers": Part("search.optimisers"),
    "own-time": Part("search.own_time"),
    "many-variables": Part("search.many_variables"),
    "busy": Part("search.busy"),
    "asynchronous": Part("search.asynchronous"),
    "plain-calls": Part("search.plain_calls"),
    "large-fit": Part("search.large_fit"),
    "large-constrained": Part("search.large_constrained"),
    "slow": Part("search.slow"),
    "checkpoints": Part("search.checkpoints"),
    "ask-tell": Part("search.ask_tell"),
    "search-on-ray": Part("runner.search_on_ray"),
    "memory": Part("runner.memory"),
    "scaling": Part("runner.scaling"),
    "many-jobs": Part("runner.many_jobs"),
    "shards": Part("runner.shards"),
    "pilot": Part("runner.pilot"),
    "table": Part("runner.table"),
    "soak": Part("runner.soak"),
    "migration-soak": Part("runner.migration_soak"),
    "ccpso2": Part("search.ccpso2"),
}


def _has_avx512() -> bool:
    cpuinfo = Path("/proc/cpuinfo")
    return cpuinfo.exists() and "avx512f" in cpuinfo.read_text()


def _why_skipped(name: str) -> str | None:
    if name == "cec2013" and "CCPSO_CEC2013_DATA" not in os.environ:
        return "set CCPSO_CEC2013_DATA"
    if name.endswith("soak") and not shutil.which("rsync"):
        return "it needs rsync"
    return None


def measure(name: str) -> None:
    """Run one part in this process, and print its table with a line on the machine."""
    from benchmarks.speed.timing import describe_machine

    importlib.import_module(f"benchmarks.speed.{PARTS[name].module}").main()
    print(f"\n{describe_machine()}")


def main(names: list[str]) -> None:
    """Run the named parts, or all. Each gets a new process, since NumPy reads its switches when it is imported."""
    for name in names:
        if name not in PARTS:
            sys.exit(f"no part {name}; choose from {' '.join(PARTS)}")
    for name in names or PARTS:
        print(f"\n### {name}\n", flush=True)
        if reason := _why_skipped(name):
            print(f"Skipped: {reason}.")
            continue
        environment = os.environ | _ONE_THREAD
        if PARTS[name].without_avx512 and _has_avx512():
            environment |= _WITHOUT_AVX512
        command = [sys.executable, "-m", "benchmarks.speed", "--measure", name]
        done = subprocess.run(command, cwd=ROOT, env=environment, text=True, stdout=subprocess.PIPE)
        print(done.stdout, flush=True)
        if done.returncode != 0:
            sys.exit(f"{name} failed, and its table in the docs is unchanged")
        rewrite("bench", {name: done.stdout.strip})


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
