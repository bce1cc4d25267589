"""The manual's recipes, against the real libraries."""

import ast
import json

import pytest

import ccpso
from tests.examples import examples
from tests.support import ROOT, fill


@pytest.mark.filterwarnings("ignore")
def test_each_recipe_is_short_spends_exactly_the_budget_and_repeats(tmp_path):
    for _, name, text in examples(ROOT / "docs" / "experiment" / "recipes.md"):
        (tmp_path / name).write_text(text)
    recipes = [
        node for node in ast.parse((tmp_path / "rivals.py").read_text()).body if isinstance(node, ast.FunctionDef)
    ]
    assert len(recipes) == 5 and all(node.end_lineno - node.lineno < 9 for node in recipes)
    runs, again = (ccpso.load_results(fill(tmp_path / "rivals.toml", tmp_path / name)) for name in "ab")
    assert runs["evaluations"].tolist() == [500] * 10 and runs["best_value"].equals(again["best_value"])
    assert all(0 <= run.best_value < run.trace_best[0] for run in runs.itertuples())
    assert [set(json.loads(each)) - {"cocoex"} for each in runs["library_versions"][:5]] == [
        {name} for name in ("scipy", "scipy", "cma", "nevergrad", "pymoo")
    ]
