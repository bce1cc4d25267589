"""The manual's examples. Many run in one process, on one start of Ray."""

import contextlib
import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

from benchmarks.pages import BLOCK
from experiments.analysis.figures.picture import render
from runner.commands.cli import call
from runner.execution.connecting.connection import connect
from tests.support import HANG


def examples(page):
    """A block with a title is a file; `sh` and `python` blocks run. Blocks marked `console` take too long, or AWS."""
    return [block for block in BLOCK.findall(page.read_text()) if block[1] or block[0] in ("sh", "python")]


def obey(line):
    command, _, file = line.partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert program == "ccpso" and call(arguments) == 0, line
    if file:
        Path(file.split()[0]).write_text(printed.getvalue())


def follow(blocks):
    names = {"__name__": "__main__"}  # As in a notebook, an example can use what an earlier one has defined.
    for language, name, text in blocks:
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(compile(text, "example", "exec"), names)
        else:
            for line in text.splitlines():
                obey(line)


def run_together(blocks_by_folder):
    """Raises if any fails."""
    command, work = [sys.executable, "-m", "tests.examples"], {str(k): v for k, v in blocks_by_folder.items()}
    limit = HANG * len(work)
    done = subprocess.run(
        command, cwd=Path(__file__).parents[1], input=json.dumps(work), capture_output=True, text=True, timeout=limit
    )
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    # A report's PDFs are slow to draw, and other tests make them.
    only_pngs = mock.patch(
        "experiments.analysis.report.render", lambda f, kind: render(f, kind) if kind == "png" else b""
    )
    with connect(workers=1, address=None), only_pngs:
        for folder, blocks in json.load(sys.stdin).items():
            Path(folder).mkdir(exist_ok=True)
            os.chdir(folder)
            follow(blocks)
