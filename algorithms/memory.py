"""Estimates of the memory that a search takes, so that one which cannot fit is refused before any evaluation."""

from collections.abc import Mapping
from typing import Any

from algorithms import machine
from algorithms.evaluation.ledger.history import history_bytes
from algorithms.evaluation.method import Method
from algorithms.registry import ALGORITHMS, Algorithm

_PYTHON_AND_NUMPY = 150_000_000
_USUAL_POPULATION = 100
"""Stands in where a method has no parameter for its population."""
_MOST_POPULATION_COPIES = 12
_MOST_MATRIX_COPIES = 5
_LEAST_MATRIX_COPIES = 2
_LEAST_POPULATION_COPIES_OF_A_USERS_METHOD = 2
_NEGLIGIBLE_BYTES = 100_000_000


def estimate(parameters: Mapping[str, Any], dimension: int, *, has_matrix: bool) -> int:
    """Return a generous number of bytes for a built-in method's process. `has_matrix` means an n by n array."""
    population, matrix = _array_bytes(parameters, dimension, has_matrix)
    return _PYTHON_AND_NUMPY + _MOST_POPULATION_COPIES * population + _MOST_MATRIX_COPIES * matrix


def lower_bound(algorithm: Algorithm | None, parameters: Mapping[str, Any], dimension: int, *, has_matrix: bool) -> int:
    """Return the bytes that a method is certain to need. None stands for a user's method."""
    population, matrix = _array_bytes(parameters, dimension, has_matrix)
    copies = _LEAST_POPULATION_COPIES_OF_A_USERS_METHOD if algorithm is None else algorithm.least_population_copies
    return int(max(copies * population, _LEAST_MATRIX_COPIES * matrix))


def check(method: Method, dimension: int, budget: int, *, keeps_history: bool) -> None:
    """Raise a ValueError if the method, or the history beside it, cannot fit into this process."""
    has_matrix = method.is_builtin and ALGORITHMS[method.name].has_matrix
    of_method = 0
    if method.is_builtin:
        of_method = lower_bound(ALGORITHMS[method.name], method.parameters, dimension, has_matrix=has_matrix)
    of_history = history_bytes(budget, dimension) if keeps_history else 0
    if of_method + of_history < _NEGLIGIBLE_BYTES:
        return
    available = machine.memory_left_to_this_process()
    if of_method > available:
        raise ValueError(
            f"{method.name} at {dimension:,} variables needs about "
            f"{gigabytes(estimate(method.parameters, dimension, has_matrix=has_matrix))} of memory, and this process "
            f"can have {gigabytes(available)}; use a smaller population or dimension"
        )
    if of_method + of_history > available:
        raise ValueError(
            f"history: {budget:,} evaluations of {dimension:,} variables need {gigabytes(of_history)} of memory, and "
            f"this process can have {gigabytes(available - of_method)}; lower the budget, or leave out `history`"
        )


def gigabytes(size: float) -> str:
    """Return a number of bytes as "1.5 GB" or "9,600 GB"."""
    decimals = 1 if size < 100e9 else 0
    return f"{size / 1e9:,.{decimals}f} GB"


def _array_bytes(parameters: Mapping[str, Any], dimension: int, has_matrix: bool) -> tuple[int, int]:
    population = parameters.get("swarm_size") or parameters.get("population_size") or _USUAL_POPULATION
    return 8 * population * dimension, 8 * dimension**2 if has_matrix else 0
