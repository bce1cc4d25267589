"""The optimisers of a portfolio. Each works on one part in short turns, and keeps its state between them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats
from algorithms.evaluation.context_vector import ContextVector
from algorithms.parts.quasi_newton import Descent
from algorithms.parts.strategy import Selection, Shape, Strategy, default_size
from algorithms.portfolio.learning import Part


class Optimiser(ABC):
    name: str
    appetite = 1.0
    """Its weight among those that take turns in rotation."""
    is_bursty = False
    """Whether a turn without a gain says little about the next."""

    def __init__(self, part: Part) -> None:
        self.part = part
        self.starts_late = part.is_fallback
        """Whether it waits for its turn in the rotation, instead of being tried soon."""
        self.gained = 0.0
        """By all optimisers of its part. The payroll keeps it."""

    @abstractmethod
    def turn(self, here: ContextVector, evaluations: int, rng: Generator) -> None:
        """Spend about that many, and move `here` to any better point."""

    def promise(self, spent: int) -> float:
        """What it may yet gain per evaluation, beyond what it has shown."""
        return 0.0


class AlongAxes(Optimiser):
    def __init__(
        self, part: Part, name: str, advance: Callable[[ContextVector, Generator], None], *, starts_late: bool
    ) -> None:
        super().__init__(part)
        self.name, self._advance, self.starts_late = name, advance, starts_late

    def turn(self, here: ContextVector, evaluations: int, rng: Generator) -> None:
        limit = here.search.evaluations + evaluations
        while here.search.evaluations < limit:
            self._advance(here, rng)


class Hopping(Optimiser):
    """Descends from the context vector. Once that stalls, it descends from perturbed points, off to the side."""

    name, appetite = "quasi-newton", 4.0

    def __init__(self, part: Part, here: ContextVector, blur: Callable[[], float]) -> None:
        super().__init__(part)
        self._descent = Descent(here.search.box, part.variables)
        self._blur = blur
        self._aside: Floats | None = None
        self._left_at, self._pace, self.has_stalled = math.nan, math.inf, False

    def turn(self, here: ContextVector, evaluations: int, rng: Generator) -> None:
        group, descent, search = self.part.variables, self._descent, here.search
        if here.value != self._left_at and not (self.part.is_closed or self.part.is_whole):
            descent.lose_track()
        if descent.is_over:
            self.has_stalled, self.appetite = True, Hopping.appetite if descent.has_moved else 0.5
            self._aside, self._pace = self._perturbed(here, rng), math.inf
            descent.restart(keep=bool(np.mean(self._aside != here.x[group]) < 0.3))
        limit, home, to_beat = (
            search.evaluations + max(evaluations, min(10 * len(group), 500)),
            here.x[group],
            here.value,
        )
        if self._aside is not None:
            here.move(group, self._aside, here.replaced(group, self._aside[None]).item(), 0)
        descent.is_over = here.value == math.inf
        while search.evaluations < limit and not descent.is_over:
            before = here.value
            descent.advance(here, rng, self._blur())
            self._pace = (
                0.3 * (before - here.value) + 0.7 * self._pace if self._pace < math.inf else before - here.value
            )
        if self._aside is not None and not here.value < to_beat:
            descent.is_over |= not 30 * self._pace > here.value - to_beat  # It will not catch up.
            self._aside = here.x[group]
            here.move(group, home, to_beat)
        else:
            self._aside = None
        self._left_at = here.value

    def _perturbed(self, here: ContextVector, rng: Generator) -> Floats:
        """Anything from one variable to all, by anything from a fiftieth of the box to half of it."""
        box, x, n = here.search.box.part(self.part.variables), here.x[self.part.variables], len(self.part.variables)
        chosen = rng.random(n) < n ** -rng.random()
        chosen[rng.integers(n)] = True
        point: Floats = box.fold(
            (x + chosen * box.width * 10 ** rng.uniform(-1.7, -0.3) * rng.standard_normal(n))[None]
        )[0]
        return point


class _Evolving(Optimiser):
    is_bursty = True

    def __init__(self, part: Part, here: ContextVector, shape: Callable[[Selection], Shape]) -> None:
        super().__init__(part)
        self._shape, self._box = shape, here.search.box.part(part.variables)
        self._strategy: Strategy | None = None

    def _evolve(self, strategy: Strategy, here: ContextVector, evaluations: int, rng: Generator) -> None:
        group, limit = self.part.variables, here.search.evaluations + evaluations
        baseline = 0.0 if self.part.is_whole else here.value + self.gained
        while here.search.evaluations < limit and not strategy.is_over:
            strategy.generation(partial(here.improve, group), rng, baseline)
        here.improve(group, strategy.centre[None])


class Following(_Evolving):
    """An evolution strategy that keeps up with the context vector, and learns the part's shape meanwhile."""

    name = "following-es"
    _seen: Floats | None = None

    def turn(self, here: ContextVector, evaluations: int, rng: Generator) -> None:
        x = here.x[self.part.variables]
        if self._strategy is None or self._strategy.is_over:
            self._strategy = Strategy(self._box, x, self._shape, step=0.1)
        elif (x != self._seen).any():
            self._strategy.move_to(x)
        self._evolve(self._strategy, here, evaluations, rng)
        self._seen = here.x[self.part.variables]


class Exploring(_Evolving):
    """An evolution strategy that goes its own way, with more samples, doubled at each restart.

    Under noise a restart goes on from where it was, since what stopped it was too few samples.
    """

    name, appetite = "exploring-es", 2.0

    def __init__(self, part: Part, here: ContextVector, shape: Callable[[Selection], Shape], *, is_noisy: bool) -> None:
        super().__init__(part, here, shape)
        self._is_noisy, self.starts_late = is_noisy, not part.is_rugged
        self._size = default_size(len(part.variables)) * (5 if part.is_rugged else 2)

    def turn(self, here: ContextVector, evaluations: int, rng: Generator) -> None:
        if (strategy := self._strategy) is None or strategy.is_over:
            x, step = here.x[self.part.variables], 0.3
            if strategy:
                self._size = min(2 * self._size, max(self._size, min(1024, 500_000 // len(x))))
                x, step = (strategy.centre, 0.02) if self._is_noisy else (self._box.sample(1, rng)[0], step)
            strategy = self._strategy = Strategy(self._box, x, self._shape, step=step, size=self._size)
            if self._is_noisy:
                strategy.patience = 30
        self._evolve(strategy, here, evaluations, rng)

    def promise(self, spent: int) -> float:
        """On a rugged part it gains nothing for a long while, and then about the spread of its values many times."""
        if not self.part.is_rugged or self._strategy is None:
            return 0.0
        return 3 * self._strategy.spread / (spent + 20 * len(self.part.variables))
