"""Reconstructions, from second-hand descriptions, of the cooperative systems that Li and Yao (2009) cite.

Each population keeps its variables, so these methods ask a grouping for its groups only once.
"""

from numpy.random import Generator

from algorithms.evaluation.evaluator import Evaluator
from algorithms.parts.evolution.coevolution import DESpecies, FastEPSpecies, GeneticSpecies, coevolve
from algorithms.parts.grouping import GroupingChoice, regrouping


def ccga(
    search: Evaluator,
    rng: Generator,
    *,
    group_size: int,
    population_size: int,
    random_partners: bool,
    grouping: GroupingChoice = "fixed",
) -> None:
    """Run CCGA of Potter and De Jong (1994). With all variables in one group it is their plain genetic algorithm."""
    groups = regrouping(grouping, search, rng)(group_size)
    coevolve(search, rng, groups, GeneticSpecies, population_size, random_partners=random_partners)


def fepcc(search: Evaluator, rng: Generator, *, population_size: int, grouping: GroupingChoice = "fixed") -> None:
    """Run FEPCC of Liu, Yao, Zhao and Higuchi (2001), which has a population for each variable."""
    groups = regrouping(grouping, search, rng)(1)
    coevolve(search, rng, groups, FastEPSpecies, population_size)


def ccde(search: Evaluator, rng: Generator, *, population_size: int, grouping: GroupingChoice = "fixed") -> None:
    """Run CCDE of Shi, Teng and Li (2005), which has a population for each half of the variables."""
    halves = regrouping(grouping, search, rng)((search.dimension + 1) // 2)
    coevolve(search, rng, halves, DESpecies, population_size)
