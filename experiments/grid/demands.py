"""Rough estimates of what a job takes. They order and place jobs; no result depends on them."""

from collections.abc import Mapping
from typing import Any

from algorithms import memory as method_memory
from algorithms.registry import ALGORITHMS, Algorithm
from experiments.grid import Setting

# Nanoseconds for one evaluation.
_OVERHEAD = 400
_PER_MOVED_VARIABLE = 6
_PER_SCORED_VARIABLE = 2
_PER_VARIABLE_OF_A_USERS_FUNCTION = 5
_PYTHON_CALL = 3000
_CALL_OF_A_CHILD = 200_000
_PER_VARIABLE_OF_A_CEC_FUNCTION = 10
_PER_ROTATED_VARIABLE = 2
# Multiplications per nanosecond.
_SPEED_OF_A_MATRIX_PRODUCT = 40
_SPEED_OF_DRAWING_A_ROTATION = 15

_BYTES_OF_A_CHILD = 150_000_000


def work(setting: Setting) -> float:
    """Return about how many nanoseconds one run takes."""
    n = setting.dimension
    function = setting.function.source
    parameters = _known_parameters(setting)
    moved = parameters.get("group_size") or max(parameters.get("group_sizes", [n]))
    is_weighted = parameters.get("weight_iterations") or parameters.get("weight_generations")
    scored = (moved + n) / 2 if is_weighted else moved
    per_evaluation = _OVERHEAD + _PER_MOVED_VARIABLE * moved + _PER_SCORED_VARIABLE * scored
    if not function.is_builtin:
        per_evaluation += _PER_VARIABLE_OF_A_USERS_FUNCTION * n
        if not setting.function.vectorized:
            per_evaluation += _CALL_OF_A_CHILD if _evaluates_in_a_child(setting) else _PYTHON_CALL
    elif function.bundle:
        per_evaluation += _PER_VARIABLE_OF_A_CEC_FUNCTION * n
    elif _is_rotated(setting):
        per_evaluation += n * (_PER_ROTATED_VARIABLE + moved / _SPEED_OF_A_MATRIX_PRODUCT)
        per_evaluation += n**3 / _SPEED_OF_DRAWING_A_ROTATION / setting.budget
    return float(setting.budget * per_evaluation)


def memory(setting: Setting) -> int:
    """Return a generous number of bytes for one run."""
    size = method_memory.estimate(_known_parameters(setting), setting.dimension, has_matrix=_has_matrix(setting))
    return size + _BYTES_OF_A_CHILD if _evaluates_in_a_child(setting) else size


def least_memory(setting: Setting) -> int:
    """Return the bytes that a run is certain to need."""
    parameters = _known_parameters(setting)
    return method_memory.lower_bound(
        _builtin_algorithm(setting), parameters, setting.dimension, has_matrix=_has_matrix(setting)
    )


def _builtin_algorithm(setting: Setting) -> Algorithm | None:
    method = setting.algorithm.builtin_method
    return ALGORITHMS.get(method[0]) if method else None


def _known_parameters(setting: Setting) -> Mapping[str, Any]:
    """What the parameters of a user's method mean is not known."""
    return setting.parameters if setting.algorithm.builtin_method else {}


def _evaluates_in_a_child(setting: Setting) -> bool:
    """A family may also ask for that in the problems that it returns, which only its runs see."""
    keywords = setting.function.keywords
    return keywords.get("on_error") == "skip" or "timeout" in keywords


def _has_matrix(setting: Setting) -> bool:
    algorithm = _builtin_algorithm(setting)
    return _is_rotated(setting) or (algorithm is not None and algorithm.has_matrix)


def _is_rotated(setting: Setting) -> bool:
    """Return whether the function is a classic one with a full rotation, which its name asks for by this ending."""
    source = setting.function.source
    return source.is_builtin and source.use.endswith("-rotated")
