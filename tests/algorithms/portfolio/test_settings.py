"""`Settings` describes the portfolio truthfully."""

import ast
import inspect
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

from algorithms.portfolio.settings import Settings

NAMES = {field.name for field in fields(Settings)}


def test_every_setting_is_read_by_some_component():
    files = Path(inspect.getfile(Settings)).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    assert NAMES - {node.attr for node in nodes if isinstance(node, ast.Attribute)} == set()


def test_every_setting_says_what_it_governs():
    statements = ast.parse(inspect.getsource(Settings)).body[0].body
    described = {
        statement.target.id
        for statement, following in pairwise(statements)
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr)
    }
    assert described == NAMES
