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
_MEMBERS = {
    "Optimizer": ["ask", "tell", "done", "result", "close"],
    "Evaluator": [
        *("__call__", "evaluate", "in_context", "weighting", "outputs", "sample"),
        *("best_x", "lower", "upper", "bounds", "spent"),
    ],
}
_INSTANCE_NAMES = {"Optimizer": "optimizer", "Evaluator": "search"}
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


def _entry(name: str, value: Any, prefix: str) -> str:
    docstring = inspect.getdoc(value) or ""
    if name == "Evaluator":  # A method is given one, and never makes it.
        parts = [docstring.partition("\n\nArgs:")[0]]
    elif inspect.isclass(value) and issubclass(value, Exception):
        parts = [f"A `{value.__bases__[0].__name__}`. {docstring}"]
    else:
        parts = [f"```text\n{signature(f'{prefix}.{name}', value)}\n```", as_markdown(docstring)]
    parts += [_member(_INSTANCE_NAMES[name], member, getattr(value, member)) for member in _MEMBERS.get(name, ())]
    return "\n\n".join([f"### {name}", *parts])


def _member(instance: str, name: str, value: Any) -> str:
    call = instance if name == "__call__" else f"{instance}.{name}"
    if not isinstance(value, property):
        call = signature(call, value)
    return f"**`{call}`**: {as_markdown(inspect.getdoc(value) or '')}"


def _entries(module: Any, names: Iterable[str], prefix: str) -> str:
    return "\n\n".join(_entry(name, getattr(module, name), prefix) for name in names)


def commands() -> str:
    """List each command with its arguments and options, and what it does."""
    entries = []
    for name in app:
        if name.startswith("-"):
            continue
        function = app[name].default_command
        assert function is not None
        words = [
            each.name.upper() if each.kind is each.POSITIONAL_ONLY else f"[--{each.name.replace('_', '-')}]"
            for each in inspect.signature(function).parameters.values()
        ]
        usage = _wrapped(" ".join(["ccpso", name, *words]))
        summary = (inspect.getdoc(function) or "").partition("\n\n")[0]
        entries.append(f"### ccpso {name}\n\n```text\n{usage}\n```\n\n{summary}")
    return "\n\n".join(entries)


BLOCKS: Blocks = {
    **{block: partial(_entries, ccpso, names, "ccpso") for block, names in SECTIONS.items()},
    "analysis": lambda: _entries(
        ccpso.analysis, [name for name in ccpso.analysis.__all__ if name not in ccpso.__all__], "ccpso.analysis"
    ),
    "commands": commands,
}


def main() -> None:
    """Rewrite the page."""
    rewrite(KIND, BLOCKS)
