"""Every built-in algorithm: a function, and the parts and settings it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from algorithms.evaluation.method import Method
from algorithms.methods import cma_es, early
from algorithms.methods.cc_portfolio import MOST_BATCH_SIZE, SOLVER_NAMES, cc_portfolio
from algorithms.methods.cc_rdg3 import TURNS, cc_rdg3
from algorithms.methods.ccpso import ccpso
from algorithms.methods.ccpso2 import ccpso2
from algorithms.methods.cpso_h import cpso_h
from algorithms.methods.cso import cso
from algorithms.methods.de import de
from algorithms.methods.decc import decc
from algorithms.methods.l_bfgs_b import l_bfgs_b
from algorithms.methods.pso import pso
from algorithms.methods.shade_ils import CHOICES, shade_ils
from algorithms.names import canonical, choose
from algorithms.parameters import Parameter, checked, flag, one_of, real, sizes, whole
from algorithms.parts.grouping import check_grouping, check_grouping_at
from algorithms.parts.start import STARTS


@dataclass(frozen=True)
class Algorithm:
    """A built-in method: `function(evaluator, rng, **parameters)`, with the parameters that it takes."""

    summary: str
    function: Callable[..., None]
    parameters: Mapping[str, Parameter]
    revision: int = 1
    """Part of a run's id. It rises with each release that changes the method's points."""
    most_variables: int | None = None
    handles_constraints: bool = False
    """Whether it asks for the constraints' values itself. Any other method is run on an augmented Lagrangian."""
    takes_raised_budget: bool = False
    """Whether a checkpoint is replayed under its earlier budgets, by which the method planned, before it goes on."""
    tells_convergence: bool = False
    """Whether it reports `converged`, and ends as the search's `Goal` asks."""
    works_asynchronously: bool = False
    """Whether it can propose a point whenever a worker is free, while other points are out."""
    tunes_itself: bool = False
    """Whether it chooses its own population and step sizes, which a user who passes any is then told."""
    has_matrix: bool = False
    """Whether it keeps an n by n array."""
    least_population_copies: float = 2
    """How many arrays of its population's size it is sure to hold: a little under its peak at 100,000 variables."""

    def resolve(self, given: Mapping[str, Any], dimension: int) -> dict[str, Any]:
        """Return all parameters as they act at this dimension: the given ones checked, the others at their defaults."""
        if self.most_variables is not None and dimension > self.most_variables:
            raise ValueError(
                f"a full covariance matrix takes at most {self.most_variables:,} variables, not {dimension:,}; "
                'use "sep-cma-es" or "lm-ma-es"'
            )
        values = {name: parameter.default_at(dimension) for name, parameter in self.parameters.items()}
        for word, value in given.items():
            name = choose(word, self.parameters, "parameter")
            try:
                values[name] = self.parameters[name].check(value)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return {
            name: checked(name, partial(parameter.fitted, dimension=dimension), values[name])
            for name, parameter in self.parameters.items()
            if not (parameter.is_omitted_at_default and values[name] == parameter.default)
        }


def _grouping(default: str, **fields: Any) -> dict[str, Parameter]:
    return {"grouping": Parameter(check_grouping, default, check_at=check_grouping_at, **fields)}


