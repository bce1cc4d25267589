"""The text of `ccpso list`."""

from algorithms.parts.grouping import GROUPINGS
from algorithms.registry import ALGORITHMS
from experiments import catalog
from experiments.functions import classic
from experiments.functions.cec.cec2013 import DESIGNS


def listing() -> str:
    lines = ["Algorithms, with their parameters and defaults"]
    for name, algorithm in ALGORITHMS.items():
        lines.append(f"  {name:<13}{algorithm.summary}")
        lines += [f"{'':15}{key} = {parameter.describe()}" for key, parameter in algorithm.parameters.items()]
    lines += [f"  A grouping is one of: {', '.join(GROUPINGS)}.", "", "Functions"]
    for base, limit in classic.LIMITS.items():
        lines.append(f"  {', '.join(name for name in classic.NAMES if name.startswith(base))}: [-{limit:g}, {limit:g}]")
    for name, design in DESIGNS.items():
        groups = f", {design.groups} {'overlapping ' * bool(design.overlap)}rotated groups" if design.groups else ""
        lines.append(f"  {name:<13}{design.base}{groups}, {design.dimension}-D: [-{design.limit:g}, {design.limit:g}]")
    lines += ["", "Experiments", *(f"  {name:<16}{catalog.summary(name)}" for name in catalog.BUILT_IN)]
    return "\n".join(lines)
