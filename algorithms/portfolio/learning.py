"""Learning the parts: which variables belong together, whether they are rugged, and whether values can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from algorithms.arrays import Floats, Indices
from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.differences import Differences
from algorithms.portfolio import dividing

_SHARE = 0.25
"""Of the budget, for all learning."""
_SHARE_FOR_CHAINS = 0.03
_SHARE_FOR_REDOING = 0.02
"""If the first survey cost less, later ones cover all variables, and otherwise only those that looked separable."""
_SCAN, _BENDS_IF_RUGGED = 30, 17


@dataclass(eq=False)
class Part:
    variables: Indices
    is_separable: bool = False
    is_closed: bool = True
    """Whether it adds a term of its own to the function, whatever the other variables are."""
    is_whole: bool = False
    is_fallback: bool = False
    """For all variables together: whether the other parts should suffice, if what was learned is right."""
    is_rugged: bool = False
    weight: float = 0.0
    """About how much its variables can change the value."""


class Survey:
    def __init__(self, search: Evaluator, rng: Generator, without: str) -> None:
        """Finds a point that has a value, and sees whether it has the same one again."""
        self._search, self._rng, self._without = search, rng, without
        search.findings["groups"] = []
        self._free = np.flatnonzero(search.box.width > 0)
        while search.best_value == math.inf or not len(self._free):
            values = search.evaluate(points := search.sample(min(20, 4 + search.budget // 100), rng))
        search.evaluate(search.box.clip(points[values.argsort()[: len(values) // 2]].mean(axis=0, keepdims=True)))
        self.here = ContextVector(search, search.best_x, search.best_value)
        again = np.append(search.evaluate(np.tile(self.here.x, (3, 1))), self.here.value)
        self._scatter = 4 * float(np.ptp(again[np.isfinite(again)])) * (without != "noise-test")
        self._first_size = abs(self.here.value)
        self.is_noisy = self._scatter > 1e-3 * np.ptp(np.append(values[np.isfinite(values)], self.here.value))

        self._blocks: list[Part] = []
        self._loners: Part | None = None
        self._whole = Part(self._free, is_whole=True)
        self._allowance, self._limit = int(_SHARE * search.budget), 0
        self._surveys, self._in_vain, self._size_then = 0, 0, 0.0
        self._redoes_all, self._is_tangled = False, False

    def blur(self) -> float:
        """By how much values differ for no reason. Slight scatter is rounding, which shrinks with the values."""
        size = abs(self.here.value)
        return self._scatter * size / self._first_size if size < self._first_size else self._scatter

    @property
    def is_due(self) -> bool:
        """A heavy term drowns a light one's interactions in rounding, so those are looked for again once it is gone."""
        has_doubts = (self._redoes_all or self._loners is not None) and self._in_vain < 2 + self._redoes_all
        has_fallen = 1e4 * abs(self.here.value) < self._size_then
        return not self._surveys or (has_doubts and has_fallen and self._without != "retesting")

    def learn(self) -> list[Part]:
        """If there are several parts, the last is all variables together."""
        search, before, known = self._search, self._search.evaluations, self._parts
        self._limit = before + self._allowance
        if not self._surveys or self._loners:
            self._divide(self._loners.variables if self._loners else self._free, anew=False)
        if self._redoes_all:
            self._divide(self._free, anew=True)
        parts = self._parts
        is_fallback = bool(parts) and not self._is_tangled
        if not self._surveys or is_fallback != self._whole.is_fallback:
            weight = 0.0 if is_fallback else sum(part.weight for part in parts)
            is_rugged = not parts and not self.is_noisy and self._is_rugged(self._free)
            self._whole = replace(self._whole, is_fallback=is_fallback, is_rugged=is_rugged, weight=weight)
        cost = search.evaluations - before
        if not self._surveys:
            self._redoes_all = len(parts) > 1 and cost < _SHARE_FOR_REDOING * search.budget
        self._in_vain = self._in_vain + 1 if {*parts} == {*known} else 0
        self._surveys, self._allowance, self._size_then = (
            self._surveys + 1,
            self._allowance - cost,
            abs(self.here.value),
        )
        search.findings["groups"] = [block.variables for block in self._blocks]
        if len(parts) != 1:
            return [*parts, self._whole]
        parts[0].is_whole = True
        return parts

    @property
    def _parts(self) -> list[Part]:
        return [*self._blocks, *filter(None, [self._loners])]

    def _divide(self, unknown: Indices, *, anew: bool) -> None:
        """`anew` goes over the blocks too, and joins those that turn out to be pieces of one."""
        search, earlier = self._search, self._parts
        if (
            self.is_noisy
            or self._without == "learning"
            or not 1 < len(unknown) < (self._limit - search.evaluations) / 3
        ):
            return
        # Long moves show faint interactions; short ones keep a steep part from drowning its own.
        far = self._far_point(unknown, 0.1 if anew and self._surveys % 2 else 1)
        differences = Differences(self.here, far, self.blur())
        alone = differences.loners(unknown)
        if anew:  # That test moves everything at once, so it still drowns the light blocks.
            is_many = self._loners and len(self._loners.variables) > len(unknown) / 10
            alone = np.intersect1d(alone, self._loners.variables) if self._loners and is_many else alone[:0]
        rest = np.setdiff1d(unknown, alone)
        for_chains = (
            math.inf if self._without == "giving-up" else search.evaluations + _SHARE_FOR_CHAINS * search.budget
        )
        found, is_additive = dividing.by_differences(differences, rest, self._limit, for_chains), True
        if found.is_tangled and len(rest) <= dividing.LARGEST_MATRIX:
            found = dividing.Division([rest])
        if differences.met_a_hole and len(unknown) <= dividing.LARGEST_MATRIX:  # What looked separable may not be.
            found = dividing.Division([unknown])
        elif found.is_dense and not self._surveys and self._without != "order-test":
            found.blocks = dividing.by_order(differences, rest, self._limit, self._rng) or found.blocks
            is_additive = len(found.blocks) == 1
        if anew:
            if found.is_tangled or found.is_dense:
                return
            found.blocks = dividing.merged([*found.blocks, *(block.variables for block in self._blocks)])
            self._blocks, self._is_tangled = [], False
        self._is_tangled |= found.is_tangled
        loners = np.setdiff1d(unknown, np.concatenate([unknown[:0], *found.blocks]))

        def part(variables: Indices, *, is_separable: bool) -> Part:
            same = next((each for each in earlier if np.array_equal(each.variables, variables)), None)
            weight = float(differences.effects[variables].sum())
            each = same or Part(variables, is_separable, is_rugged=self._is_rugged(variables), weight=weight)
            each.is_closed = is_separable or (is_additive and not found.is_tangled)
            return each

        self._blocks += [part(variables, is_separable=False) for variables in found.blocks]
        self._loners = part(loners, is_separable=True) if len(loners) else None

    def _far_point(self, variables: Indices, reach: float) -> Floats:
        """Away in every variable, yet with a value. Corners and the centre are special, so it is a random point."""
        box, x = self._search.box, self.here.x
        for attempt in range(12):
            shares = (x - box.lower) / box.unit + self._rng.uniform(0.25, 0.75, len(x))
            far = box.clip(x + (box.lower + shares % 1 * box.width - x) * reach / 2 ** (attempt // 2))
            if np.isfinite(self.here.replaced(variables, far[None, variables])).all():
                break
        return far

    def _is_rugged(self, variables: Indices) -> bool:
        """Whether scans along three of its axes bend often. Far from the optimum, ripples make few local minima."""
        if self._without == "ruggedness" or self._limit - self._search.evaluations < 3 * _SCAN:
            return False
        box, bends = self._search.box, 0
        for axis in self._rng.choice(variables, 3):
            places = box.lower[axis] + box.width[axis] * (np.arange(_SCAN) + self._rng.random()) / _SCAN
            second = np.diff(self.here.probed(np.full(_SCAN, axis), np.minimum(places, box.upper[axis])), 2)
            second = second[np.abs(second) > self.blur() + 1e-14 * abs(self.here.value)]
            bends += int(np.count_nonzero((second[:-1] < 0) & (second[1:] > 0)))
        return bends >= _BENDS_IF_RUGGED
