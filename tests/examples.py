"""The manual's examples. `python -m tests.examples FOLDER PAGE...` runs them in one process, on one start of Ray."""

import contextlib
import io
import os
import re
import shlex
import sys
from pathlib import Path

from runner.commands.cli import call
from runner.execution.connection import connect

BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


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


def follow(page):
    for language, name, text in examples(page):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), {"__name__": "__main__"})
        else:
            for line in text.splitlines():
                obey(line)


if __name__ == "__main__":
    folder, *pages = map(Path, sys.argv[1:])
    with connect(workers=1, address=None):
        for page in pages:
            (folder / page.stem).mkdir()
            os.chdir(folder / page.stem)
            follow(page)
