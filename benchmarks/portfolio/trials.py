"""One run of each kind of measurement. It takes the columns that identify the run, and returns those of its result."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from algorithms.methods.cc_portfolio_2 import SETTINGS, cc_portfolio_2

import ccpso
from algorithms.arrays import Floats
from algorithms.evaluation.method import Method
from algorithms.evaluation.search import open_search
from algorithms.problem.statement import ProblemStatement, pose
from algorithms.workers.source import ThisProcess
from benchmarks.fitting.problems import SUITES, Fit
from benchmarks.portfolio import peers, problems

Results = dict[str, object]
OURS, EARLIER = "cc-portfolio-2", "cc-portfolio"

ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    **{name: {"excluded_solvers": frozenset({name})} for name in ("sparse-moves", "funnel", "following-es")},
    "exchanges": {"tries_exchanges": False},
    "trust-region": {"max_model_variables": 0},
    "diagonal scans": {"diagonal_scans": 0},
    "bounds in the model": {"models_bounds": False},
    "measuring rounding": {"measures_rounding": False},
    "resuming descents": {"resuming_drop": math.inf},
    "retries": {"max_retries": 0},
    "later analyses": {"reanalysis_drop": math.inf},
    "smaller sizes": {"cut_size": 14, "chain_piece_size": 35, "roundoff_group_size": 70},
    "larger sizes": {"cut_size": 30, "chain_piece_size": 75, "roundoff_group_size": 150},
}
"""For each component that is left out, or constant that is changed, the changed settings."""


def in_a_box(solver: str, problem: str, budget: int, seed: int, batch_size: int = 1) -> Results:
    """Return the final error, the share of a batch's slots that were filled, and whether the groups were right."""
    instance = problems.make(problem, seed)
    if solver in peers.BOX_PEERS:
        best = peers.in_a_box(solver, instance.function, instance.bounds, budget, seed)
        return {"error": f"{best - instance.minimum:.10g}", "filled": "", "right_groups": ""}

    counts = [0]
    keywords = dict(instance.keywords or {})
    if batch_size > 1:
        keywords |= {"batch_size": batch_size}
        keywords |= {"callback": lambda intermediate_result: counts.append(intermediate_result.nfev)}
    result = ccpso.minimize(
        instance.function, instance.bounds, solver, budget=budget, rng=seed, vectorized=True, **keywords
    )
    value = result.fun if instance.noise_free is None else instance.noise_free(result.x[None]).item()
    slots = batch_size * np.ceil(np.diff(counts) / batch_size).sum()
    found, planted = ({frozenset(group.tolist()) for group in each} for each in (result.groups, instance.groups or []))
    return {
        "error": f"{value - instance.minimum:.10g}",
        "filled": f"{result.nfev / slots:.4f}" if slots else "",
        "right_groups": found == planted if planted else "",
    }


def ablated(without: str, problem: str, budget: int, seed: int) -> Results:
    """Return the final error of cc-portfolio-2 with one of the `ABLATIONS`."""
    instance = problems.make(problem, seed)
    function = partial(cc_portfolio_2, batch_size=1, settings=replace(SETTINGS, **ABLATIONS[without]))
    statement = ProblemStatement(instance.function, instance.bounds, vectorized=True, **(instance.keywords or {}))
    posed = pose(statement)
    search = open_search(posed, Method(OURS, function, is_builtin=True), budget, ThisProcess(posed.function))
    search.run(np.random.default_rng(seed))
    return {"error": f"{search.ledger.best_value - instance.minimum:.10g}"}


@cache
def fits_of(suite: str) -> dict[str, Fit]:
    """Return the least-squares problems of a suite by name."""
    return {fit.name: fit for fit in SUITES[suite]()}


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
