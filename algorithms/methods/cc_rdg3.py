"""CC-RDG3 of Sun, Li, Ernst and Omidvar (2019): a CMA-ES for each group that RDG3 finds."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator

from algorithms.evaluation.context_vector import ContextVector
from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.grouping import cut
from algorithms.parts.interactions import learn_structure
from algorithms.parts.shapes import Diagonal, Full
from algorithms.parts.start import first_point
from algorithms.parts.strategy import Strategy

TURNS = ("equal", "contribution")
_MOST_FOR_A_MATRIX = 2000


def cc_rdg3(search: Evaluator, rng: Generator, *, turns: str, generations: int, start: str) -> None:
    """By contribution it is CBCC-RDG3, which visits the groups whose visits have lately gained the most."""
    x = first_point(search, start, rng)
    found = learn_structure(search, cap=50, allowance=search.remaining // 2)
    groups = found.groups + cut(found.ungrouped, 100)
    here, contributions = ContextVector(search, x), np.zeros(len(groups))
    shapes = [partial(Full, active=False) if len(group) <= _MOST_FOR_A_MATRIX else Diagonal for group in groups]
    strategies = [
        Strategy(search.box.part(group), x[group], shape) for group, shape in zip(groups, shapes, strict=True)
    ]
    while not search.spent:
        for number in np.flatnonzero((contributions == contributions.max()) | (turns == "equal")).tolist():
            group, before = groups[number], here.value
            for _ in range(generations):
                strategies[number].generation(partial(here.improve, group), rng)
            gain = (before - here.value) / abs(before) if before and math.isfinite(before) else 0.0
            contributions[number] = (contributions[number] + gain) / 2
