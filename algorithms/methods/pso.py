"""The plain particle swarm."""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.swarm import Motion, Swarm


def pso(search: Evaluator, rng: Generator, *, swarm_size: int, bound_rule: str) -> None:
    """Run constricted global-best PSO on all variables at once."""
    motion = Motion(bound_rule)
    swarm = Swarm.scatter(search, swarm_size, rng)
    while not search.spent:
        swarm.fly_towards(search.best_x, motion, rng)
        swarm.remember(search.evaluate)
