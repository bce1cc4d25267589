"""How many threads a user's code may use in a worker."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CPUS_VARIABLE = "CCPSO_CPUS"
"""Set in a worker that has reserved more than one CPU, to their number."""


def thread_variables(cpus: int) -> dict[str, str]:
    """Return the environment variables by which libraries and programs use that many CPUs. One CPU needs none."""
    return dict.fromkeys((*THREAD_VARIABLES, _CPUS_VARIABLE), str(cpus)) if cpus > 1 else {}


def allowed_threads() -> int:
    """Return the number of CPUs that this worker has reserved."""
    return int(os.environ.get(_CPUS_VARIABLE, 1))
