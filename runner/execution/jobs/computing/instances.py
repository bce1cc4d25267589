"""In a worker: making the problem that a job is to solve."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from algorithms.problem.constraints import as_constraint_list
from algorithms.problem.statement import ProblemStatement
from experiments import functions
from experiments.functions.benchmark import Benchmark
from experiments.grid import LIVE, CodeSource, Job
from experiments.grid.parameters import decoded
from experiments.problem import Problem, stated_dimension
from experiments.user_code import constraints
from experiments.user_code.bundle import Bundle
from experiments.user_code.generators import held_generators, reseeding

Loader = Callable[[CodeSource], Any]
"""Returns the user's object that a source names."""


def make_problem(job: Job, bundles: Mapping[str, Bundle], load: Loader, scratch: str) -> ProblemStatement:
    """Return the instance of a built-in function or a family for the job's seed, or a user's function as stated."""
    function, dimension = job.setting.function, job.setting.dimension
    source = function.source
    if source.is_builtin:
        files = bundles[source.bundle].files if source.bundle else {}
        benchmark = functions.build(source.use, dimension, job.seed, files, scratch)
        bounds = np.column_stack((benchmark.box.lower, benchmark.box.upper))
        return ProblemStatement(benchmark, bounds, True, benchmark.optimal_value, **benchmark.keywords)

    code = load(source)
    keywords = decoded(function.keywords)
    if keywords.get("constraints") == constraints.IN_THE_PICKLE:
        keywords["constraints"] = code.constraints
        code = code.function
    elif "constraints" in keywords:
        entries = keywords["constraints"]
        keywords["constraints"] = constraints.from_table(entries, lambda use: load(replace(source, use=use)))
    generators = held_generators((code, keywords.get("constraints")), source) if source.reseeds else []
    if function.parameters:
        code = partial(code, **decoded(function.parameters))
    if not function.is_family:
        stated = ProblemStatement(code, function.bounds, function.vectorized, function.optimal_value, **keywords)
        return reseeding(stated, generators, job)

    problem = _instance(source.use.removeprefix(LIVE), code, dimension, job.seed)
    if "constraints" in keywords:  # A table's constraints join the family's own. Its other keywords replace them.
        keywords["constraints"] = [*as_constraint_list(problem.constraints), *keywords["constraints"]]
    return reseeding(ProblemStatement(**problem.as_keywords() | keywords), generators, job)


def _instance(name: str, family: Callable[[int, int], object], dimension: int, seed: int) -> Problem:
    try:
        problem = family(dimension, seed)
    except Exception as error:
        raise RuntimeError(f"the family {name} raised {type(error).__name__}: {error}") from error
    if isinstance(problem, Benchmark):
        problem = problem.as_problem()
    if not isinstance(problem, Problem):
        raise TypeError(
            f"the family {name} returned a {type(problem).__name__}; expected ccpso.Problem(function, bounds)"
        )
    variables = stated_dimension(problem.bounds, problem.x0)
    if variables not in (None, dimension):
        raise ValueError(f"the family {name} returned a problem of {variables} variables for dimension {dimension}")
    return problem
