"""One run of each kind of measurement. It takes the columns that identify the run, and returns those of its result."""

import math
from typing import Any

import numpy as np

import ccpso
from algorithms.arrays import Floats
from benchmarks.fitting.problems import fits_of
from benchmarks.measurement import OURS, Results
from benchmarks.portfolio import peers, problems

COCO_TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
HIT_COLUMNS = [f"to_{target:g}" for target in COCO_TARGETS]
BLOCKS_BUDGET_PER_VARIABLE = 200
INFEASIBLE = 6
"""The `status` of a search that found no feasible point."""


def _search(instance: problems.Instance, budget: int, seed: int, **more: Any) -> tuple[Any, Results]:
    """Run the portfolio. Return its result, and the true error of that, which is infinite if it is infeasible."""
    keywords = {**(instance.keywords or {}), **more}
    result = ccpso.minimize(
        instance.function, instance.bounds, OURS, budget=budget, rng=seed, vectorized=True, **keywords
    )
    value = result.fun if instance.noise_free is None else instance.noise_free(result.x[None]).item()
    return result, {"error": f"{value - instance.minimum if result.status != INFEASIBLE else math.inf:.10g}"}


def in_a_box(solver: str, problem: str, budget: int, seed: int) -> Results:
    """Return the final error of ours or of a peer."""
    instance = problems.make(problem, seed)
    if solver == OURS:
        return _search(instance, budget, seed)[1]
    best = peers.in_a_box(solver, instance.function, instance.bounds, budget, seed)
    return {"error": f"{best - instance.minimum:.10g}"}


def ablated(without: str, problem: str, budget: int, seed: int) -> Results:
    """Return the final error with one solver left out."""
    return _search(problems.make(problem, seed), budget, seed, without=without)[1]


def in_batches(problem: str, budget: int, seed: int, size: int) -> Results:
    """Return the final error with batches of this size, and the share of the batches' places that held a point."""
    counts = [0]

    def count(intermediate_result: Any) -> None:
        counts.append(intermediate_result.nfev)

    result, error = _search(problems.make(problem, seed), budget, seed, batch_size=size, callback=count)
    places = size * np.ceil(np.diff(counts) / size).sum()
    return error | {"filled": f"{result.nfev / places:.4f}"}


def flawed_blocks(flaw: str, dimension: int, seed: int) -> Results:
    """Return the final error on blocks of ten variables, and whether the groups that were found are the blocks."""
    instance = problems.make(f"blocks-{flaw}:{dimension}", seed)
    result, error = _search(instance, BLOCKS_BUDGET_PER_VARIABLE * dimension, seed)
    found, planted = ({frozenset(group.tolist()) for group in each} for each in (result.groups, instance.groups or []))
    return error | {"right_groups": found == planted}


def coco(suite: str, dimension: int, multiple: int, instance: int, function: int) -> Results:
    """Return the lowest error in `multiple` times n evaluations, and how many each target took. The last ends it."""
    problem = problems.make(f"{suite}-f{function}:{dimension}", instance - 1)
    batches = []

    def observed(points: Floats) -> Floats:
        batches.append(problem.function(points).copy())
        return batches[-1].copy()

    target = problem.minimum + COCO_TARGETS[-1] / 2  # Half, so that rounding cannot end a run short of the target.
    _search(problem._replace(function=observed), multiple * dimension, instance - 1, target=target)
    errors = np.concatenate(batches) - problem.minimum
    hits = [np.argmax(errors <= each) + 1 if errors.min() <= each else math.inf for each in COCO_TARGETS]
    return {"error": f"{errors.min():.6g}", **dict(zip(HIT_COLUMNS, hits, strict=True))}


def plain_sum(solver: str, suite: str, problem: str, gradients: int, seed: int) -> Results:
    """Minimise a sum of squares as one number, from its start and with no bounds, in `gradients` times n + 1 points.

    Returns the fraction of the way to the minimum that was left.
    """
    fit = fits_of(suite)[problem]

    def sums(points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([np.square(fit.residuals(x)).sum() for x in points])

    budget = gradients * (len(fit.x0) + 1)
    if solver == OURS:
        best = ccpso.minimize(sums, None, OURS, x0=fit.x0, budget=budget, rng=seed, vectorized=True).fun
    else:
        best = peers.from_a_start(solver, sums, fit.x0, budget)
    return {"remaining": f"{(best - fit.minimum) / (sums(fit.x0[None]).item() - fit.minimum):.3g}"}