# The paper has one setting for 30-D and one for 500-D and 1000-D; we change over above 100-D.
_SWARM = {
    "swarm_size": Parameter(whole(1), {1: 20, 101: 50}),
    "bound_rule": Parameter(one_of("bound rule", ("reflect", "clip")), "reflect"),
}
_COOPERATIVE_SWARM = {
    "group_size": Parameter(whole(1), {1: 5, 101: 100}, at_most_dimension=True),
    **_SWARM,
    "rescore_bests": Parameter(flag, True),
}
_WEIGHTED_SWARM = {**_COOPERATIVE_SWARM, "weight_iterations": Parameter(whole(0), 10)}
_INERTIA = {"inertia_start": Parameter(real(0, 2), 0.9), "inertia_end": Parameter(real(0, 2), 0.4)}
_DECC = {
    "group_size": Parameter(whole(1), 100, at_most_dimension=True),
    "population_size": Parameter(whole(5), 100),
    "generations": Parameter(whole(1), 100),
    "weight_generations": Parameter(whole(0), 100),
}
_CCPSO2 = {
    "group_sizes": Parameter(
        sizes,
        {1: [2, 5, 10], 100: [2, 5, 10, 50, 100], 250: [2, 5, 10, 50, 100, 250]},
        is_list=True,
        at_most_dimension=True,
    ),
    "swarm_size": Parameter(whole(2), 30),
    "cauchy_probability": Parameter(real(0, 1), 0.5),
}
_CSO = {
    "swarm_size": Parameter(whole(2), {1: 100, 500: 250, 1000: 500, 2000: 1000, 5000: 1500}),
    "phi": Parameter(real(0, 1), {1: 0.0, 500: 0.05, 1000: 0.1, 2000: 0.2}),
}
_START = {"start": Parameter(one_of("start", STARTS), "random")}
_STRATEGY = {"population_size": Parameter(whole(0), 0), "step": Parameter(real(1e-12, 1), 0.3), **_START}
_SHADE_ILS = {
    "population_size": Parameter(whole(4), 100),
    "threshold": Parameter(real(0, 1), 0.01),
    "choice": Parameter(one_of("choice", CHOICES), "code"),
    **_START,
}
_CC_RDG3 = {
    **_grouping("rdg3", is_omitted_at_default=True),
    "turns": Parameter(one_of("turns", TURNS), "equal"),
    "generations": Parameter(whole(1), 50),
    **_START,
}
_DE = {
    "population_size": Parameter(whole(4), 50),
    "mutation": Parameter(real(0, 2), 0.5),
    "recombination": Parameter(real(0, 1), 0.9),
}
_FIXED_GROUPS = _grouping("fixed", is_omitted_at_default=True)
_CCGA = {
    **_FIXED_GROUPS,
    "group_size": Parameter(whole(1), 1, at_most_dimension=True),
    "population_size": Parameter(whole(2), 100),
}
_LOG = {"log": Parameter(flag, False, is_omitted_at_default=True)}


def _strategy(name: str, summary: str, **fields: Any) -> dict[str, Algorithm]:
    return {name: Algorithm(summary, partial(cma_es.cma_es, cma_es.COVARIANCES[name]), _STRATEGY, **fields)}


def _ccpso(summary: str, parameters: Mapping[str, Parameter], function: Callable[..., None] = ccpso) -> Algorithm:
    return Algorithm(summary, function, {**parameters, **_LOG}, least_population_copies=6)


def _decc(summary: str, grouping: str) -> Algorithm:
    return Algorithm(summary, decc, _grouping(grouping) | _DECC, least_population_copies=3)


def _ccga(summary: str, *, random_partners: bool) -> Algorithm:
    return Algorithm(summary, partial(early.ccga, random_partners=random_partners), _CCGA, least_population_copies=6)


