"""The pages' examples run, their links lead somewhere, and their measured tables match the committed runs."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from experiments import catalog
from runner.commands.cli import app
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def examples(page):
    """A block with a title is a file; `sh` and `python` blocks run. Blocks marked `console` take too long, or AWS."""
    return [block for block in BLOCK.findall(page.read_text()) if block[1] or block[0] in ("sh", "python")]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, name, text in examples(page):
        if name:
            (tmp_path / name).write_text(text)
            continue
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=240)
        assert done.returncode == 0, text + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_make_targets_and_the_commands_that_are_not_run_exist(page):
    text = page.read_text()
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for target in re.findall(r"(?:^|`)make ([a-z-]+)", text, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    for language, _, block in BLOCK.findall(text):
        for line in re.findall(r"^ccpso ([^#>\n]*)", block, re.MULTILINE) if language == "console" else ():
            app.parse_args(line, exit_on_error=False)
            if line.startswith("run "):
                known = [*catalog.BUILT_IN, *(name for _, name, _ in examples(page))]
                assert line.split()[1] in known or (ROOT / line.split()[1]).is_file()


@pytest.mark.parametrize("name", ["reproduction", "benchmarks"])
def test_the_measured_tables_are_those_of_the_committed_runs(name):
    script = runpy.run_path(str(ROOT / "docs" / name / "regenerate.py"))
    for page in script["PAGES"]:
        assert script["regenerated"](page.read_text()) == page.read_text(), f"run `make {name}`"
