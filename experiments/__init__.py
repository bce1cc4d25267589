"""Define experiments and their test functions. `experiments.analysis` turns their runs into tables and figures."""

from experiments.errors import InputError
from experiments.functions import make_function

__all__ = ["InputError", "make_function"]
