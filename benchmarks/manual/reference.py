"""The blocks of docs/reference/api.md: each public name with its signature and its docstring."""

import inspect
import re
import textwrap
from collections.abc import Iterable
from functools import partial
from typing import Any

import ccpso
from benchmarks.pages import Blocks, rewrite
from runner.commands.cli import app

KIND = "reference"
SECTIONS = {
    "minimising": ["minimize", "Problem", "Outputs", "Optimizer", "cluster", "plot_search", "load_search"],
    "experiments": [
        "run",
        "load_results",
        "load_traces",
        "load_logs",
        "table",
        "report",
        "make_function",
        "InputError",
    ],
    "methods": ["Evaluator"],
}
"""The names in `ccpso`, by block. Those in `ccpso.analysis` have a block of their own."""
_OPTIMIZER_MEMBERS = ["ask", "tell", "done", "result", "close"]
_EXPLAINED_IN_A_GUIDE = {"Optimizer", "cluster", "plot_search", "table", "report", "Evaluator"}
"""Of these, the page has only the docstring's first paragraph."""
_WIDTH = 110


def signature(name: str, function: Any) -> str:
    """Return how the function is called, without the annotations, whose text depends on the libraries' versions."""
    found = inspect.signature(function).parameters.values()
    parameters = [each.replace(annotation=each.empty) for each in found if each.name != "self"]
    text = str(inspect.Signature(parameters)).replace("<not given>", "...")
    text = re.sub(r"<built-in function (\w+)>", r"\1", text)
    return _wrapped(name + text)


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def as_markdown(docstring: str) -> str:
    """Return a docstring with its arguments as a list."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        heading, _, rest = paragraph.partition("\n")
        if heading == "Args:":
            paragraph = re.sub(r"^    (\S+): ", r"- `\1`: ", rest, flags=re.MULTILINE).replace("\n" + 8 * " ", "\n  ")
        elif heading == "Returns:":
            paragraph = f"Returns: {textwrap.dedent(rest)}"
        paragraphs.append(paragraph)
    return "\n\n".join(paragraphs)


def _summary(value: Any) -> str:
    return (inspect.getdoc(value) or "").partition("\n\n")[0]


def _entry(name: str, value: Any, prefix: str) -> str:
    docstring = _summary(value) if name in _EXPLAINED_IN_A_GUIDE else inspect.getdoc(value) or ""
    if name == "Evaluator":  # A method is given one, and never makes it.
        parts = [docstring]
    elif inspect.isclass(value) and issubclass(value, Exception):
        parts = [f"A `{value.__bases__[0].__name__}`. {docstring}"]
    else:
        parts = [f"```text\n{signature(f'{prefix}.{name}', value)}\n```", as_markdown(docstring)]
    if name == "Optimizer":
        parts += [_member(member, getattr(value, member)) for member in _OPTIMIZER_MEMBERS]
    return "\n\n".join([f"### {name}", *parts])


def _member(name: str, value: Any) -> str:
    call = f"optimizer.{name}"
    if not isinstance(value, property):
        call = signature(call, value)
    return f"**`{call}`**: {_summary(value)}"


def _entries(module: Any, names: Iterable[str], prefix: str) -> str:
    return "\n\n".join(_entry(name, getattr(module, name), prefix) for name in names)


def analysis() -> str:
    """List each name of `ccpso.analysis` with its signature and summary. The page on figures describes the plots."""
    entries = []
    for name in ccpso.analysis.__all__:
        if name not in ccpso.__all__:
            function = getattr(ccpso.analysis, name)
            entry = f"- `{' '.join(signature(name, function).split())}`"
            entries.append(entry if name.startswith("plot_") else f"{entry}: {_summary(function)}")
    return "\n".join(entries)


def _usage(parameter: inspect.Parameter) -> str:
    is_option = parameter.kind is not parameter.POSITIONAL_ONLY
    word = f"--{parameter.name.replace('_', '-')}" if is_option else parameter.name.upper()
    return word if parameter.default is parameter.empty else f"[{word}]"


def commands() -> str:
    """List each command with its arguments and options, and what it does."""
    entries = []
    for name in app:
        if name.startswith("-"):
            continue
        function = app[name].default_command
        assert function is not None
        words = map(_usage, inspect.signature(function).parameters.values())
        usage = " ".join(["ccpso", name, *words])
        entries.append(f"- `{usage}`: {_summary(function)}")
    return "\n".join(entries)


BLOCKS: Blocks = {
    **{block: partial(_entries, ccpso, names, "ccpso") for block, names in SECTIONS.items()},
    "analysis": analysis,
    "commands": commands,
}


def main() -> None:
    """Rewrite the page."""
    rewrite(KIND, BLOCKS)
