"""Rewriting the generated blocks of the manual. Each lies between `<!-- KIND: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PICTURES = DOCS / "evidence" / "pictures"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
"""A fenced block of a page: its language, its title and its content."""

Blocks: TypeAlias = Mapping[str, Callable[[], str]]
"""For each block's name, a function that returns its Markdown."""


def markdown_row(entries: Iterable[object]) -> str:
    """Return one line of a Markdown table."""
    return "| " + " | ".join(map(str, entries)) + " |"


def markdown_table(header: Sequence[object], rows: Iterable[Iterable[object]]) -> str:
    """Return a whole Markdown table."""
    return "\n".join(map(markdown_row, [header, ["---"] * len(header), *rows]))


def regenerated(text: str, kind: str, blocks: Blocks) -> str:
    """Return a page's text with its blocks of this kind written anew. Those that `blocks` lacks stay as they are."""

    def new_block(found: re.Match[str]) -> str:
        name = found[1]
        return f"<!-- {kind}: {name} -->\n\n{blocks[name]().strip()}\n\n<!-- end -->"

    names = "|".join(map(re.escape, blocks))
    return re.sub(rf"<!-- {kind}: ({names}) -->.*?<!-- end -->", new_block, text, flags=re.DOTALL)


def rewrite(kind: str, blocks: Blocks) -> None:
    """Write these blocks anew in every page that has them."""
    for page in PAGES:
        old = page.read_text("utf-8")
        new = regenerated(old, kind, blocks)
        if new != old:
            page.write_text(new, "utf-8")


def bold_if(text: str, is_bold: bool) -> str:
    """Return the text, in bold or not."""
    return f"**{text}**" if is_bold else text


def listed(names: Iterable[object]) -> str:
    """Return the names with commas between them, or "none"."""
    return ", ".join(map(str, names)) or "none"
