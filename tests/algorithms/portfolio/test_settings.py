"""The portfolios' settings describe them truthfully."""

import ast
import inspect
from dataclasses import fields
from itertools import pairwise
from pathlib import Path

import pytest
from algorithms.portfolio.second.settings import SecondSettings
from algorithms.portfolio.settings import Settings

FIRST_NAMES = {field.name for field in fields(Settings)}
OWN_NAMES = {Settings: FIRST_NAMES, SecondSettings: {field.name for field in fields(SecondSettings)} - FIRST_NAMES}

pytestmark = pytest.mark.parametrize("settings", OWN_NAMES)


def test_every_setting_is_read_by_some_component(settings):
    files = Path(inspect.getfile(settings)).parent.glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    assert OWN_NAMES[settings] - {node.attr for node in nodes if isinstance(node, ast.Attribute)} == set()


def test_every_setting_says_what_it_governs(settings):
    statements = ast.parse(inspect.getsource(settings)).body[0].body
    described = {
        statement.target.id
        for statement, following in pairwise(statements)
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr)
    }
    assert described == OWN_NAMES[settings]
