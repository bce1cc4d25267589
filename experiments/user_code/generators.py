"""Seeding the random generators that a user's code holds, which would otherwise draw alike in every run."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.callables import bytecode
from algorithms.callables.hashing import global_generator, name_of_global_generator
from algorithms.callables.ownership import top_level
from algorithms.callables.reach import Reach
from algorithms.problem.constraints import as_constraint_list
from algorithms.problem.statement import ProblemStatement
from algorithms.workers.draws import Generator, seed, state_of
from experiments.functions.benchmark import Benchmark
from experiments.grid import CodeSource, Job
from experiments.grid.seeds import digest
from experiments.user_code.bundle import is_reserved
from experiments.user_code.identity.revisions import NAMELESS


def held_generators(code: object, source: CodeSource) -> list[Generator]:
    """Return the generators that the code reaches, in its module, closure or object. The global ones are left out."""
    place = source.use.rpartition(":")[0]
    is_installed = source.bundle is None and not source.is_live and not is_reserved(place)
    reached = Reach(code, package=top_level(place) if is_installed else "").objects
    bit_generators = [each.bit_generator for each in reached if issubclass(type(each), np.random.Generator)]
    reached += [*bit_generators, *(each.seed_seq for each in bit_generators)]  # `spawn` draws from the latter.
    found = {id(each): each for each in reached if issubclass(type(each), Generator)}
    of_numpy = np.random.get_bit_generator()  # type: ignore[attr-defined]
    for each in (*_global_generators(), of_numpy, of_numpy.seed_seq):
        found.pop(id(each), None)
    return [each for each in found.values() if not isinstance(each, random.SystemRandom)]


def names_a_global_generator(code: object) -> bool:
    """Return whether the code, or any that it reaches, uses `random` or `numpy.random`."""
    reach = Reach(code)
    if any(each is random or each is np.random or name_of_global_generator(each) for each in reach.objects):
        return True
    return any(
        function.__globals__.get(owner) is np and attribute == "random"
        for function in reach.functions
        for owner, attribute in bytecode.attributes_of_globals(function.__code__)
    )


def global_states() -> list[bytes]:
    """Return the states of Python's and NumPy's global generators."""
    return [state_of(each) for each in _global_generators()]


def reseed_algorithm(algorithm: object, job: Job) -> None:
    """Seed a loaded algorithm's generators from the run, and the global ones, which an import may have seeded."""
    setting = job.setting
    # A run on code that has the streams of results versions 1 to 3 must give the bits that it gave then.
    is_due = any(source.reseeds or source.stream_name.startswith(NAMELESS) for source in setting.sources)
    if is_due and not setting.algorithm.is_builtin:
        held = held_generators(algorithm, setting.algorithm) if setting.algorithm.reseeds else []
        names = [*(source.stream_name for source in setting.sources), setting.dimension, job.seed]
        for place, generator in enumerate([*_global_generators(), *held]):
            seed(generator, digest("algorithm", *names, place).encode())


def reseeding(statement: ProblemStatement, generators: Sequence[Generator], job: Job) -> ProblemStatement:
    """Return the problem with a function and constraints that seed these generators from the run."""
    if not job.setting.function.source.reseeds or isinstance(statement.function, Benchmark):
        return statement
    unseeded = dict(enumerate([*_global_generators(), *generators]))

    def reseeded(constraint: Any) -> Any:
        if isinstance(constraint, Mapping) and callable(constraint.get("fun")):
            return {**constraint, "fun": _ReseededFunction(constraint["fun"], unseeded, job)}
        if callable(getattr(constraint, "fun", None)):
            return SimpleNamespace(**vars(constraint) | {"fun": _ReseededFunction(constraint.fun, unseeded, job)})
        return constraint

    constraints = [reseeded(each) for each in as_constraint_list(statement.constraints)]
    return replace(statement, function=_ReseededFunction(statement.function, unseeded, job), constraints=constraints)


class _ReseededFunction:
    """Calls a function, and seeds each of its generators from the run once a call has drawn from it.

    So data that it draws on import, on first use or from a copy of a generator is the same in every run. The call that
    drew is made again. The global generators are watched during the first call only, and then seeded in any case.

    Args:
        unseeded: the generators that are yet to be seeded, by their place. A problem's functions share this.
    """

    def __init__(self, function: Callable[..., Any], unseeded: dict[int, Generator], job: Job) -> None:
        self.__wrapped__ = function
        self._names = job.setting.function.source.stream_name, job.setting.dimension, job.seed
        self._unseeded = unseeded

    def __call__(self, x: Floats, *arguments: Any) -> Any:
        if not self._unseeded:
            return self.__wrapped__(x, *arguments)
        before = {place: state_of(generator) for place, generator in self._unseeded.items()}
        try:
            value = self.__wrapped__(np.array(x), *arguments)
        finally:
            advanced = [place for place, state in before.items() if state_of(self._unseeded[place]) != state]
            for place in before:
                if place in advanced or name_of_global_generator(self._unseeded[place]):
                    # The point counts too, so that a process which replaces a crashed one does not repeat its draws.
                    seed(self._unseeded.pop(place), digest("function", *self._names, place).encode() + x.tobytes())
        return self(x, *arguments) if advanced else value


def _global_generators() -> list[Any]:
    return [global_generator("numpy"), global_generator("random")]
