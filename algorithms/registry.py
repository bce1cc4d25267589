"""Every built-in algorithm: a function, and the parts and settings it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from algorithms.methods.ccpso import ccpso
from algorithms.methods.ccpso2 import ccpso2
from algorithms.methods.cpso_h import cpso_h
from algorithms.methods.cso import cso
from algorithms.methods.decc import decc
from algorithms.methods.l_bfgs_b import l_bfgs_b
from algorithms.methods.pso import pso
from algorithms.names import choose
from algorithms.parameters import Parameter, flag, one_of, real, sizes, whole
from algorithms.parts.grouping import GROUPINGS


@dataclass(frozen=True)
class Algorithm:
    summary: str
    search: Callable[..., None]
    parameters: Mapping[str, Parameter]
    revision: int = 1
    """Part of a run's id. Raise it with any change that alters this algorithm's results."""

    def resolve(self, given: Mapping[str, Any], dimension: int) -> dict[str, Any]:
        """All parameters as they act at this dimension: the given ones checked, the others at their defaults."""
        values = {name: parameter.default_at(dimension) for name, parameter in self.parameters.items()}
        for word, value in given.items():
            name = choose(word, self.parameters, "parameter")
            try:
                values[name] = self.parameters[name].check(value)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return {name: self.parameters[name].fitted(value, dimension) for name, value in values.items()}


def _grouping(default: str) -> dict[str, Parameter]:
    return {"grouping": Parameter(one_of("grouping", GROUPINGS), default)}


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

ALGORITHMS = {
    "ccpso": Algorithm("cooperative swarm with fixed groups", ccpso, _grouping("fixed") | _COOPERATIVE_SWARM),
    "ccpso-rg": Algorithm("ccpso with random grouping", ccpso, _grouping("random") | _COOPERATIVE_SWARM),
    "ccpso-aw": Algorithm("ccpso with adaptive weighting", ccpso, _grouping("fixed") | _WEIGHTED_SWARM),
    "ccpso-rg-aw": Algorithm("ccpso with both", ccpso, _grouping("random") | _WEIGHTED_SWARM),
    "pso": Algorithm("constricted swarm on all variables", pso, _SWARM),
    "cpso-h": Algorithm(
        "cooperative and plain swarm in turn", cpso_h, _grouping("even") | _COOPERATIVE_SWARM | _INERTIA
    ),
    "decc-i": Algorithm("a reconstruction: decc-g that keeps one partition", decc, _grouping("random-once") | _DECC),
    "decc-g": Algorithm("cooperative SaNSDE with random grouping and weighting", decc, _grouping("random") | _DECC),
    "ccpso2": Algorithm("Cauchy and Gaussian sampling, adaptive group size", ccpso2, _grouping("random") | _CCPSO2),
    "cso": Algorithm("competitive swarm", cso, _CSO),
    "ccpso2-rdg": Algorithm("ccpso2 on groups learned by RDG3", ccpso2, _grouping("rdg3") | _CCPSO2),
    "l-bfgs-b": Algorithm(
        "SciPy's quasi-Newton method on finite differences, restarted",
        l_bfgs_b,
        {"memory": Parameter(whole(1, 1000), 10)},
    ),
}
