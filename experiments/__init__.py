"""What is asked, and what the answer means. The analyses are in `experiments.analysis`."""

from experiments.errors import InputError
from experiments.functions import make_function

__all__ = ["InputError", "make_function"]
