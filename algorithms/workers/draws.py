"""Giving each evaluation in a worker random numbers of its own.

A worker has a copy of the function, and so of every generator that the function holds. Left alone, all copies would
repeat the same draws, and a search would take their shared noise for the function's shape.
"""

import hashlib
import os
import pickle
import random
import secrets
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from algorithms.arrays import Floats
from algorithms.callables.hashing import global_generator
from algorithms.callables.ownership import OUR_PACKAGES, loaded_modules, top_level
from algorithms.callables.reach import Reach, module_of
from algorithms.problem.function import UserFunction
from algorithms.problem.outputs import Outcome
from algorithms.workers.tasks import Task, evaluate_task

Generator = np.random.BitGenerator | np.random.SeedSequence | np.random.RandomState | random.Random

_WITHOUT_OWN_GENERATORS = {"numpy", "scipy", "ccpso", "__main__", *OUR_PACKAGES, *sys.stdlib_module_names}

_evaluation_number: ContextVar[int | None] = ContextVar("evaluation_number", default=None)
_seen_to_advance: defaultdict[str, set[int]] = defaultdict(set)
"""In a worker, for each search: the places of the held generators that a call has drawn from.

It is kept here because a map sends a new copy of the function with each task.
"""


class WithFreshDraws(UserFunction):
    """A function whose copies seed their generators anew for each call. The original is left as it is.

    A seed comes from the generator's state in the caller, the points and the number of the evaluation. So a seeded
    function gives the same values on any number of workers. Where a source gives no number, the seed is random.

    A held generator is seeded only once a call has advanced it, since a function may copy one in order to get the same
    numbers every time. That call is made again, which happens once in each worker.
    """

    def __init__(self, function: UserFunction) -> None:
        vars(self).update(vars(function))
        self._original = function
        self._address = os.getpid(), id(self)
        self._search = secrets.token_hex()
        self._state_of_numpy, self._state_of_python = (_digest(state_of(each)) for each in _global_generators())
        held = _held_generators(function)
        self._holds_any = bool(held)
        self._held_states = _digest(b"".join(sorted(map(state_of, held))))
        self._held: list[Generator] | None = None

    @property
    def is_copy(self) -> bool:
        """Whether this is not the caller's own object, but was unpickled or forked from it."""
        return self._address != (os.getpid(), id(self))

    def at_rows(self, points: Floats) -> Floats | list[Outcome]:
        if not self.is_copy:
            return self._original.at_rows(points)
        if self._held is None:
            self._held = _held_generators(self._original) if self._holds_any else []
        number = _evaluation_number.get()
        call = points.tobytes() + (secrets.token_bytes() if number is None else b"%d" % number)
        np.random.seed(np.frombuffer(_digest(self._state_of_numpy + call), np.uint32))  # noqa: NPY002
        random.seed(self._state_of_python + call)
        advancing = _seen_to_advance[self._search]
        while True:
            untouched = {}
            for place, generator in enumerate(self._held):
                if place in advancing:
                    seed(generator, self._held_states + b"%d:" % place + call)
                else:
                    untouched[place] = state_of(generator)
            outcomes = self._original.at_rows(points)
            advanced = {place for place, state in untouched.items() if state_of(self._held[place]) != state}
            if not advanced:
                return outcomes
            advancing |= advanced


def evaluate_numbered(
    function: UserFunction, first_number: int | None, task: Task, *, is_remote: bool = False
) -> tuple[int, list[Outcome | BaseException]]:
    """In a worker: `evaluate_task`, for a batch that `first_number` evaluations have gone before."""
    _evaluation_number.set(None if first_number is None else first_number + task.first_row)
    return evaluate_task(function, task, is_remote=is_remote)


def generators_of(function: UserFunction) -> list[Generator]:
    """Return the global generators of NumPy and Python, and then those that the function holds."""
    return [*_global_generators(), *_held_generators(function)]


@contextmanager
def generators_restored(function: UserFunction) -> Iterator[None]:
    """Let the calls in the block, which are only a check, use up none of the function's random numbers."""
    states = [(generator, state_of(generator)) for generator in generators_of(function)]
    try:
        yield
    finally:
        for generator, state in states:
            _restore(generator, pickle.loads(state))


def state_of(generator: Generator) -> bytes:
    """Return bytes that change with each draw."""
    if isinstance(generator, np.random.BitGenerator | np.random.SeedSequence):
        return pickle.dumps(generator.state)
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(generator.getstate())


def seed(generator: Generator, source: bytes) -> None:
    """Put a generator into the state that these bytes determine."""
    number = int.from_bytes(_digest(source))
    if isinstance(generator, np.random.BitGenerator):
        generator.state = type(generator)(number).state
    elif isinstance(generator, np.random.SeedSequence):
        np.random.SeedSequence.__init__(generator, number)
    elif isinstance(generator, random.Random):
        generator.seed(number)
    else:
        kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
        generator.set_state(kind(number).state)


def _restore(generator: Generator, state: Any) -> None:
    if isinstance(generator, np.random.BitGenerator):
        generator.state = state
    elif isinstance(generator, np.random.SeedSequence):
        np.random.SeedSequence.__init__(generator, **state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _global_generators() -> list[Generator]:
    return [global_generator("numpy"), global_generator("random")]  # type: ignore[list-item]


def _held_generators(function: UserFunction) -> list[Generator]:
    """Return those that the function can reach, and those at the top of a module of any package that it uses."""
    reached = Reach((function.function, function.args, [(each.function, each.args) for each in function.constraints]))
    candidates = list(reached.objects)
    for package in sorted({top_level(module_of(each)) for each in candidates} - _WITHOUT_OWN_GENERATORS):
        for _, module in sorted(loaded_modules(package).items()):
            candidates += vars(module).values()
    for each in [each for each in candidates if issubclass(type(each), np.random.Generator)]:
        candidates += [each.bit_generator, each.bit_generator.seed_seq]
    found = {id(each): each for each in candidates if issubclass(type(each), Generator)}
    for each in (*_global_generators(), np.random.get_bit_generator()):  # type: ignore[attr-defined]
        found.pop(id(each), None)
    return [each for each in found.values() if not isinstance(each, random.SystemRandom)]


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