ALGORITHMS = {
    "ccpso": _ccpso("cooperative swarm with fixed groups", _grouping("fixed") | _COOPERATIVE_SWARM),
    "ccpso-rg": _ccpso("ccpso with random grouping", _grouping("random") | _COOPERATIVE_SWARM),
    "ccpso-aw": _ccpso("ccpso with adaptive weighting", _grouping("fixed") | _WEIGHTED_SWARM),
    "ccpso-rg-aw": _ccpso("ccpso with both", _grouping("random") | _WEIGHTED_SWARM),
    "pso": Algorithm("constricted swarm on all variables", pso, _SWARM, least_population_copies=5),
    "de": Algorithm("differential evolution, DE/rand/1/bin", de, _DE, least_population_copies=4),
    "cpso-h": Algorithm(
        "cooperative and plain swarm in turn",
        cpso_h,
        _grouping("even") | _COOPERATIVE_SWARM | _INERTIA,
        least_population_copies=8,
    ),
    "decc-i": _decc("a reconstruction: decc-g that keeps one partition", "random-once"),
    "decc-g": _decc("cooperative SaNSDE with random grouping and weighting", "random"),
    "ccpso2": _ccpso("Cauchy and Gaussian sampling, adaptive group size", _grouping("random") | _CCPSO2, ccpso2),
    "cso": Algorithm("competitive swarm", cso, _CSO, least_population_copies=4),
    "ccpso2-rdg": _ccpso("ccpso2 on groups learned by RDG3", _grouping("rdg3") | _CCPSO2, ccpso2),
    "l-bfgs-b": Algorithm(
        "SciPy's quasi-Newton method on finite differences, restarted",
        l_bfgs_b,
        {"memory": Parameter(whole(1, 1000), 10)},
        least_population_copies=0.5,
    ),
    **_strategy(
        "cma-es",
        "evolution strategy with a full covariance matrix, restarted",
        most_variables=cma_es.MAX_FULL_COVARIANCE,
        has_matrix=True,
    ),
    **_strategy("sep-cma-es", "cma-es with a diagonal matrix"),
    **_strategy("lm-ma-es", "evolution strategy that learns a few directions"),
    "shade-ils": Algorithm("SHADE and local searches in turn", shade_ils, _SHADE_ILS),
    "cc-rdg3": Algorithm("a CMA-ES for each group that RDG3 finds", cc_rdg3, _CC_RDG3),
    "ccga-1": _ccga("a reconstruction: a genetic algorithm for each variable", random_partners=False),
    "ccga-2": _ccga("a reconstruction: ccga-1 that also tries random partners", random_partners=True),
    "fepcc": Algorithm(
        "a reconstruction: fast evolutionary programming for each variable",
        early.fepcc,
        _FIXED_GROUPS | {"population_size": Parameter(whole(2), 50)},
    ),
    "ccde": Algorithm(
        "a reconstruction: differential evolution on two halves",
        early.ccde,
        _FIXED_GROUPS | {"population_size": Parameter(whole(5), 50)},
    ),
    "cc-portfolio": Algorithm(
        "finds subproblems, runs several solvers on each, and favours those that gain; what auto stands for",
        cc_portfolio,
        {
            "batch_size": Parameter(whole(1, MOST_BATCH_SIZE), 1),
            "without": Parameter(one_of("solver", ("nothing", *SOLVER_NAMES)), "nothing"),
        },
        revision=3,
        handles_constraints=True,
        takes_raised_budget=True,
        tells_convergence=True,
        works_asynchronously=True,
        tunes_itself=True,
    ),
}

AUTO = "cc-portfolio"
"""The method that "auto" stands for. Results, run ids and checkpoints hold this name, so that it can change."""


def builtin_name(name: str, *, resolve_auto: bool = True, kind: str = "method") -> str:
    """Return the registered name that `name` stands for, or raise a ValueError that suggests the nearest."""
    if canonical(name) == "cc-portfolio-2":
        raise ValueError(
            'cc-portfolio-2 has become revision 3 of cc-portfolio: write "auto" or "cc-portfolio". Its checkpoints '
            "resume under either, and an experiment that names it shows the runs that its folder has"
        )
    found = choose(name, [*ALGORITHMS, "auto"], kind)
    return AUTO if found == "auto" and resolve_auto else found


def make_method(
    method: str | Callable[..., object],
    parameters: Mapping[str, Any],
    dimension: int,
    *,
    name: str = "",
    restarts: bool = False,
) -> Method:
    """Return a registered method with its parameters checked and completed, or a user's function as a method.

    A user's is called by its `name`, or else by that of its function.
    """
    if callable(method):
        name = name or getattr(method, "__name__", type(method).__name__)
        return Method(name, method, parameters, restarts=restarts)
    algorithm = ALGORITHMS[method]
    return Method(
        method,
        algorithm.function,
        algorithm.resolve(parameters, dimension),
        is_builtin=True,
        restarts=restarts,
        revision=algorithm.revision,
        handles_constraints=algorithm.handles_constraints,
        takes_raised_budget=algorithm.takes_raised_budget,
        tells_convergence=algorithm.tells_convergence,
    )
