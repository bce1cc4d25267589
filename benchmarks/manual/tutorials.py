"""Following the README and the tutorials as a reader would, to put their real output and figures into the pages.

A block with a title is saved as that file, and `python` and `sh` blocks are run. An `output` block holds what the
block before it printed, or only its first lines if it ends with `...`. A picture under docs/start/pictures/ is the
file of that name which the examples made.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.pages import BLOCK, DOCS, ROOT

SIMULATOR = DOCS / "start" / "tutorial-simulator.md"
STUDY = DOCS / "start" / "tutorial-study.md"
PICTURES = DOCS / "start" / "pictures"
_LONGEST_SECONDS = 600


def run_example(language: str, text: str, folder: Path, **variables: str) -> subprocess.CompletedProcess[str]:
    """Run a `sh` or `python` block in the folder, with these environment variables added. Raise if it fails."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
    environment = os.environ | {"PATH": path} | variables
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=_LONGEST_SECONDS
    )
    if done.returncode != 0:
        raise RuntimeError(f"this example failed:\n{text}\n{done.stderr}")
    return done


def followed(text: str, folder: Path) -> str:
    """Follow a page in the folder, and return its text with the output of today's code."""
    printed = ""

    def follow(block: re.Match[str]) -> str:
        nonlocal printed
        language, name, content = block.groups()
        if name:
            (folder / name).write_text(content, "utf-8")
        elif language in ("sh", "python"):
            printed = run_example(language, content, folder).stdout
        elif language == "output":
            lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
            if content.endswith("\n...\n"):
                lines = [*lines[: content.count("\n") - 1], "..."]
            return "\n".join(["```output", *lines, "```"])
        return block[0]

    return BLOCK.sub(follow, text)


def pictures(text: str) -> list[str]:
    """Return the names of the files that a page shows, and that its examples have to make."""
    return re.findall(rf"\((?:docs/start/)?{PICTURES.name}/([\w.-]+)\)", text)


def main(names: list[str]) -> None:
    """Rewrite the pages with these file names and their pictures; with no names, all three."""
    PICTURES.mkdir(exist_ok=True)
    for page in (ROOT / "README.md", SIMULATOR, STUDY):
        if names and page.name not in names:
            continue
        with tempfile.TemporaryDirectory() as folder:
            text = followed(page.read_text("utf-8"), Path(folder))
            for name in pictures(text):
                (made,) = Path(folder).rglob(name)
                shutil.copy(made, PICTURES / name)
        page.write_text(text, "utf-8")
