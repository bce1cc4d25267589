"""The text of `ccpso list`."""

import shutil
import textwrap
from collections.abc import Iterator

from algorithms.parts.grouping import GROUPINGS
from algorithms.registry import ALGORITHMS, AUTO
from experiments import catalog
from experiments.functions import applied, classic, coco
from experiments.functions.cec import bound_constrained, cec2010, cec2013
from experiments.text.wording import counted

_INDENT = 20
_NARROWEST = 60
_WIDEST = 120

_Entries = Iterator[tuple[str, str]]
"""Names, each with its description."""


def listing() -> str:
    """Return the built-in algorithms, functions and experiments, wrapped to the terminal's width."""
    terminal_width = shutil.get_terminal_size((_WIDEST, 0)).columns
    wrapper = textwrap.TextWrapper(
        min(max(terminal_width, _NARROWEST), _WIDEST), subsequent_indent=" " * _INDENT, break_on_hyphens=False
    )
    sections = []
    for title, entries in (
        ("Algorithms, with their parameters and defaults", _algorithms()),
        ("Functions", _functions()),
        ("Experiments", _experiments()),
    ):
        lines = [title]
        for name, description in entries:
            wrapper.initial_indent = f"  {name} ".ljust(_INDENT)
            lines += wrapper.wrap(description)
        sections.append("\n".join(lines))
    return "\n\n".join(sections)


def _algorithms() -> _Entries:
    yield "auto", f"the best general method, which is now {AUTO}"
    for name, algorithm in ALGORITHMS.items():
        yield name, algorithm.summary
        for key, parameter in algorithm.parameters.items():
            yield "", f"{key} = {parameter.describe()}"
    yield "A grouping", f"is one of: {', '.join(GROUPINGS)}; or lists of indices; or your own rule, as file.py:name."


def _functions() -> _Entries:
    yield "sphere", f"{_interval(classic.SPHERE_LIMIT)}; also sphere-shifted"
    for base, limit in classic.LIMITS.items():
        forms = [name for name in classic.NAMES if name.startswith(f"{base}-")]
        yield base, f"{_interval(limit)}; also {', '.join(forms)}"
    for name, design in cec2013.DESIGNS.items():
        noun = "overlapping rotated group" if design.overlap else "rotated group"
        yield name, _cec_description(design.base, design.groups, noun, design.dimension, design.limit)
    for name, older_design in cec2010.DESIGNS.items():
        noun = "rotated group" if older_design.is_rotated else "group"
        yield (
            name,
            _cec_description(older_design.base, older_design.groups, noun, cec2010.DIMENSION, older_design.limit),
        )
    for suite in bound_constrained.SUITES + coco.SUITES:
        dimensions = ", ".join(map(str, suite.dimensions))
        yield suite.functions[0], f"to {suite.functions[-1]}: {suite.summary}, in {dimensions} dimensions"
    for name, dimension in (applied.DIMENSIONS | applied.FIT_DIMENSIONS).items():
        yield name, f"{applied.summary(name)}; {dimension}-D"
    for name in applied.constrained.MAKERS:
        yield name, f"{applied.summary(name)}; 50-D to 1000-D"


def _experiments() -> _Entries:
    for name in catalog.BUILT_IN:
        yield name, catalog.summary(name)


def _cec_description(base: str, groups: int, group_noun: str, dimension: int, limit: float) -> str:
    structure = f"{base}, {counted(groups, group_noun)}" if groups else base
    return f"{structure}, {dimension}-D: {_interval(limit)}"


def _interval(limit: float) -> str:
    return f"[-{limit:g}, {limit:g}]"
