"""Rough estimates of what a job takes. They order and place jobs; no result depends on them."""

from experiments.grid import Setting

_PYTHON_AND_NUMPY = 150_000_000


def work(setting: Setting) -> float:
    """About a nanosecond a unit."""
    n, function, parameters = setting.dimension, setting.function.source, setting.parameters
    known = parameters if setting.algorithm.is_builtin else {}
    moved = known.get("group_size") or max(known.get("group_sizes", [n]))
    scored = (moved + n) / 2 if known.get("weight_iterations") or known.get("weight_generations") else moved
    per_evaluation = 400 + 6 * moved + 2 * scored
    if not function.is_builtin:
        per_evaluation += 5 * n + 3000 * (not setting.function.vectorized)
    elif function.bundle:
        per_evaluation += 10 * n
    elif function.use.endswith("-rotated"):
        per_evaluation += n * (2 + moved / 40) + n**3 / 15 / setting.budget
    return float(setting.budget * per_evaluation)


def memory(setting: Setting) -> int:
    """Bytes: a dozen arrays the size of the population, and five matrices while a rotation is drawn."""
    population, matrix = _sizes(setting)
    return int(_PYTHON_AND_NUMPY + 12 * population + 5 * matrix)


def least_memory(setting: Setting) -> int:
    """What a run is certain to need."""
    population, matrix = _sizes(setting)
    return 2 * max(population, matrix)


def _sizes(setting: Setting) -> tuple[int, int]:
    n, known = setting.dimension, setting.parameters if setting.algorithm.is_builtin else {}
    population = known.get("swarm_size") or known.get("population_size") or 100
    has_matrix = setting.function.source.use.endswith("-rotated") or setting.algorithm.use == "cma-es"
    return 8 * population * n, 8 * n * n * has_matrix
