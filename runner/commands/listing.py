"""The text of `ccpso list`."""

import shutil
import textwrap
from collections.abc import Iterator

from algorithms.parts.grouping import GROUPINGS
from algorithms.registry import ALGORITHMS
from experiments import catalog
from experiments.functions import applied, classic, coco
from experiments.functions.cec import cec2010, cec2013
from experiments.wording import counted

_INDENT = 20


def listing() -> str:
    width = min(max(shutil.get_terminal_size((120, 0)).columns, 60), 120)
    lines = []
    for title, entries in (
        ("Algorithms, with their parameters and defaults", _algorithms()),
        ("Functions", _functions()),
        ("Experiments", ((name, catalog.summary(name)) for name in catalog.BUILT_IN)),
    ):
        lines += ["", title]
        for name, text in entries:
            first, rest = f"  {name} ".ljust(_INDENT), " " * _INDENT
            lines += textwrap.wrap(text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)
    return "\n".join(lines[1:])


def _algorithms() -> Iterator[tuple[str, str]]:
    for name, algorithm in ALGORITHMS.items():
        yield name, algorithm.summary
        yield from (("", f"{key} = {parameter.describe()}") for key, parameter in algorithm.parameters.items())
    yield "A grouping", f"is one of: {', '.join(GROUPINGS)}."


def _functions() -> Iterator[tuple[str, str]]:
    for base, limit in classic.LIMITS.items():
        yield base, f"[-{limit:g}, {limit:g}]; also {', '.join(n for n in classic.NAMES if n.startswith(base + '-'))}"
    for name, design in cec2013.DESIGNS.items():
        groups = f", {design.groups} {'overlapping ' * bool(design.overlap)}rotated groups" if design.groups else ""
        yield name, f"{design.base}{groups}, {design.dimension}-D: [-{design.limit:g}, {design.limit:g}]"
    for name, each in cec2010.DESIGNS.items():
        groups = f", {counted(each.groups, 'rotated ' * each.is_rotated + 'group')}" if each.groups else ""
        yield name, f"{each.base}{groups}, {cec2010.DIMENSION}-D: [-{each.limit:g}, {each.limit:g}]"
    yield coco.NAMES[0], f"to {coco.NAMES[-1]}: COCO's suite, in {', '.join(map(str, coco.DIMENSIONS))} dimensions"
    yield from ((name, f"{applied.summary(name)}; {n}-D") for name, n in applied.DIMENSIONS.items())
