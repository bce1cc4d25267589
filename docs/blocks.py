"""Generated blocks of the manual. Each lies between `<!-- KIND: NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]


def markdown(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))


def regenerated(text, kind, blocks):
    """`blocks` has a function for each name. Blocks that it lacks stay as they are."""

    def fresh(found):
        return f"<!-- {kind}: {found[1]} -->\n\n{blocks[found[1]]().strip()}\n\n<!-- end -->"

    names = "|".join(map(re.escape, blocks))
    return re.sub(rf"<!-- {kind}: ({names}) -->.*?<!-- end -->", fresh, text, flags=re.DOTALL)


def rewrite(kind, blocks):
    for page in PAGES:
        if (text := regenerated(old := page.read_text("utf-8"), kind, blocks)) != old:
            page.write_text(text, "utf-8")
